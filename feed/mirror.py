"""A market's true book, rebuilt from its events, with a note of what has changed."""

from protocol.depth import Ladder
from protocol.state import OrderState

# As in the core, a better price has a higher rank on both sides, and a market order the highest.
MARKET_RANK = 1 << 60


def rank_of(buy: bool, price: int) -> int:
    return MARKET_RANK if not price else price if buy else -price


class MirroredOrder:
    __slots__ = ("left", "place", "rank", "side")

    def __init__(self, side: "MirroredSide", rank: int, left: int, place: int) -> None:
        self.side = side
        self.rank = rank
        self.left = left
        self.place = place


class MirroredSide:
    def __init__(self, buy: bool) -> None:
        self.buy = buy
        self.levels: Ladder[int] = Ladder(True)
        self.numbers: dict[int, set[int]] = {}
        self.changed: set[int] = set()


class Mirror:
    def __init__(self) -> None:
        self.bids = MirroredSide(True)
        self.asks = MirroredSide(False)
        self.orders: dict[int, MirroredOrder] = {}
        self.changed: set[int] = set()

    def add(self, number: int, buy: bool, price: int, left: int, place: int) -> None:
        side, rank = self.bids if buy else self.asks, rank_of(buy, price)
        self.orders[number] = MirroredOrder(side, rank, left, place)
        side.levels.set(rank, side.levels.qty.get(rank, 0) + left)
        side.numbers.setdefault(rank, set()).add(number)
        side.changed.add(rank)
        self.changed.add(number)

    def reduce(self, number: int, qty: int) -> None:
        order = self.orders[number]
        side, rank = order.side, order.rank
        order.left -= qty
        side.levels.set(rank, side.levels.qty[rank] - qty)
        if not order.left:
            del self.orders[number]
            side.numbers[rank].remove(number)
            if not side.numbers[rank]:
                del side.numbers[rank]
        side.changed.add(rank)
        self.changed.add(number)

    def amend(self, number: int, price: int, left: int, place: int) -> None:
        order = self.orders[number]
        self.reduce(number, order.left)
        self.add(number, order.side.buy, price, left, place)

    def replace_all(self, orders: list[OrderState]) -> None:
        for number, order in list(self.orders.items()):
            self.reduce(number, order.left)
        for saved in orders:
            self.add(saved.number, saved.buy, saved.price, saved.left, saved.place)

    def touch(self, side: MirroredSide, ranks: list[int]) -> None:
        """Marks levels and their orders as changed, for when they must be shown another way."""
        side.changed.update(ranks)
        for rank in ranks:
            self.changed.update(side.numbers.get(rank, ()))
