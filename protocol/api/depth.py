"""A book of price levels and its checksum, the same at both ends of the feed."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from decimal import Decimal
from operator import index
from typing import Any, Final, Generic, SupportsIndex, TypeVar
from zlib import crc32

from mypy_extensions import mypyc_attr

from protocol.api.marketdata import Level

P = TypeVar("P", int, Decimal)
CHECKED_LEVELS: Final = 10


@mypyc_attr(serializable=True)  # A bot may copy its book.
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

    def set_all(self, levels: Iterable[Any]) -> None:
        for price, qty in levels:
            self.set(price, int(qty))  # A test may give numpy's, which compiled code refuses.

    def best(self, count: SupportsIndex | None = None) -> list[tuple[P, int]]:
        """Up to `count` levels, the best first."""
        return [(price, self.qty[price]) for price in self.best_prices(count)]

    def best_prices(self, count: SupportsIndex | None) -> list[P]:
        end = len(self._prices) if count is None else index(count)
        return self._prices[: -end - 1 : -1] if self.buy else self._prices[:end]

    def top(self) -> P | None:
        return self._prices[-1 if self.buy else 0] if self._prices else None


def checksum(bids: Iterable[Level], asks: Iterable[Level]) -> int:
    """The CRC32 of `price:qty,price:qty|price:qty`: the levels given, bids then asks."""
    return checksum_of(*[",".join([level_text(*level) for level in side]) for side in (bids, asks)])


def level_text(price: Decimal, qty: int) -> str:
    return f"{format(price, 'f')}:{qty}"


def checksum_of(bids: str, asks: str) -> int:
    return crc32(f"{bids}|{asks}".encode())
