"""Time and memory of a replay ten days long, against one of a day. It makes its own records."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.flows import Flows
from benchmarks.records import write_lobster
from benchmarks.targets import Target

DAY = 150_000  # Rows: about those of a liquid stock at five levels.


def _replay(folder: Path, rows: int) -> tuple[float, float]:
    messages = write_lobster(folder, rows, depth=5)
    command = [sys.executable, "-m", "tickyard", "replay", str(messages), "--json"]
    with psutil.Popen(command, stdout=subprocess.PIPE) as process:
        # The peak that the system reports for a child can be its parent's, so we look ourselves.
        megabytes = 0.0
        while process.status() != psutil.STATUS_ZOMBIE:
            with suppress(psutil.ZombieProcess):
                megabytes = max(megabytes, process.memory_info().rss / 1e6)
            time.sleep(0.02)
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    seconds = usage.ru_utime + usage.ru_stime
    right = result["rows_matching"] / result["rows"]
    print(
        f"{rows:>10,} rows: {seconds:.1f} s, {megabytes:.0f} MB, {right:.2%} right, "
        f"{result['repairs']:,} repairs"
    )
    return seconds, megabytes


def report(_: Flows) -> list[Target]:
    print("\nReplay of a shallow LOBSTER record")
    with tempfile.TemporaryDirectory() as folder:
        day, ten = (_replay(Path(folder), rows) for rows in (DAY, 10 * DAY))
    return [
        Target("a replay of ten days against one, time", ten[0] / day[0], most=12),
        Target("a replay of ten days against one, memory", ten[1] / day[1], most=1.3),
    ]
