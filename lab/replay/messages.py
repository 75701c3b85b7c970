"""Recorded order flow, whatever its vendor. Prices are in the record's own ticks."""

from typing import Final, TypeAlias, final

# The first seven are LOBSTER's own numbers.
ADD: Final = 1
REDUCE: Final = 2
DELETE: Final = 3
EXECUTE: Final = 4
HIDDEN: Final = 5
CROSS: Final = 6
HALT: Final = 7
MODIFY: Final = 8
CLEAR: Final = 9
TRADE: Final = 10
FILL: Final = 11
REMARK: Final = 12
RESUMED: Final = 1  # The price of a HALT that ends one.

Levels: TypeAlias = list[tuple[int, int]]


@final
class Message:
    def __init__(
        self, line: int, time_us: int, kind: int, order: int, qty: int, price: int, buy: bool
    ) -> None:
        self.line = line
        self.time_us = time_us
        self.kind = kind
        self.order = order
        self.qty = qty
        self.price = price
        self.buy = buy
        # The rest is Databento's alone.
        self.has_side = True
        self.sequence = 0
        self.event_ns = 0
        self.is_last = False  # Of its event.
        self.is_snapshot = False
        self.is_fresh = False  # The book begins anew with it.


@final
class BookRow:
    def __init__(self, line: int, bids: Levels, asks: Levels, depth: int) -> None:
        self.line = line
        self.bids = bids
        self.asks = asks
        self.depth = depth
        self.sequence = 0
        self.event_ns = 0

    def side(self, buy: bool) -> Levels:
        return self.bids if buy else self.asks

    def crossed(self) -> bool:
        return bool(self.bids) and bool(self.asks) and self.bids[0][0] >= self.asks[0][0]

    def shows(self, buy: bool, price: int) -> bool:
        """Whether a level at this price would be in view."""
        side = self.side(buy)
        return len(side) < self.depth or (price >= side[-1][0] if buy else price <= side[-1][0])

    def qty(self, buy: bool, price: int) -> int:
        for at, qty in self.side(buy):
            if at == price:
                return qty
        return 0


def whole_us(nanoseconds: int) -> int:
    """Rounded up, so that nothing is played before it happened."""
    return (nanoseconds + 999) // 1000
