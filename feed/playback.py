"""A file's candles or prices, as one price after another."""

from math import ceil
from zlib import crc32

from protocol.settings.prices import Prices
from protocol.settings.values import ValueSettings

_SHORTEST_US = 1_000  # Prices that would come closer together are passed over.


class Playback:
    """A candle is four prices, a quarter of it apart: its open, its two extremes and its close.

    Which extreme came first is not known. It is taken to be the low, unless the candle fell.
    """

    def __init__(self, settings: ValueSettings) -> None:
        self._prices = Prices(settings.prices)
        self._speed = settings.speed
        self._each = 4 if self._prices.step_us else 1
        self.key = f"value.{crc32(settings.prices)}.{settings.skip_us()}"  # For keeping `at_us`.
        self.begin(settings.skip_us())

    def begin(self, at_us: int) -> None:
        self._from_us = self.at_us = at_us
        self.played_us = 0
        self._place = self._prices.index_at(at_us) * self._each
        while self._has_next() and self._point(self._place + 1)[0] <= at_us:
            self._place += 1
        self.nanos = self._point(self._place)[1]

    def move_on(self) -> bool:
        """To the next price, which is due `played_us` after the beginning, if there is one."""
        if not self._has_next():
            return False
        self.played_us = max(self._due_us(self._place + 1), self.played_us + _SHORTEST_US)
        while self._has_next() and self._due_us(self._place + 1) <= self.played_us:
            self._place += 1
        self.at_us, self.nanos = self._point(self._place)
        return True

    def _has_next(self) -> bool:
        return self._place + 1 < len(self._prices) * self._each

    def _due_us(self, place: int) -> int:
        return ceil((self._point(place)[0] - self._from_us) / self._speed)

    def _point(self, place: int) -> tuple[int, int]:
        row, quarter = divmod(place, self._each)
        bar = self._prices[row]
        extremes = (bar.low, bar.high) if bar.close >= bar.open else (bar.high, bar.low)
        length_us = self._prices.step_us
        if row + 1 < len(self._prices):  # Such as February, or a candle before an outage's end.
            length_us = min(length_us, self._prices[row + 1].start_us - bar.start_us)
        return bar.start_us + quarter * length_us // 4, (bar.open, *extremes, bar.close)[quarter]
