"""How much stands before a place in a book.

Most answers take a short walk through the book. After the first long one, every resting order is
kept in a tree of sums, so that no later answer costs more than the logarithm of their number.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from typing import Final, TypeAlias

from engine.core.book import Order
from engine.core.engine import Engine
from protocol.journal import events
from protocol.journal.ranks import rank_of

Key: TypeAlias = tuple[int, int, int]  # A market's side, and the order of priority within it.
_LONGEST_WALK: Final = 300
_MOST_BRANCHES: Final = 64


class Queues:
    def __init__(self, engine: Engine, longest_walk: int = _LONGEST_WALK) -> None:
        self.steps = 0  # Levels and orders walked so far.
        self._engine = engine
        self._longest_walk = longest_walk
        self._tree: _Node | None = None
        self._resting: dict[tuple[str, str], tuple[Key, int]] = {}  # By account and ID.

    def look(self, happened: list[events.Event]) -> None:
        """The engine must have got just as far as these."""
        if self._tree is None:
            return
        for event in happened:
            if type(event) is events.Traded:
                self._look_up(event.buyer, event.buy_id)
                self._look_up(event.seller, event.sell_id)
            elif isinstance(
                event, (events.Accepted, events.Cancelled, events.Amended, events.Triggered)
            ):
                self._look_up(event.account, event.id)

    def before(self, market: int, buy: bool, price: int, place: int) -> tuple[int, int]:
        """The quantity that came earlier at this price, and the quantity at better prices."""
        if self._tree is None:
            if (found := self._walk(market, buy, price, place)) is not None:
                return found
            self._tree = _Node([], [], [])
            for each in self._engine.markets:
                for order in each.book.orders():
                    self._enter(order)
        side, rank = _side(market, buy), rank_of(buy, price)
        other_sides = self._tree.below((side, -rank_of(buy, 0), 0))
        better = self._tree.below((side, -rank, 0))
        return self._tree.below((side, -rank, place)) - better, better - other_sides

    def _walk(self, market: int, buy: bool, price: int, place: int) -> tuple[int, int] | None:
        side, rank = self._engine.markets[market].book.side(buy), rank_of(buy, price)
        give_up = self.steps + self._longest_walk
        better = depth = 0
        while (level := side.at(depth)) is not None and level.rank > rank:
            if self.steps == give_up:
                return None
            better, depth, self.steps = better + level.qty, depth + 1, self.steps + 1
        if level is None or level.rank != rank:
            return 0, better
        ahead, later = level.qty, level.last
        while later is not None and later.place >= place:
            if self.steps == give_up:
                return None
            ahead, later, self.steps = ahead - later.left, later.ahead, self.steps + 1
        return ahead, better

    def _look_up(self, account: str, id: str) -> None:
        if (was := self._resting.pop((account, id), None)) is not None:
            self._add(was[0], -was[1])
        order = self._engine.context.accounts[account].orders.get(id)
        if order is not None and order.level is not None:
            self._enter(order)

    def _enter(self, order: Order) -> None:
        key = (_side(order.market, order.buy), -order.rank, order.place)
        self._resting[order.account, order.id] = (key, order.left)
        self._add(key, order.left)

    def _add(self, key: Key, qty: int) -> None:
        root = self._tree
        assert root is not None
        root.add(key, qty)
        if len(root.keys) > _MOST_BRANCHES:
            self._tree = _Node(root.keys[:1], [sum(root.sums)], [root])


class _Node:
    """A B-tree. A leaf has a quantity for each key, and a branch the sum from each key on."""

    def __init__(self, keys: list[Key], sums: list[int], children: list[_Node]) -> None:
        self.keys = keys
        self.sums = sums
        self.children = children

    def below(self, key: Key) -> int:
        if not self.children:
            return sum(self.sums[: bisect_left(self.keys, key)])
        at = bisect_right(self.keys, key, 1) - 1
        return sum(self.sums[:at]) + self.children[at].below(key)

    def add(self, key: Key, qty: int) -> None:
        if self.children:
            at = bisect_right(self.keys, key, 1) - 1
            self.children[at].add(key, qty)
        else:
            at = bisect_left(self.keys, key)
            if at == len(self.keys) or self.keys[at] != key:
                self.keys.insert(at, key)
                self.sums.insert(at, 0)
        self.sums[at] += qty
        if not self.sums[at]:
            del self.keys[at], self.sums[at], self.children[at : at + 1]
        elif self.children and len(self.children[at].keys) > _MOST_BRANCHES:
            self._split(at)

    def _split(self, at: int) -> None:
        left, half = self.children[at], _MOST_BRANCHES // 2
        right = _Node(left.keys[half:], left.sums[half:], left.children[half:])
        del left.keys[half:], left.sums[half:], left.children[half:]
        self.keys.insert(at + 1, right.keys[0])
        self.sums[at : at + 1] = [sum(left.sums), sum(right.sums)]
        self.children.insert(at + 1, right)


def _side(market: int, buy: bool) -> int:
    return 2 * market + int(buy)
