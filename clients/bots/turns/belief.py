"""The maker's belief about the true price (Sun 2023, appendices D.1 and E.1)."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

_POINTS, _REACH = 601, 6.0  # The grid spans this many widths either way.
Floats = NDArray[np.float64]
Tally = tuple[int, int, int]  # Buys, sales and passes.


class Posterior:
    """The thesis's rule as written: a distribution on a grid, which every batch sharpens."""

    def __init__(self, mean: float, width: float, noise: float, share: float) -> None:
        """`share` of the traders are fundamental ones, whose signals have this `noise`."""
        self._noise, self._share = noise, share
        steps = np.linspace(-_REACH, _REACH, _POINTS)
        self._values = mean + width * steps
        self._log_weights = -(steps**2) / 2
        self.bid = self.ask = self.mean = mean
        self._requote(100)

    def update(self, tally: Tally) -> None:
        self._log_weights = self._after(tally)
        self._requote(3)

    def mean_after(self, tally: Tally) -> float:
        return float(np.average(self._values, weights=np.exp(self._after(tally))))

    def _chances(self) -> tuple[Floats, Floats, Floats]:
        """Of a buy, a sale and a pass, at each true price (D.13)."""
        above = ndtr((self._values - self.ask) / self._noise)
        below = ndtr((self.bid - self._values) / self._noise)
        blind = (1 - self._share) / 2
        idle = self._share * np.maximum(0, 1 - above - below)
        return self._share * above + blind, self._share * below + blind, idle

    def _after(self, tally: Tally) -> Floats:
        logs = self._log_weights.copy()
        for count, chance in zip(tally, self._chances(), strict=True):
            logs += count * np.log(np.maximum(chance, 1e-300))
        return logs - float(logs.max())

    def _requote(self, passes: int) -> None:
        """Each quote is the expected price given that it is hit, which itself depends on it."""
        weights = np.exp(self._log_weights)
        self.mean = float(np.average(self._values, weights=weights))
        for _ in range(passes):
            buy, sell, _ = self._chances()
            self.ask = float(np.average(self._values, weights=weights * buy + 1e-300))
            self.bid = float(np.average(self._values, weights=weights * sell + 1e-300))


class Drifting:
    """Keeps the posterior's mean and resets its shape, so that it never stops listening."""

    def __init__(self, mean: float, width: float, noise: float, share: float) -> None:
        self._shape = (width, noise, share)
        self._half_spread = _centred(*self._shape).ask
        self._move_to(mean)

    def update(self, tally: Tally) -> None:
        if tally[0] != tally[1]:
            self._move_to(self.mean + _step(self._shape, tally))

    def _move_to(self, mean: float) -> None:
        self.mean, self.bid, self.ask = mean, mean - self._half_spread, mean + self._half_spread


@cache
def _centred(width: float, noise: float, share: float) -> Posterior:
    return Posterior(0.0, width, noise, share)


@cache
def _step(shape: tuple[float, float, float], tally: Tally) -> float:
    return _centred(*shape).mean_after(tally)
