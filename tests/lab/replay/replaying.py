"""What the tests of recorded flow share."""

import os
from pathlib import Path

import pytest

from lab.replay.follower import Follower
from lab.replay.recording import find_recording

DATA = Path(os.environ.get("TICKYARD_SAMPLE_DATA", Path(__file__).parents[4] / "shared/data"))
needs_samples = pytest.mark.skipif(
    not (DATA / "lobster").exists(), reason=f"the samples of recorded flow are not in {DATA}"
)


def followed(path, *files, repairs=True, instrument=None):
    follower = Follower(find_recording(path, *files, instrument=instrument), repairs=repairs)
    for _ in follower.run():
        pass
    return follower


def replay(path, *files, **options):
    """The figures, and the final book."""
    follower = followed(path, *files, **options)
    bids, asks = ([(float(p), qty) for p, qty in side] for side in follower.shadow.priced())
    return follower.summary.figures() | {"book": (bids, asks)}


def figures(result, names):
    return tuple(result[name] for name in names.split())


def tape(results, names="price qty"):
    return list(zip(*(results.trades.get(name, []) for name in names.split()), strict=True))


def position(results, trader):
    return results.traders["position"][results.traders["trader"].index(trader)]
