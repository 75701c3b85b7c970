"""The thesis's statistics of a price series (Sun 2023, 3.5 and appendix B)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Series = NDArray[Any]
_BATCH, _EXCLUDED = 5, 100


def mser5(series: Series) -> int:
    """The index from which the series is steady. The last 100 points cannot be it."""
    means = series[: len(series) // _BATCH * _BATCH].reshape(-1, _BATCH).mean(axis=1)
    means = means - means[-1]
    counts = np.arange(len(means), 0, -1)
    sums, squares = (np.cumsum(each[::-1])[::-1] for each in (means, means**2))
    errors = (squares - sums**2 / counts) / counts**2
    return int(np.argmin(errors[: max(1, len(means) - _EXCLUDED // _BATCH)])) * _BATCH


def runs_test(series: Series, window: int) -> float:
    """1 where Wald and Wolfowitz reject, at 5%, that the windows' means scatter at random."""
    means = series[: len(series) // window * window].reshape(-1, window).mean(axis=1)
    above = means > series.mean()
    highs, count = int(above.sum()), len(above)
    expected = 2 * highs * (count - highs) / max(1, count) + 1
    variance = (expected - 1) * (expected - 2) / max(1, count - 1)
    if variance <= 0:
        return float("nan")
    runs = 1 + int((above[1:] != above[:-1]).sum())
    return float(abs(runs - expected) / variance**0.5 > 1.96)


def spread_parts(prices: Series, signs: Series) -> tuple[float, float]:
    """Adverse selection Z and order processing C, from price change = Z Q + C (change in Q) / 2."""
    if len(prices) < 10:
        return float("nan"), float("nan")
    inputs = np.column_stack([signs[1:], np.diff(signs) / 2])
    selection, processing = np.linalg.lstsq(inputs, np.diff(prices), rcond=None)[0]
    return float(selection), float(processing)
