"""A market's true book, rebuilt from its events, with a note of what has changed.

Most orders are cancelled before anyone has seen them. So one joins a level only when it trades or
is amended, or the book is about to be shown.
"""

from bisect import bisect_left, bisect_right, insort
from typing import final

from mypy_extensions import mypyc_attr

from protocol.journal.events import Accepted, Triggered
from protocol.journal.ranks import rank_of
from protocol.journal.state import OrderState


@final
@mypyc_attr(acyclic=True)
class MirroredOrder:
    def __init__(self, number: int, buy: bool) -> None:
        self.number = number
        self.buy = buy
        self.rank = 0
        self.left = 0
        self.place = 0
        self.changed = False
        # As the public last saw it. The display keeps these.
        self.shown_number = 0
        self.shown_price = 0
        self.shown_left = 0
        self.shown_place = 0
        self.place_then = 0


@final
class MirroredLevel:
    def __init__(self) -> None:
        self.qty = 0
        self.orders: set[MirroredOrder] = set()


@final
class MirroredSide:
    def __init__(self, buy: bool) -> None:
        self.buy = buy
        self.levels: dict[int, MirroredLevel] = {}
        self.ranks: list[int] = []  # In rising order.
        self.changed: set[int] = set()

    def qty(self, rank: int) -> int:
        level = self.levels.get(rank)
        return 0 if level is None else level.qty

    def better_than(self, rank: int) -> list[int]:
        return self.ranks[bisect_right(self.ranks, rank) :]

    def add(self, order: MirroredOrder) -> None:
        level = self.levels.get(order.rank)
        if level is None:
            level = self.levels[order.rank] = MirroredLevel()
            insort(self.ranks, order.rank)
        level.qty += order.left
        level.orders.add(order)
        self.changed.add(order.rank)

    def reduce(self, order: MirroredOrder, qty: int) -> None:
        level = self.levels[order.rank]
        level.qty -= qty
        order.left -= qty
        if not level.qty:
            del self.levels[order.rank]
            del self.ranks[bisect_left(self.ranks, order.rank)]
        elif not order.left:
            level.orders.remove(order)
        self.changed.add(order.rank)


@final
class Mirror:
    def __init__(self) -> None:
        self.bids = MirroredSide(True)
        self.asks = MirroredSide(False)
        self.orders: dict[int, MirroredOrder] = {}
        self.changed: list[MirroredOrder] = []  # Those that have gone are here too.
        self._arrivals: dict[int, Accepted | Triggered] = {}

    def arrive(self, number: int, order: Accepted | Triggered) -> None:
        self._arrivals[number] = order

    def admit_arrivals(self) -> None:
        if self._arrivals:
            for number, order in self._arrivals.items():
                self.add(number, order.buy, order.price, order.qty, number)
            self._arrivals.clear()

    def remove(self, number: int) -> None:
        if number in self._arrivals:
            del self._arrivals[number]
        else:
            self.reduce(number, self.orders[number].left)

    def add(self, number: int, buy: bool, price: int, left: int, place: int) -> None:
        order = self.orders[number] = MirroredOrder(number, buy)
        self._put(order, price, left, place)

    def reduce(self, number: int, qty: int) -> None:
        order = self._find(number)
        self._side(order).reduce(order, qty)
        if not order.left:
            del self.orders[number]
        self._note(order)

    def amend(self, number: int, price: int, left: int, place: int) -> None:
        order = self._find(number)
        self._side(order).reduce(order, order.left)
        self._put(order, price, left, place)

    def replace_all(self, orders: list[OrderState]) -> None:
        for number in self.orders.keys() - {saved.number for saved in orders}:
            self.reduce(number, self.orders[number].left)
        for saved in orders:
            if saved.number in self.orders:
                self.amend(saved.number, saved.price, saved.left, saved.place)
            else:
                self.add(saved.number, saved.buy, saved.price, saved.left, saved.place)

    def touch(self, side: MirroredSide, ranks: list[int]) -> None:
        """Marks levels and their orders as changed, for when they must be shown another way."""
        side.changed.update(ranks)
        for rank in ranks:
            if rank in side.levels:
                for order in side.levels[rank].orders:
                    self._note(order)

    def _find(self, number: int) -> MirroredOrder:
        if (new := self._arrivals.pop(number, None)) is not None:
            self.add(number, new.buy, new.price, new.qty, number)
        return self.orders[number]

    def _side(self, order: MirroredOrder) -> MirroredSide:
        return self.bids if order.buy else self.asks

    def _put(self, order: MirroredOrder, price: int, left: int, place: int) -> None:
        order.rank, order.left, order.place = rank_of(order.buy, price), left, place
        self._side(order).add(order)
        self._note(order)

    def _note(self, order: MirroredOrder) -> None:
        if not order.changed:
            order.changed = True
            self.changed.append(order)
