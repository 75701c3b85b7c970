"""What the public is shown of a mirrored book.

It moves only when `refresh` is called, which is how a sealed market stays sealed. During a call,
whatever is better than the indicative price is shown at that price.
"""

from typing import TypeAlias

from feed.mirror import MARKET_RANK, Mirror, MirroredSide, rank_of
from protocol.depth import Ladder

Levels: TypeAlias = list[tuple[int, int]]  # Ticks and quantity.
ShownOrder: TypeAlias = tuple[int, bool, int, int, int]  # Number, buy, ticks, quantity, place.


class Display:
    def __init__(self, mirror: Mirror) -> None:
        self.bids: Ladder[int] = Ladder(True)
        self.asks: Ladder[int] = Ladder(False)
        self.orders: dict[int, ShownOrder] = {}
        self._mirror = mirror
        self._transparency = "orders"
        self._cap = 0

    def refresh(self, transparency: str, cap: int) -> tuple[Levels, Levels, list[ShownOrder]]:
        """Catches up with the mirror. Returns the bids, asks and orders that now look different."""
        mirror = self._mirror
        for side in (mirror.bids, mirror.asks):
            if transparency != self._transparency:
                mirror.touch(side, list(side.numbers))
            if cap != self._cap or transparency != self._transparency:
                caps = [rank_of(side.buy, price) for price in (cap, self._cap) if price]
                if caps:
                    mirror.touch(side, caps + side.levels.better_than(min(caps)))
        self._transparency, self._cap = transparency, cap
        bids, asks = self._levels(mirror.bids, self.bids), self._levels(mirror.asks, self.asks)
        return bids, asks, self._orders()

    def _levels(self, side: MirroredSide, shown: Ladder[int]) -> Levels:
        if not side.changed:
            return []
        cap = rank_of(side.buy, self._cap)
        if self._cap and max(side.changed) > cap:
            side.changed.add(cap)
        side.changed.discard(MARKET_RANK)
        changes = []
        for rank in sorted(side.changed, reverse=True):
            qty = side.levels.qty.get(rank, 0)
            if rank > cap or self._transparency == "price":
                qty = 0
            elif rank == cap:
                qty += sum(side.levels.qty[better] for better in side.levels.better_than(cap))
            if qty != shown.qty.get(abs(rank), 0):
                shown.set(abs(rank), qty)
                changes.append((abs(rank), qty))
        side.changed.clear()
        return changes

    def _orders(self) -> list[ShownOrder]:
        mirror, changes = self._mirror, []
        for number in sorted(mirror.changed):
            order = mirror.orders.get(number) if self._transparency == "orders" else None
            before = self.orders.get(number)
            if order is not None and (self._cap or order.rank != MARKET_RANK):
                buy = order.side.buy
                price = abs(min(order.rank, rank_of(buy, self._cap)))
                now = (number, buy, price, order.left, order.place)
                if now != before:
                    self.orders[number] = now
                    changes.append(now)
            elif before is not None:
                del self.orders[number]
                changes.append((number, before[1], before[2], 0, before[4]))
        mirror.changed.clear()
        return changes
