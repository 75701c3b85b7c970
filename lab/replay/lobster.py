"""Reads LOBSTER's message and order book files. Prices are in ten-thousandths of a dollar."""

from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import TypeAlias

from msgspec import Struct

from protocol.errors import TickyardError
from protocol.money import MAX_QTY
from protocol.text import read_lines

ADD, REDUCE, DELETE, EXECUTE, HIDDEN, CROSS, HALT = range(1, 8)
TICK = Decimal("0.0001")
NANOS_PER_TICK = 100_000
_NO_PRICE = 9_999_999_999

Levels: TypeAlias = list[tuple[int, int]]


class Message(Struct, gc=False):
    time_us: int
    kind: int
    order: int
    qty: int
    price: int
    buy: bool


class BookRow(Struct):
    bids: Levels
    asks: Levels


def read_messages(path: Path) -> Iterator[Message]:
    latest_us = 0
    for number, cells in _rows(path):
        try:
            # Newer files have a seventh column, the participant's ID.
            if len(cells) not in (6, 7):
                raise ValueError(f"it has {len(cells)} columns")
            time_us = round(float(cells[0]) * 1e6)
            kind, order, qty, price, direction = map(int, cells[1:6])
        except (ValueError, OverflowError) as error:
            raise TickyardError(
                f"{path}, line {number}: not a LOBSTER message "
                f"(time,type,order,size,price,direction): {error}"
            ) from None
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
            raise TickyardError(f"{path}, line {number}: {fault}")
        latest_us = time_us
        yield Message(time_us, kind, order, qty, price, direction == 1)


def read_books(path: Path, depth: int | None = None) -> Iterator[BookRow]:
    """Row n is the book after message n."""
    for number, cells in _rows(path):
        try:
            if len(cells) % 4:
                raise ValueError(f"it has {len(cells)} columns")
            values = [int(cell) for cell in cells[: None if depth is None else 4 * depth]]
        except ValueError as error:
            raise TickyardError(
                f"{path}, line {number}: not a LOBSTER book "
                f"(ask,size,bid,size for each level): {error}"
            ) from None
        yield BookRow(_levels(values[2::4], values[3::4]), _levels(values[0::4], values[1::4]))


def _levels(prices: list[int], sizes: list[int]) -> Levels:
    return [(p, qty) for p, qty in zip(prices, sizes, strict=True) if qty and 0 < p < _NO_PRICE]


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    empty = True
    for number, line in enumerate(read_lines(path), 1):
        if line.strip(", \t\n"):
            empty = False
            yield number, line.split(",")
    if empty:
        raise TickyardError(f"{path} is empty")
