"""Recorded order flow, whatever its vendor. Prices are in the record's own ticks."""

from typing import TypeAlias

from msgspec import Struct

# The first seven are LOBSTER's own numbers.
ADD, REDUCE, DELETE, EXECUTE, HIDDEN, CROSS, HALT, MODIFY, CLEAR, REMARK = range(1, 11)
RESUMED = 1  # The price of a HALT that ends one.

Levels: TypeAlias = list[tuple[int, int]]


class Message(Struct, gc=False):
    line: int
    time_us: int
    kind: int
    order: int
    qty: int
    price: int
    buy: bool
    sequence: int = 0
    event_ns: int = 0
    traded: int = 0  # How much of a REDUCE or a MODIFY was an execution.


class BookRow(Struct):
    line: int
    bids: Levels
    asks: Levels
    depth: int
    sequence: int = 0
    event_ns: int = 0

    def side(self, buy: bool) -> Levels:
        return self.bids if buy else self.asks

    def crossed(self) -> bool:
        return bool(self.bids and self.asks) and self.bids[0][0] >= self.asks[0][0]

    def shows(self, buy: bool, price: int) -> bool:
        """Whether a level at this price would be in view."""
        side = self.side(buy)
        return len(side) < self.depth or (price >= side[-1][0] if buy else price <= side[-1][0])
