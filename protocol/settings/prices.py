"""A file of candles or prices, packed so that a scenario can carry it to any process."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple


class Bar(NamedTuple):
    """Prices are in nanos. A lone price is a bar in which all four are the same."""

    start_us: int
    open: int
    high: int
    low: int
    close: int
    volume: int  # In millionths of a unit.


_WIDTH = len(Bar._fields)


def pack(step_us: int, bars: Iterable[tuple[int, ...]]) -> bytes:
    numbers = array("q", [step_us])
    for bar in bars:
        numbers.extend(bar)
    return numbers.tobytes()


class Prices:
    """Times count from the first bar. `step_us` is the length of a candle, or 0 for prices."""

    def __init__(self, packed: bytes) -> None:
        self._numbers = memoryview(packed).cast("q")
        self.step_us = self._numbers[0]
        self.span_us = self[len(self) - 1].start_us + self.step_us

    def __len__(self) -> int:
        return len(self._numbers) // _WIDTH

    def __getitem__(self, at: int) -> Bar:
        return Bar(*self._numbers[1 + at * _WIDTH : 1 + (at + 1) * _WIDTH])

    def index_at(self, at_us: int) -> int:
        """Of the last bar that has begun by then, or -1."""
        return bisect_right(self._numbers[1::_WIDTH], at_us) - 1
