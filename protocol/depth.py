"""A book of price levels and its checksum, the same at both ends of the feed."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from decimal import Decimal
from typing import Generic, TypeVar
from zlib import crc32

from protocol.marketdata import Level

P = TypeVar("P", int, Decimal)
CHECKED_LEVELS = 10


class Ladder(Generic[P]):
    """The quantity at each price on one side."""

    def __init__(self, buy: bool) -> None:
        self.buy = buy
        self.qty: dict[P, int] = {}
        self._prices: list[P] = []

    def set(self, price: P, qty: int) -> None:
        if qty:
            if price not in self.qty:
                insort(self._prices, price)
            self.qty[price] = qty
        elif self.qty.pop(price, 0):
            del self._prices[bisect_left(self._prices, price)]

    def best(self, count: int | None = None) -> list[tuple[P, int]]:
        """Up to `count` levels, the best first."""
        end = len(self._prices) if count is None else count
        prices = self._prices[: -end - 1 : -1] if self.buy else self._prices[:end]
        return [(price, self.qty[price]) for price in prices]

    def better_than(self, price: P) -> list[P]:
        at = bisect_left(self._prices, price)
        return self._prices[at + (price in self.qty) :] if self.buy else self._prices[:at]


def checksum(bids: Iterable[Level], asks: Iterable[Level]) -> int:
    """The CRC32 of `price:qty,price:qty|price:qty`: the levels given, bids then asks."""
    sides = (",".join([f"{price:f}:{qty}" for price, qty in side]) for side in (bids, asks))
    return crc32("|".join(sides).encode())
