"""The order book: orders queued by rank, then by arrival.

A level is a doubly linked queue, so a cancel touches only its neighbours. An emptied level stays in
the sorted list until a walk from the top meets it, or until empty ones are the majority: a cancel
never searches, and a price that is quoted again finds its level waiting.

Orders and levels are hidden from the garbage collector, which would pause to walk a large book. So
a side unlinks them when it goes.
"""

from __future__ import annotations

from typing import Final, final

from mypy_extensions import mypyc_attr

from protocol.journal.ranks import rank_of

_SPARE_LEVELS: Final = 256
_SLOTS: Final = 1024


@final
@mypyc_attr(acyclic=True)
class Order:
    """`price` is in ticks, and 0 for a market order. `qty` includes what has filled.

    A stop has a negative `number` until it fires, and is in no book until then.
    """

    def __init__(self, number: int, buy: bool, price: int, qty: int) -> None:
        self.number = number
        self.price = price
        self.rank = rank_of(buy, price)
        self.qty = qty
        self.left = qty
        self.place = number
        self.batch = 0
        self.market = 0
        self.account = ""
        self.id = ""
        self.tif = "gtc"
        self.expires_us = 0
        self.self_trade = "allow"
        self.held_nanos = 0
        self.fee_held = 0  # For each lot.
        self.stop_price = 0
        self.tether = 0  # Stands for the session that sent it, if any did.
        # Side by side, the flags share one word of a compiled order.
        self.buy = buy
        self.post_only = False
        self.closure = False
        self.take_profit = False
        self.reduce_only = False
        self.level: Level | None = None
        self.ahead: Order | None = None
        self.behind: Order | None = None

    def copy(self) -> Order:
        """As it stands now, but in no book."""
        twin = Order(self.number, self.buy, self.price, self.qty)
        twin.left, twin.place, twin.batch = self.left, self.place, self.batch
        twin.market, twin.account, twin.id = self.market, self.account, self.id
        twin.tif, twin.expires_us, twin.self_trade = self.tif, self.expires_us, self.self_trade
        twin.held_nanos, twin.fee_held = self.held_nanos, self.fee_held
        twin.post_only, twin.closure, twin.stop_price = (
            self.post_only,
            self.closure,
            self.stop_price,
        )
        twin.take_profit, twin.reduce_only = self.take_profit, self.reduce_only
        twin.tether = self.tether
        return twin


@final
@mypyc_attr(acyclic=True)
class Level:
    def __init__(self, price: int, rank: int) -> None:
        self.price = price
        self.rank = rank
        self.qty = 0
        self.first: Order | None = None
        self.last: Order | None = None

    def orders(self) -> list[Order]:
        orders = []
        order = self.first
        while order is not None:
            orders.append(order)
            order = order.behind
        return orders


@final
class BookSide:
    def __init__(self) -> None:
        # The level last used at each price modulo _SLOTS. Unlike a dict, this boxes no integer.
        self._recent: list[Level | None] = [None] * _SLOTS
        self._levels: list[Level] = []  # The best is last, where the list is cheap to change.
        self._empty = 0

    def __del__(self) -> None:
        for level in self._levels:
            for order in level.orders():
                order.level = order.ahead = order.behind = None
            level.first = level.last = None

    def best(self) -> Level | None:
        return self.at(0)

    def at(self, depth: int) -> Level | None:
        """The level `depth` below the best. Ask for 0, 1, 2 and so on, in that order."""
        index = len(self._levels) - 1 - depth
        while index >= 0:
            level = self._levels[index]
            if level.qty:
                return level
            self._levels.pop(index)
            self._recent[level.price & (_SLOTS - 1)] = None
            self._empty -= 1
            index -= 1
        return None

    def levels(self) -> list[Level]:
        """Every level, the best first."""
        return [level for level in reversed(self._levels) if level.qty]

    def crossing(self, rank: int) -> list[Level]:
        """The levels that an order of this rank on the other side would cross, the best first."""
        levels: list[Level] = []
        level = self.at(0)
        while level is not None and level.rank + rank >= 0:
            levels.append(level)
            level = self.at(len(levels))
        return levels

    def add(self, order: Order) -> None:
        slot = order.price & (_SLOTS - 1)
        level = self._recent[slot]
        if level is None or level.rank != order.rank:
            level = self._find_or_open(order.price, order.rank)
            self._recent[slot] = level
        last = level.last
        if last is None:
            level.first = order
            self._empty -= 1
        else:
            last.behind = order
            order.ahead = last
        level.last = order
        level.qty += order.left
        order.level = level

    def remove(self, order: Order) -> None:
        level = order.level
        if level is None:
            return
        ahead, behind = order.ahead, order.behind
        if ahead is None:
            level.first = behind
        else:
            ahead.behind = behind
        if behind is None:
            level.last = ahead
        else:
            behind.ahead = ahead
        order.level = None
        order.ahead = None
        order.behind = None
        level.qty -= order.left
        if level.first is None:
            self._empty += 1
            if 2 * self._empty > len(self._levels) + _SPARE_LEVELS:
                self._drop_empty_levels()

    def _find_or_open(self, price: int, rank: int) -> Level:
        low, high = 0, len(self._levels)
        while low < high:
            middle = (low + high) >> 1
            if self._levels[middle].rank < rank:
                low = middle + 1
            else:
                high = middle
        if low < len(self._levels) and self._levels[low].rank == rank:
            return self._levels[low]
        level = Level(price, rank)
        self._levels.insert(low, level)
        self._empty += 1
        return level

    def _drop_empty_levels(self) -> None:
        self._levels = [level for level in self._levels if level.qty]
        self._recent = [None] * _SLOTS
        self._empty = 0


@final
class Book:
    def __init__(self) -> None:
        self.bids = BookSide()
        self.asks = BookSide()

    def side(self, buy: bool) -> BookSide:
        return self.bids if buy else self.asks

    def crossed(self) -> bool:
        bid, ask = self.bids.at(0), self.asks.at(0)
        return bid is not None and ask is not None and bid.rank + ask.rank >= 0

    def next_match(self, incoming: Order) -> Order | None:
        """The resting order that `incoming` would trade with first, by price and then time."""
        level = self.side(not incoming.buy).at(0)
        if level is None or level.rank + incoming.rank < 0:
            return None
        return level.first

    def reduce(self, order: Order, qty: int) -> None:
        """Takes `qty` off an order, resting or not. It keeps its place while any is left."""
        level = order.level
        if level is not None:
            if qty == order.left:
                self.side(order.buy).remove(order)
            else:
                level.qty -= qty
        order.left -= qty

    def orders(self) -> list[Order]:
        """Bids and then asks, each in order of priority."""
        levels = self.bids.levels() + self.asks.levels()
        return [order for level in levels for order in level.orders()]
