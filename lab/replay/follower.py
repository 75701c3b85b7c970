"""Turns recorded messages into real orders, and runs them through an engine of its own.

An execution in the record becomes an incoming order. Where the matcher would give it to another
resting order than the record did, the recorded order is reduced instead and the case is counted.
"""

from collections.abc import Iterator
from itertools import chain, count
from pathlib import Path

from msgspec import Struct

from engine.core.book import Order, rank_of
from engine.modes import new_engine
from lab.replay import lobster
from lab.replay.lobster import BookRow, Message
from protocol import commands, events
from protocol.errors import TickyardError
from protocol.markets import MarketSettings

_ACCOUNT = "record"


class Summary(Struct):
    rows: int = 0
    rows_checked: int = 0
    rows_matching: int | None = None
    orders: int = 0
    trades: int = 0
    volume: int = 0
    executions_out_of_turn: int = 0
    unknown_orders: int = 0
    stale_orders_removed: int = 0
    rows_without_effect: int = 0


class Follower:
    def __init__(self, id_prefix: str = "") -> None:
        self.summary = Summary()
        self._engine = new_engine()
        self._engine.apply(commands.SetMarket(MarketSettings(symbol="X", tick=lobster.TICK)), 0)
        self._engine.apply(commands.SetAccount(_ACCOUNT, self_trade="allow", unlimited=True), 0)
        self._engine.take_events()
        self._book = self._engine.markets[0].book
        self._open = self._engine.context.accounts[_ACCOUNT].orders
        self._prefix = id_prefix
        self._takers = count(1)
        self._now_us = 0
        self._sent: list[commands.Command] = []

    def run(
        self, messages: Path, book: Path | None, verify: Path | None
    ) -> Iterator[tuple[list[commands.Command], list[events.Event]]]:
        """Yields each row's commands and events. `book` gives the opening book."""
        rows = lobster.read_messages(messages)
        first = next(rows)
        if book is not None:
            self._open_with(next(lobster.read_books(book)), first)
        record = verify or book
        tops = iter(()) if record is None else lobster.read_books(record, depth=1)
        summary = self.summary
        for message in chain([first], rows):
            self._now_us = message.time_us
            self._follow(message)
            summary.rows += 1
            if (top := next(tops, None)) is not None:
                summary.rows_checked += 1
                summary.rows_matching = (summary.rows_matching or 0) + (top == self._top())
            sent, self._sent = self._sent, []
            yield sent, self._count(self._engine.take_events(), messages)

    def book(self) -> BookRow:
        sides = (self._book.bids, self._book.asks)
        return BookRow(*([(level.price, level.qty) for level in side.levels()] for side in sides))

    def _top(self) -> BookRow:
        bid, ask = self._book.bids.best(), self._book.asks.best()
        return BookRow([(bid.price, bid.qty)] if bid else [], [(ask.price, ask.qty)] if ask else [])

    def _count(self, happened: list[events.Event], path: Path) -> list[events.Event]:
        for event in happened:
            if type(event) is events.Traded:
                self.summary.trades += 1
                self.summary.volume += event.qty
            elif type(event) is events.Rejected:
                raise TickyardError(f"{path}, row {self.summary.rows}: {event.message}")
        return happened

    def _open_with(self, row: BookRow, first: Message) -> None:
        """Each level becomes one order, which stands for the orders that were there unseen."""
        for buy, levels in ((True, dict(row.bids)), (False, dict(row.asks))):
            # The row is the book after the first message, so that message is taken back out.
            if first.buy == buy and first.kind <= lobster.EXECUTE:
                undo = -first.qty if first.kind == lobster.ADD else first.qty
                levels[first.price] = levels.get(first.price, 0) + undo
            for price, qty in levels.items():
                if qty > 0:
                    self._place(self._stand_in(buy, price), buy, price, qty, "gtc")

    def _stand_in(self, buy: bool, price: int) -> str:
        return f"{self._prefix}{'bid' if buy else 'ask'}{price}"

    def _follow(self, message: Message) -> None:
        name = f"{self._prefix}{message.order}"
        if message.kind > lobster.EXECUTE:
            self.summary.rows_without_effect += 1
        elif message.kind == lobster.ADD:
            self._remove_stale(message)
            self._place(name, message.buy, message.price, message.qty, "gtc")
        elif (order := self._open.get(name)) is not None:
            self._take(
                order, message, order.left if message.kind == lobster.DELETE else message.qty
            )
        elif (order := self._open.get(self._stand_in(message.buy, message.price))) is not None:
            self._take(order, message, message.qty)
        else:
            self.summary.unknown_orders += 1

    def _remove_stale(self, add: Message) -> None:
        """The record says that this order rested, so whatever it would cross has gone unseen."""
        for level in self._book.side(not add.buy).crossing(rank_of(add.buy, add.price)):
            for order in level.orders():
                self.summary.stale_orders_removed += 1
                self._apply(commands.Cancel(_ACCOUNT, order.id))

    def _take(self, order: Order, message: Message, qty: int) -> None:
        qty = min(qty, order.left)
        if message.kind == lobster.EXECUTE:
            best = self._book.side(order.buy).best()
            if best is not None and best.first is order:
                taker = f"{self._prefix}take{next(self._takers)}"
                self._place(taker, not order.buy, order.price, qty, "ioc")
                return
            self.summary.executions_out_of_turn += 1
        if qty == order.left:
            self._apply(commands.Cancel(_ACCOUNT, order.id))
        else:
            self._apply(commands.Amend(_ACCOUNT, order.id, 0, order.qty - qty))

    def _place(self, name: str, buy: bool, price: int, qty: int, tif: str) -> None:
        self.summary.orders += 1
        nanos = price * lobster.NANOS_PER_TICK
        self._apply(commands.Place(_ACCOUNT, name, "X", "", buy, nanos, qty, tif))

    def _apply(self, command: commands.Command) -> None:
        self._sent.append(command)
        self._engine.apply(command, self._now_us)
