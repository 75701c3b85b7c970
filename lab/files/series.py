"""Puts a file's bars in order. It mends a few untidy ones, and refuses a file that has many."""

import logging
from collections import Counter
from itertools import accumulate, pairwise
from operator import itemgetter, sub
from typing import Final

from lab.files.sources import Source
from protocol.errors import TickyardError
from protocol.reading.durations import spoken
from protocol.settings.prices import pack

_Row = tuple[int, int, int, int, int, int, int]  # A bar, and its line.
_HOUR_US: Final = 3_600 * 10**6
_DAY_US: Final = 24 * _HOUR_US
# By kind: what is wrong with a row, and how a few such are mended.
_FAULTS: Final = {
    "range": ("an open or a close outside the range", "the range was widened"),
    "missing": ("a price missing", "it was taken from the others"),
    "late": ("a time out of order", "put in place"),
    "twice": ("the time of an earlier one", "the last was kept"),
    "same": ("nothing new", "left out"),
    "text": ("text alone", "left out"),
    "leap": ("a leap to a quite other price", ""),
    "day": ("the date of an earlier one, and no time of day", ""),
}
_CAUSES: Final = "Check the columns' names and order, and that it has whole times and one symbol"
_log = logging.getLogger("tickyard")


class Series:
    def __init__(self, source: Source, are_candles: bool) -> None:
        self._source, self._are_candles = source, are_candles
        self._rows: list[_Row] = []
        self._mended: dict[str, list[int]] = {}

    def mend(self, kind: str, line: int) -> None:
        self._mended.setdefault(kind, []).append(line)

    def add(self, line: int, time_us: int, prices: list[int], volume: int) -> None:
        first, close = prices[0], prices[-1]
        high, low = (prices[1], prices[2]) if self._are_candles else (first, first)
        if not (0 < low <= first <= high and low <= close <= high):
            self.mend("range" if all(prices) else "missing", line)
            high, low = max(prices), min([price for price in prices if price])
            first, close = first or close or low, close or first or low
        self._rows.append((time_us, first, high, low, close, volume, line))

    def packed(self, lacks_zone: bool, has_header: bool) -> bytes:
        if not (total := len(self._rows)):
            raise TickyardError(f"{self._source} has no prices")
        self._sort(lacks_zone)
        self._judge(total, has_header)
        starts = [row[0] - self._rows[0][0] for row in self._rows]
        # Days that begin at a local midnight are an hour longer or shorter where the clocks change.
        days = [(us + _HOUR_US) // _DAY_US * _DAY_US for us in starts]
        is_daily = all(abs(us - day) <= _HOUR_US for us, day in zip(starts, days, strict=True))
        starts = days if is_daily and len(set(days)) == len(days) else starts
        bars = ((us, *row[1:6]) for us, row in zip(starts, self._rows, strict=True))
        return pack(self._step_us(starts), bars)

    def _sort(self, lacks_zone: bool) -> None:
        rows = self._rows
        steps = [after[0] - before[0] for before, after in pairwise(rows)]
        if (falls := sum([us < 0 for us in steps])) > sum([us > 0 for us in steps]):
            rows.reverse()
        if 0 in steps and all(row[2] == row[3] for row in rows):
            self._are_candles = False  # They are trades, each written as a candle.
        if falls:
            self._count_late(lacks_zone and not self._are_candles)
        self._rows = []
        for row in sorted(rows, key=itemgetter(0)):
            before = self._rows[-1] if self._rows else row
            if not 1 / 3 < row[4] / before[4] < 3:
                self.mend("leap", row[6])
            if self._rows and before[0] == row[0]:
                self._rows.pop()
                if self._are_candles:
                    self.mend("same" if before[1:5] == row[1:5] else "twice", row[6])
                else:
                    if row[0] % _DAY_US == 0 != row[0]:
                        self.mend("day", row[6])
                    row = (*row[:5], min(2**62, row[5] + before[5]), row[6])
            self._rows.append(row)

    def _count_late(self, may_repeat_an_hour: bool) -> None:
        """Those behind an earlier row or, if they are fewer, those ahead of a later one."""
        rows = [*{row[0]: row for row in self._rows}.values()] if self._are_candles else self._rows
        times = [row[0] for row in rows]
        behind = list(map(sub, accumulate(times, max), times))
        ahead = list(map(sub, times, reversed([*accumulate(reversed(times), min)])))
        for at, us in enumerate(behind if behind.count(0) >= ahead.count(0) else ahead):
            if may_repeat_an_hour and 0.9 < us / _HOUR_US <= 1:
                what = "the time goes back an hour. If the clocks changed, give times in UTC"
                raise self._source.fault(rows[at][6], what)
            if us and at > 10 and times[at] < min(times[:10]):  # It would hold the play up.
                raise self._source.fault(rows[at][6], "this time is before the first row's")
            if us:
                self.mend("late", rows[at][6])

    def _judge(self, total: int, has_header: bool) -> None:
        told: list[str] = []
        for kind, lines in self._mended.items():
            # London's closes often lie outside the range, and a header rules out mixed-up columns.
            count, parts = len(lines), 2 if kind == "range" and has_header else 4
            what, remedy = _FAULTS[kind]
            if kind != "same" and parts * count > total and count >= min(4, max(2, total / 2)):
                what = f"this is the first of {count:,} in {total:,} rows with {what}. {_CAUSES}"
                raise self._source.fault(min(lines), what)
            where = f"{'from ' * (count > 1)}{self._source.place(min(lines))}"
            told += [f"{count:,} with {what} ({where}): {remedy}"] if remedy else []
        pairs = list(pairwise([] if has_header else self._rows[:1000]))
        swapped = sum([abs(after[4] - before[1]) for before, after in pairs])
        if len(pairs) > 2 and sum([abs(b[1] - a[4]) for a, b in pairs]) > 2 * swapped:
            raise TickyardError(f"{self._source} seems to have the close first; give it a header")
        if told:
            _log.warning("warning: rows of %s were mended: %s", self._source.name, "; ".join(told))

    def _step_us(self, starts: list[int]) -> int:
        """The length of a candle. It also tells of gaps, where rows come at a steady pace."""
        steps = [after - before for before, after in pairwise(starts)] or [60 * 10**6]
        usual_us, count = Counter(steps).most_common(1)[0]
        if self._are_candles and count <= len(steps) / 2:
            usual_us = min(steps)
        gaps = sum([us >= 1.5 * usual_us for us in steps])
        if gaps and (self._are_candles or count > len(steps) / 2):
            where = self._source.place(self._rows[steps.index(max(steps)) + 1][6])
            told = f"{self._source.name} has {gaps:,} gap{'s' * (gaps > 1)}"
            longest = f"The longest, {spoken(max(steps) - usual_us)}, is at {where}"
            _log.warning("warning: %s, in which the value stands still. %s", told, longest)
        return usual_us if self._are_candles else 0
