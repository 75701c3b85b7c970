"""Reads a user's candles, trades or quotes into bars."""

import logging
import re
from math import isnan
from typing import Final

from lab.files.candle_columns import KNOWN, counts_billionths, find_columns
from lab.files.formats import MOST_ROWS, TOO_LONG, as_csv
from lab.files.series import Series
from lab.files.sources import Source
from lab.files.table import Table
from lab.files.times import Times
from protocol.errors import TickyardError
from protocol.money import MAX_PRICE_NANOS, NANOS

_ABSENT: Final = {"", "null", "none", "nan", "na", "n/a", "#n/a", "-", "--", "."}
_THOUSANDS: Final = {"K": 10**3, "M": 10**6, "B": 10**9}
_NO_PRICE: Final = 9e18  # Databento writes the largest 64-bit number.
_log = logging.getLogger("tickyard")


def read_candles(source: Source, mark: str | None = None) -> bytes:
    """Packed, with times from the first row. `mark` is the decimal mark, if the user gave it."""
    source, count = as_csv(source), 0
    for block in source.blocks():
        if (count := count + len(block) - block.count("")) > MOST_ROWS + 100:
            raise TickyardError(f"{source} {TOO_LONG}")
    table = Table(source, KNOWN, 2)
    try:
        reader = _Reader(table, mark)
    except ValueError as error:
        raise source.fault(table.header_line or source.head[0][0], error) from None
    for line, cells in table.rows():
        reader.read(line, cells)
    lacks_zone = reader.times.has_zone is False and not re.search("utc|gmt", reader.heading)
    if lacks_zone:
        _log.warning("notice: %s: its times name no zone, so they are read as UTC", source.name)
    return reader.series.packed(lacks_zone, bool(table.header))


class _Reader:
    def __init__(self, table: Table, mark: str | None) -> None:
        self._table = table
        self._time, self._sides, self._volume, self._symbol = find_columns(table)
        places = [at for side in self._sides for at in side]
        self._width = 1 + max(*places, *self._time, self._volume or 0, *self._symbol)
        self._numbers = table.numbers(places + ([self._volume] if self._volume else []), mark)
        self._has_points = self._numbers.mark() == "."
        self._scale = NANOS if counts_billionths(table, self._numbers, places) else 1
        self.heading = table.names[self._time[-1]] if table.header else ""
        self.times = Times(self.heading, self._numbers, self._top_times, False)
        self.series = Series(table.source, len(self._sides[0]) == 4)
        self._quotes = [[0], [0]]  # The latest bid and ask.
        self._first_symbol = ""

    def read(self, line: int, cells: list[str]) -> None:
        try:
            if cells[0][:1] == "#":
                return
            if len(cells) < self._width and (any(cells[1:]) or cells[0][:1].isdecimal()):
                raise self._table.source.fault(line, f"it has only {len(cells)} columns", True)
            if len(cells) < self._width:
                self.series.mend("text", line)
            # pandas has up to two more rows of headings for a table with two levels of columns.
            elif line > self._table.first_line + 3 or re.search(r"\d", self._time_text(cells)):
                self._add(line, cells)
        except ValueError as error:
            advice = '; set decimal = "point" or "comma"' * ("is ambiguous" in str(error))
            raise self._table.source.fault(line, f"{error}{advice}") from None

    def _add(self, line: int, cells: list[str]) -> None:
        prices = [self._price(cells[at]) for at in self._sides[0]]
        if len(self._sides) == 2:  # A side that has not changed may be left empty.
            for side, given in enumerate((prices, [self._price(cells[n]) for n in self._sides[1]])):
                self._quotes[side] = given if any(given) else self._quotes[side]
            pairs = zip(self._quotes[0], self._quotes[1], strict=False)
            prices = [(bid + ask) // 2 if bid and ask else 0 for bid, ask in pairs]
        if not any(prices):  # That is how a gap is written in a table with a row for every time.
            return
        if self._symbol and (symbol := " ".join([cells[at] for at in self._symbol])):
            self._first_symbol = self._first_symbol or symbol
            if symbol.lower() != self._first_symbol.lower():
                both = f"{self._first_symbol[:40]} and {symbol[:40]}"
                raise ValueError(f"it has prices of {both}; give a file of one symbol")
        volume = 0 if self._volume is None else self._read_volume(cells[self._volume])
        self.series.add(line, self.times.read(self._time_text(cells)) // 1000, prices, volume)

    def _time_text(self, cells: list[str]) -> str:
        if len(self._time) == 1:
            return cells[self._time[0]]
        day, clock = cells[self._time[0]], cells[self._time[1]]
        # A spreadsheet drops the first zero of 093000.
        return f"{day} 0{clock}" if len(clock) == 5 and clock.isdecimal() else f"{day} {clock}"

    def _top_times(self, count: int) -> list[str]:
        texts = [self._time_text(row) for row in self._table.top(count) if len(row) >= self._width]
        return [text for text in texts if re.search(r"\d", text)]

    def _number(self, text: str, name: str) -> float:
        """0 for one that is missing."""
        try:
            if self._has_points and not isnan(number := float(text)):
                return number
        except ValueError:
            pass
        return 0.0 if text.lower() in _ABSENT else float(self._numbers.read(text, name))

    def _price(self, text: str) -> int:
        price = self._number(text, "the price")
        if (
            self._scale == 1
            and 0 < price < 1e6
            and (nanos := int(price * 1e9 + 0.5)) / 1e9 == price
        ):
            return nanos  # The same as below, but sooner.
        if not price or (price >= _NO_PRICE and self._scale > 1):
            return 0
        price /= self._scale
        if not 0 < price <= MAX_PRICE_NANOS / NANOS or abs(round(price, 9) - price) > price / 1000:
            raise ValueError(f"a price must be from 0 to 10^9, to nine decimals, not {text[:20]}")
        whole, _, part = f"{price:.9f}".partition(".")
        # A float has 15 good digits, and the rest would be dust.
        return int(whole) * NANOS + round(int(part), min(0, 6 - len(whole)))

    def _read_volume(self, text: str) -> int:
        scale = _THOUSANDS.get(text[-1:], 1)
        volume = abs(scale * self._number(text if scale == 1 else text[:-1], "the volume"))
        return min(2**62, round(volume * 10**6)) if volume < 1e30 else 0
