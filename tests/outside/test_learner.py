"""The example that trains with CMA-ES, at the size that the manual shows."""

import re
import subprocess
import sys
from pathlib import Path


def test_the_trained_maker_beats_random_actions_and_doing_nothing(tmp_path):
    example = Path(__file__).resolve().parents[2] / "examples/train_maker.py"
    printed = subprocess.check_output([sys.executable, example], cwd=tmp_path, text=True)
    for name in ("trained", "difference"):
        mean, margin = re.search(rf"^{name} +(\S+) ± (\S+)$", printed, re.M).groups()
        assert float(mean) > float(margin) > 0, printed
