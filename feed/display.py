"""What the public is shown of a mirrored book.

It moves only when `refresh` is called, which is how a sealed market stays sealed. During a call,
whatever is better than the indicative price is shown at that price.
"""

from typing import TypeAlias

from feed.mirror import Mirror, MirroredOrder, MirroredSide
from protocol.api.depth import Ladder
from protocol.journal.ranks import MARKET_RANK, rank_of

Levels: TypeAlias = list[tuple[int, int]]  # Ticks and quantity.


class Display:
    def __init__(self, mirror: Mirror) -> None:
        self.bids: Ladder[int] = Ladder(True)
        self.asks: Ladder[int] = Ladder(False)
        self._mirror = mirror
        self._transparency = "orders"
        self._cap = 0
        self._last_place = 0

    def orders(self) -> list[MirroredOrder]:
        """Those that are shown, bids and then asks, each in order of priority."""
        mirror = self._mirror
        shown = [order for order in {*mirror.orders.values(), *mirror.changed} if order.shown_left]
        return sorted(
            shown, key=lambda o: (not o.buy, -rank_of(o.buy, o.shown_price), o.shown_place)
        )

    def refresh(
        self, transparency: str, cap: int, sealed: bool
    ) -> tuple[Levels, Levels, list[MirroredOrder]]:
        """Catches up with the mirror. Returns the bids, asks and orders that now look different."""
        mirror = self._mirror
        mirror.admit_arrivals()
        if cap != self._cap or transparency != self._transparency:
            for side in (mirror.bids, mirror.asks):
                if transparency != self._transparency:
                    mirror.touch(side, side.ranks)
                caps = [rank_of(side.buy, price) for price in (cap, self._cap) if price]
                if caps:
                    mirror.touch(side, caps + side.better_than(min(caps)))
        self._transparency, self._cap = transparency, cap
        bids, asks = self._levels(mirror.bids, self.bids), self._levels(mirror.asks, self.asks)
        return bids, asks, self._orders(sealed)

    def _levels(self, side: MirroredSide, shown: Ladder[int]) -> Levels:
        changes: Levels = []
        if not side.changed:
            return changes
        cap, hidden = rank_of(side.buy, self._cap), self._transparency == "price"
        if self._cap and max(side.changed) > cap:
            side.changed.add(cap)
        ranks = sorted(side.changed)
        side.changed.clear()
        for rank in reversed(ranks):
            if rank == MARKET_RANK:
                continue
            qty = 0 if rank > cap or hidden else side.qty(rank)
            if rank == cap and not hidden:
                qty += sum([side.qty(better) for better in side.better_than(cap)])
            if qty != shown.qty.get(abs(rank), 0):
                shown.set(abs(rank), qty)
                changes.append((abs(rank), qty))
        return changes

    def _orders(self, sealed: bool) -> list[MirroredOrder]:
        changes, public = [], self._transparency == "orders"
        if sealed:
            self._mirror.changed.sort(key=lambda order: order.place)
        for order in self._mirror.changed:
            order.changed = False
            if public and order.left and (self._cap or order.rank != MARKET_RANK):
                price = abs(min(order.rank, rank_of(order.buy, self._cap)))
                moved = order.place != order.place_then
                if moved:
                    self._number(order, sealed)
                if moved or price != order.shown_price or order.left != order.shown_left:
                    order.shown_price, order.shown_left = price, order.left
                    changes.append(order)
            elif order.shown_left:
                order.shown_left = 0
                changes.append(order)
        self._mirror.changed.clear()
        return changes

    def _number(self, order: MirroredOrder, sealed: bool) -> None:
        """Gaps in a sealed market's own numbers would count the orders that were never shown."""
        order.place_then = order.place
        order.shown_place = self._last_place + 1 if sealed else order.place
        order.shown_number = order.shown_number or (order.shown_place if sealed else order.number)
        self._last_place = max(self._last_place, order.shown_place)
