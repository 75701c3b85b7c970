"""Reads LOBSTER's message and order book files. Prices are in ten-thousandths of a dollar."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Final

import msgspec

from lab.files.sources import Source
from lab.replay.lobster_files import Layout
from lab.replay.messages import ADD, CROSS, EXECUTE, HALT, BookRow, Levels, Message, whole_us
from protocol.errors import TickyardError
from protocol.money import MAX_QTY

NANOS_PER_TICK: Final = 100_000
_NO_PRICE: Final = 9_999_999_999
_NO_MESSAGE: Final = "not a LOBSTER message (time,type,order,size,price,direction)"
_NO_BOOK: Final = "not a LOBSTER book (ask,size,bid,size for each level)"
_CENT: Final = 100
_MILLISECOND: Final = Decimal("0.001")
_WHOLE_NUMBERS: Final = msgspec.json.Decoder(list[int])  # Several times as fast as `int`.


def read_messages(source: Source) -> Iterator[Message]:
    reader = _Reader(source)
    if reader.layout.is_reordered():
        order = "time, type, order ID, size, price and direction"
        raise TickyardError(f"{source}: its header has another order of columns than {order}")
    for number, line in reader.layout.table.lines():
        yield reader.message(number, line)


def read_books(source: Source) -> Iterator[BookRow]:
    """Row n is the book after message n."""
    reader = _Reader(source)
    for number, line in reader.layout.table.lines():
        yield reader.book(number, line)


class _Reader:
    """Each line is tried as LOBSTER writes it, and only then cell by cell."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.layout = layout = Layout(source)
        self._width: int = layout.width
        self._is_plain: bool = layout.table.separator == "," and not layout.index_columns
        self._latest_us = 0

    def message(self, number: int, line: str) -> Message:
        try:
            seconds, values = self._message_cells(number, line)
            time_us = whole_us(round(seconds * 1e9))
        except (ValueError, OverflowError) as error:
            raise self._source.fault(number, f"{_NO_MESSAGE}: {error}", True) from None
        kind, order, qty, price, direction = values[0], values[1], values[2], values[3], values[4]
        fault = ""
        if not ADD <= kind <= HALT:
            fault = f"unknown message type {kind}"
        elif time_us < self._latest_us:
            fault = "the time runs backwards"
        elif time_us >= 10**15:
            fault = "the time is too large"
        elif kind <= EXECUTE and direction != 1 and direction != -1:
            fault = f"the direction must be 1 or -1, not {direction}"
        elif (kind <= EXECUTE and not (qty and 0 < price < _NO_PRICE)) or (
            kind <= CROSS and not 0 <= qty <= MAX_QTY
        ):
            fault = f"a size of {qty} at a price of {price} is out of range"
        if fault:
            raise self._source.fault(number, fault)
        self._latest_us = time_us
        return Message(number, time_us, kind, order, qty, price, direction == 1)

    def book(self, number: int, line: str) -> BookRow:
        try:
            values = self._plain(line)
            if len(values) != self._width:
                cells = self.layout.cells(number, line)
                values = [self._whole(cell, at % 2 == 0) for at, cell in enumerate(cells)]
            if len(values) % 4 or len(values) != self._width:
                raise ValueError(f"it has {len(values)} columns")
            return BookRow(number, _levels(values, True), _levels(values, False), self._width // 4)
        except ValueError as error:
            raise self._source.fault(number, f"{_NO_BOOK}: {error}", True) from None

    def _message_cells(self, number: int, line: str) -> tuple[float, list[int]]:
        time, _, rest = line.partition(",")
        values = self._plain(rest)
        if len(values) == 5 and time.replace(".", "", 1).isdecimal():
            return float(time), values
        cells: list[str] = self.layout.cells(number, line)
        if len(cells) != 6 and len(cells) != 7:
            raise ValueError(f"it has {len(cells)} columns")
        seconds = float(self.layout.numbers.exact(cells[0], "the time", _MILLISECOND))
        return seconds, [self._whole(cells[at], at == 4) for at in range(1, 6)]

    def _plain(self, text: str) -> list[int]:
        try:
            return _WHOLE_NUMBERS.decode("[" + text + "]") if self._is_plain else []
        except msgspec.DecodeError:
            return []

    def _whole(self, cell: str, is_price: bool) -> int:
        numbers = self.layout.numbers
        if cell.isdecimal() or not is_price:
            return numbers.whole(cell, "the number")
        # The filler of an empty level is known even as 1E+10.
        is_filler = abs(numbers.exact(cell, "the price", 10**30)) >= _NO_PRICE
        return numbers.whole(cell, "the price", 10**30 if is_filler else _CENT)


def _levels(values: list[int], buy: bool) -> Levels:
    levels: Levels = []
    last = 0
    for at in range(2 if buy else 0, len(values), 4):
        price, qty = values[at], values[at + 1]
        if not 0 <= qty <= MAX_QTY:
            raise ValueError("a size is out of range")
        if qty and 0 < price < _NO_PRICE:
            if last and (price >= last if buy else price <= last):
                raise ValueError("its levels are out of order")
            levels.append((price, qty))
            last = price
    return levels
