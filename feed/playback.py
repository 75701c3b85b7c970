"""A file's candles or prices, as one price after another."""

from collections import deque
from collections.abc import Iterator
from math import ceil
from random import Random
from zlib import crc32

from feed.candle_path import LOOK_BACK, candle_path
from protocol.settings.prices import Prices
from protocol.settings.values import ValueSettings

_SHORTEST_US = 1_000  # A file's prices that would come closer together are passed over.
_SHORTEST_PATH_US = 4_000  # Of a candle that is over sooner, only the open and close are played.


class Playback:
    """A candle's path follows from the seed, and from the file as far as that candle."""

    def __init__(self, settings: ValueSettings, seed: str) -> None:
        self._prices = Prices(settings.prices)
        self._speed, self._seed = settings.speed, seed
        self._has_paths = self._prices.step_us >= _SHORTEST_PATH_US * self._speed
        self.key = f"value.{crc32(settings.prices)}.{settings.skip_us()}"  # For keeping `at_us`.
        self.begin(settings.skip_us())

    def begin(self, at_us: int) -> None:
        self._from_us = at_us
        self._points = self._points_from(self._prices.index_at(at_us))
        self._next = next(self._points, None)
        self._pass_to(0)
        self.at_us = at_us

    def move_on(self) -> bool:
        """To the next price, which is due `played_us` after the beginning, if there is one."""
        if self._next is None:
            return False
        # A thinned path would lose its extremes or, if they were spared, give them away.
        shortest_us = 1 if self._has_paths else _SHORTEST_US
        self._pass_to(max(self._due_us(self._next[0]), self.played_us + shortest_us))
        return True

    def _pass_to(self, played_us: int) -> None:
        self.played_us = played_us
        while self._next is not None and self._due_us(self._next[0]) <= played_us:
            (self.at_us, self.nanos), self._next = self._next, next(self._points, None)

    def _due_us(self, at_us: int) -> int:
        return ceil((at_us - self._from_us) / self._speed)

    def _points_from(self, first: int) -> Iterator[tuple[int, int]]:
        """Each price with its time in the file."""
        prices = self._prices
        bars = deque((prices[at] for at in range(max(0, first - LOOK_BACK), first)), LOOK_BACK)
        for row in range(first, len(prices)):
            bars.append(bar := prices[row])
            length_us = prices.step_us
            if row + 1 < len(prices):  # Such as February, or a candle before an outage's end.
                length_us = min(length_us, prices[row + 1].start_us - bar.start_us)
            path = [(0.0, bar.open), (0.5, bar.close)]
            if self._has_paths:
                path = candle_path(list(bars), Random(f"{self._seed}/{row}"))
            yield from ((bar.start_us + int(share * length_us), nanos) for share, nanos in path)
