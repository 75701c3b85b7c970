"""A file's candles or prices, as one price after another."""

from collections import deque
from collections.abc import Iterator
from math import ceil
from random import Random
from typing import NamedTuple
from zlib import crc32

from feed.candle_path import LOOK_BACK, candle_path
from protocol.settings.prices import Prices
from protocol.settings.values import ValueSettings

_SHORTEST_US = 1_000  # Prices that would come closer together are passed over.
_FEWEST_PRICES = 4  # With time for fewer in a candle, only its open and its close are played.


class _Point(NamedTuple):
    at_us: int  # In the file.
    nanos: int
    is_extreme: bool = False  # Such a price is never passed over.


class Playback:
    """A candle's path follows from the seed, and from the file as far as that candle."""

    def __init__(self, settings: ValueSettings, seed: str) -> None:
        self._prices = Prices(settings.prices)
        self._speed, self._seed = settings.speed, seed
        self.key = f"value.{crc32(settings.prices)}.{settings.skip_us()}"  # For keeping `at_us`.
        self.begin(settings.skip_us())

    def begin(self, at_us: int) -> None:
        self._from_us = self.at_us = at_us
        self.played_us = 0
        self._points = self._points_from(self._prices.index_at(at_us))
        self._next = next(self._points, None)
        while self._next is not None and self._next.at_us <= at_us:
            self.nanos, self._next = self._next.nanos, next(self._points, None)

    def move_on(self) -> bool:
        """To the next price, which is due `played_us` after the beginning, if there is one."""
        if self._next is None:
            return False
        self.played_us = max(self._due_us(self._next.at_us), self.played_us + _SHORTEST_US)
        while self._next is not None and self._due_us(self._next.at_us) <= self.played_us:
            (self.at_us, self.nanos, is_extreme), self._next = self._next, next(self._points, None)
            if is_extreme:
                break
        return True

    def _due_us(self, at_us: int) -> int:
        return ceil((at_us - self._from_us) / self._speed)

    def _points_from(self, first: int) -> Iterator[_Point]:
        prices = self._prices
        bars = deque((prices[at] for at in range(max(0, first - LOOK_BACK), first)), LOOK_BACK)
        for row in range(first, len(prices)):
            bar, length_us = prices[row], prices.step_us
            if not length_us:
                yield _Point(bar.start_us, bar.close)
                continue
            if row + 1 < len(prices):  # Such as February, or a candle before an outage's end.
                length_us = min(length_us, prices[row + 1].start_us - bar.start_us)
            bars.append(bar)
            if length_us < _FEWEST_PRICES * _SHORTEST_US * self._speed:
                path, extremes = [(0.0, bar.open), (0.5, bar.close)], set[int]()
            else:
                path = candle_path(list(bars), Random(f"{self._seed}/{row}"))
                extremes = {bar.low, bar.high}
            for share, nanos in path:
                yield _Point(bar.start_us + int(share * length_us), nanos, nanos in extremes)
                extremes.discard(nanos)
