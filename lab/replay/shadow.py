"""The record's book, and the commands that keep an engine's equal to it.

They are commands that any account may send, so one replay serves every path. That takes three
liberties:

- An execution is an incoming order, which trades with the head of the queue. If the record filled
  another order, the two have exchanged shares, and each level still has the right total.
- Shares that traded without being shown, such as an iceberg's, are placed just before it.
- While the record's book is crossed, as before an opening auction, the prices at which it crosses
  are kept out of the engine. During a halt all of them are, since nobody could have taken them.
"""

from decimal import Decimal
from typing import Final, TypeAlias

from engine.core.book import Book, Level, Order
from engine.core.engine import Engine
from engine.modes import new_engine
from lab.replay.messages import Levels
from protocol.journal import commands, events
from protocol.journal.ranks import rank_of
from protocol.money import MAX_PRICE_NANOS, amount, plain
from protocol.settings.markets import MarketSettings

UNSEEN: Final = -1  # The number of an order that stands for shares which were never added.
_ACCOUNT: Final = "record"
_ABOVE_ALL: Final = MAX_PRICE_NANOS + 1
Step: TypeAlias = tuple[list[commands.Command], list[events.Event]]
Takes: TypeAlias = list[tuple[Order, int]]


class Shadow:
    """An order in `book` has the record's ID as its `number`. Its `id` names its engine twin."""

    def __init__(self, nanos_per_tick: int, id_prefix: str) -> None:
        self.settings = MarketSettings(symbol="X", tick=plain(nanos_per_tick))
        self.now_us = 0
        self.book = Book()
        self._engine: Engine = new_engine()
        self._engine.apply(commands.SetMarket(self.settings), 0)
        self._engine.apply(commands.SetAccount(_ACCOUNT, self_trade="allow", unlimited=True), 0)
        self._engine.take_events()
        self._matched = self._engine.markets[0].book
        self._account = self._engine.context.accounts[_ACCOUNT]
        self._account.may_repeat_ids = False  # No name is given twice, so none need be kept.
        self._by_number: dict[int, Order] = {}
        self._by_twin: dict[str, Order] = {}
        self._nanos_per_tick = nanos_per_tick
        self._prefix = id_prefix
        self._serial = 0
        self._sent: list[commands.Command] = []
        # Bids from the one price up, and asks from the other down, are kept out of the engine.
        self._lowest_held = _ABOVE_ALL
        self._highest_held = 0
        self.is_halted = False

    def take(self) -> Step:
        """Ends a row or an event."""
        if self._highest_held and not (self.is_halted or self.book.crossed()):
            levels = self._held(self.book)
            self._lowest_held, self._highest_held = _ABOVE_ALL, 0
            self._lay(levels)
        sent, self._sent = self._sent, []
        return sent, self._engine.take_events()

    def set_halted(self, is_halted: bool) -> None:
        self.is_halted = is_halted
        if is_halted:
            self._lowest_held, self._highest_held = 1, _ABOVE_ALL
            self._lift(self._held(self._matched))

    def find(self, number: int) -> Order | None:
        return self._by_number.get(number)

    def size(self) -> int:
        return len(self._account.orders)

    def level(self, buy: bool, price: int) -> Level | None:
        return _level(self.book, buy, price)

    def has(self, buy: bool, levels: Levels, depth: int) -> bool:
        """Whether the engine's best levels are these. Only the record's book can be crossed."""
        side = (self.book if self._highest_held else self._matched).side(buy)
        for at in range(min(len(levels), depth)):
            level, (price, qty) = side.at(at), levels[at]
            if level is None or level.price != price or level.qty != qty:
                return False
        return len(levels) >= depth or side.at(len(levels)) is None

    def priced(self, is_of_record: bool = False) -> list[list[tuple[Decimal, int]]]:
        """All the engine's bids, and all its asks. The record's include any that are kept out."""
        book = self.book if is_of_record else self._matched
        return [
            [(amount(level.price * self._nanos_per_tick), level.qty) for level in side.levels()]
            for side in (book.bids, book.asks)
        ]

    def add(self, number: int, buy: bool, price: int, qty: int) -> None:
        order = Order(number, buy, price, qty)
        if number != UNSEEN:
            self._by_number[number] = order
        self.book.side(buy).add(order)
        self._hold_what_crosses()
        if not self._is_held(order):
            self._place_twin(order)

    def reduce(self, order: Order, qty: int) -> None:
        twin = self._account.orders.get(order.id)
        self._use_up(order, qty)
        if twin is not None:
            qty -= self._cut(twin, min(qty, twin.left - order.left))
        if qty and not self._is_held(order):
            level = _level(self._matched, order.buy, order.price)
            assert level is not None
            for other in reversed(level.orders()):
                owner = self._by_twin.get(other.id)
                qty -= self._cut(other, min(qty, other.left - (owner.left if owner else 0)))

    def revise(self, order: Order, price: int, left: int) -> None:
        """The order keeps its place only if it shrinks."""
        if not left or (price == order.price and left <= order.left):
            self.reduce(order, order.left - left)
            return
        twin, moved = (
            self._account.orders.get(order.id),
            Order(order.number, order.buy, price, left),
        )
        is_clear = not self._is_held(moved) and self.book.next_match(moved) is None
        if twin is None or twin.left != order.left or not is_clear:
            self.reduce(order, order.left)
            self.add(order.number, order.buy, price, left)
            return
        self._use_up(order, order.left)
        moved.id = twin.id
        self._by_number[moved.number] = self._by_twin[twin.id] = moved
        self.book.side(moved.buy).add(moved)
        total = twin.qty - twin.left + left
        self._apply(commands.Amend(_ACCOUNT, twin.id, price * self._nanos_per_tick, total))

    def execute(self, buy: bool, price: int, qty: int, takes: Takes) -> int:
        """Trades `qty` with the side `buy`, of which `takes` came from its orders at that price.

        Returns how many of those were out of turn.
        """
        unshown, out_of_turn = qty, 0
        for order, taken in takes:
            if not self._is_held(order):
                best = self.book.side(buy).best()
                out_of_turn += best is None or best.first is not order
                unshown -= taken
            self._use_up(order, taken)
        rank = rank_of(buy, price)
        in_the_way = self._matched.side(buy).crossing(-rank - 1)
        if unshown:
            in_the_way += self._matched.side(not buy).crossing(rank)
        lifted = [self.level(level.rank > 0, level.price) for level in in_the_way]
        self._lift(in_the_way)
        if unshown:
            self._place(buy, price, unshown, "gtc")
        self._place(not buy, price, qty, "ioc")
        self._lay([level for level in lifted if level is not None])
        return out_of_turn

    def _use_up(self, order: Order, qty: int) -> None:
        self.book.reduce(order, qty)
        if not order.left:
            self._by_number.pop(order.number, None)
            self._by_twin.pop(order.id, None)

    def _cut(self, twin: Order, qty: int) -> int:
        if qty <= 0:
            return 0
        if qty == twin.left:
            self._apply(commands.Cancel(_ACCOUNT, twin.id))
        else:
            self._apply(commands.Amend(_ACCOUNT, twin.id, 0, twin.qty - qty))
        return qty

    def _is_held(self, order: Order) -> bool:
        return order.price >= self._lowest_held if order.buy else order.price <= self._highest_held

    def _held(self, book: Book) -> list[Level]:
        return book.bids.crossing(-self._lowest_held) + book.asks.crossing(self._highest_held)

    def _hold_what_crosses(self) -> None:
        bid, ask = self.book.bids.best(), self.book.asks.best()
        if bid is not None and ask is not None and bid.price >= ask.price:
            self._lowest_held = min(self._lowest_held, ask.price)
            self._highest_held = max(self._highest_held, bid.price)
            self._lift(self._held(self._matched))

    def _lift(self, levels: list[Level]) -> None:
        for level in levels:
            for twin in level.orders():
                self._cut(twin, twin.left)

    def _lay(self, levels: list[Level]) -> None:
        for level in levels:
            for order in level.orders():
                self._by_twin.pop(order.id, None)
                self._place_twin(order)

    def _place_twin(self, order: Order) -> None:
        order.id = self._place(order.buy, order.price, order.left, "gtc")
        self._by_twin[order.id] = order

    def _place(self, buy: bool, price: int, qty: int, tif: str) -> str:
        self._serial += 1
        name, nanos = self._prefix + str(self._serial), price * self._nanos_per_tick
        self._apply(commands.Place(_ACCOUNT, name, "X", "", buy, nanos, qty, tif))
        return name

    def _apply(self, command: commands.Command) -> None:
        self._sent.append(command)
        self._engine.apply(command, self.now_us)


def _level(book: Book, buy: bool, price: int) -> Level | None:
    reached = book.side(buy).crossing(-rank_of(buy, price))
    return reached[-1] if reached and reached[-1].price == price else None
