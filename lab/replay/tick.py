"""A recording's tick, from the prices in it."""

from math import gcd
from typing import Final

from protocol.money import NANOS

_CENT: Final = NANOS // 100
_ENOUGH_PRICES: Final = 8


class TickFinder:
    def __init__(self) -> None:
        self._grid = 0
        self._grid_of_stubs = 0
        self._is_cheap = False
        self._prices: set[int] = set()

    def see(self, buy: bool, nanos: int) -> None:
        """A share that trades in cents may still have bids below a dollar, in hundredths of one."""
        if buy and nanos < NANOS:
            self._grid_of_stubs = gcd(self._grid_of_stubs, nanos)
            return
        self._is_cheap = self._is_cheap or nanos < NANOS
        if not self._grid or nanos % self._grid:
            self._grid = gcd(self._grid, nanos)
        if len(self._prices) < _ENOUGH_PRICES:
            self._prices.add(nanos)

    def tick_nanos(self) -> int:
        """The largest that fits. A few round prices are no proof of a tick above a cent."""
        grid = self._grid
        if self._is_cheap or not grid:
            grid = gcd(grid, self._grid_of_stubs)
        return grid if len(self._prices) == _ENOUGH_PRICES else gcd(grid, _CENT)
