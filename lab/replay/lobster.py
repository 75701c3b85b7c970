"""Reads LOBSTER's message and order book files. Prices are in ten-thousandths of a dollar."""

import re
from collections.abc import Iterator

from lab.replay.messages import ADD, EXECUTE, HALT, BookRow, Levels, Message
from lab.replay.sources import Source
from protocol.money import MAX_QTY

NANOS_PER_TICK = 100_000
_NO_PRICE = 9_999_999_999
_NUMBERS = re.compile(r'^[ "]*\d|\d"?[,;\t][ "]*\d')  # What a title or a header lacks.


def read_messages(source: Source) -> Iterator[Message]:
    latest_us = 0
    for number, line, cells in rows(source):
        try:
            # Newer files have a seventh column, the participant's ID.
            if len(cells) not in (6, 7):
                raise ValueError(f"it has {len(cells)} columns")
            time_us = round(float(cells[0].replace(",", ".")) * 1e6)
            kind, order, qty, price, direction = map(int, cells[1:6])
        except (ValueError, OverflowError) as error:
            what = f"not a LOBSTER message (time,type,order,size,price,direction): {error}"
            raise source.fault(number, line, what) from None
        fault = ""
        if not ADD <= kind <= HALT:
            fault = f"unknown message type {kind}"
        elif not latest_us <= time_us < 10**15:
            fault = "the time runs backwards" if time_us < latest_us else "the time is too large"
        elif kind <= EXECUTE and direction not in (1, -1):
            fault = f"the direction must be 1 or -1, not {direction}"
        elif kind <= EXECUTE and not (0 < qty <= MAX_QTY and 0 < price < _NO_PRICE):
            fault = f"a size of {qty} at a price of {price} is out of range"
        if fault:
            raise source.fault(number, "\n", fault)
        latest_us = time_us
        yield Message(number, time_us, kind, order, qty, price, direction == 1)


def read_books(source: Source) -> Iterator[BookRow]:
    """Row n is the book after message n."""
    width = 0
    for number, line, cells in rows(source):
        width = width or len(cells)
        try:
            if len(cells) % 4 or len(cells) != width:
                raise ValueError(f"it has {len(cells)} columns")
            values = list(map(int, cells))
            bids, asks = _levels(values[2::4], values[3::4]), _levels(values[0::4], values[1::4])
            if bids != sorted(bids, reverse=True) or asks != sorted(asks):
                raise ValueError("its levels are out of order")
        except ValueError as error:
            what = f"not a LOBSTER book (ask,size,bid,size for each level): {error}"
            raise source.fault(number, line, what) from None
        yield BookRow(number, bids, asks, width // 4)


def _levels(prices: list[int], sizes: list[int]) -> Levels:
    if min(sizes) < 0 or max(sizes) > MAX_QTY:
        raise ValueError("a size is out of range")
    return [(p, qty) for p, qty in zip(prices, sizes, strict=True) if qty and 0 < p < _NO_PRICE]


def rows(source: Source) -> Iterator[tuple[int, str, list[str]]]:
    """LOBSTER writes commas and no header. A file that was saved again may have other habits."""
    separator = ""
    for number, line in source.lines():
        if not separator:
            if not _NUMBERS.search(line):
                continue
            separator = next(each for each in ";\t," if each in line or each == ",")
        yield number, line, (line.replace('"', "") if '"' in line else line).split(separator)
    if not separator:
        raise source.fault(1, "\n", "this is neither LOBSTER's format nor Databento's MBO")
