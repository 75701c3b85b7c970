"""A mean with its 95% interval. A single run needs neither NumPy nor SciPy, which load slowly."""

from math import floor, log10, nan
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

LEVEL = 0.05


class Estimate(NamedTuple):
    mean: float
    margin: float  # Half the width of the interval.
    runs: int
    p_above: float  # Of the one-sided t-test that the true mean is above zero.

    def __str__(self) -> str:
        return with_margin(self.mean, self.margin)


def with_margin(mean: float, margin: float) -> str:
    """With as many decimals as the margin supports."""
    if mean != mean:
        return "-"
    if not margin > 1e-9 * abs(mean):
        return f"{mean:z,.0f}" if abs(mean) >= 1000 else f"{mean:z.4g}"
    places = min(6, max(0, 1 - floor(log10(margin))))
    return f"{mean:z,.{places}f} ± {margin:,.{places}f}"


def known_of(values: "ArrayLike") -> "NDArray[Any]":
    import numpy as np

    array = np.asarray(values, dtype=float).ravel()
    return array[~np.isnan(array)]  # type: ignore[no-any-return]


def estimate(values: "ArrayLike") -> Estimate:
    """Runs in which the measure is undefined are left out."""
    if isinstance(values, list) and len(values) == 1 and isinstance(values[0], int | float):
        return Estimate(float(values[0]), nan, int(values[0] == values[0]), nan)
    known = known_of(values)
    if len(known) < 2:
        return Estimate(float(known[0]) if len(known) else nan, nan, len(known), nan)
    from scipy.special import stdtr, stdtrit

    mean, error = float(known.mean()), float(known.std(ddof=1)) / len(known) ** 0.5
    p_above = float(stdtr(len(known) - 1, -mean / error)) if error else float(mean <= 0)
    return Estimate(
        mean, float(stdtrit(len(known) - 1, 1 - LEVEL / 2)) * error, len(known), p_above
    )
