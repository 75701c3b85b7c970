"""Turns recorded messages into real orders, and compares the book that they make with the record's.

An execution in the record becomes an incoming order. Where the matcher would give it to another
resting order than the record did, the recorded order is reduced instead and the case is counted.
"""

from collections.abc import Iterator
from itertools import chain

from msgspec import Struct

from engine.core.book import Order
from lab.replay import messages as m
from lab.replay.messages import BookRow, Message
from lab.replay.record_books import BySequence, RowByRow
from lab.replay.recording import Recording
from lab.replay.repair import repair, shrink
from lab.replay.shadow import Shadow
from protocol.errors import TickyardError
from protocol.journal import commands, events
from protocol.journal.ranks import rank_of

Step = tuple[list[commands.Command], list[events.Event]]


class Summary(Struct):
    rows: int = 0
    rows_checked: int = 0
    rows_matching: int | None = None
    books_matching: int | None = None
    repairs: int = 0
    orders: int = 0
    trades: int = 0
    volume: int = 0
    executions_out_of_turn: int = 0
    unknown_orders: int = 0
    stale_orders_removed: int = 0
    rows_without_effect: int = 0
    halts: int = 0
    crosses: int = 0
    rows_crossed: int = 0


class Follower:
    def __init__(self, recording: Recording, id_prefix: str = "", repairs: bool = True) -> None:
        self.summary = Summary()
        self.recording = recording
        self.shadow = Shadow(recording.nanos_per_tick, id_prefix)
        self._repairs = repairs
        self._halted = False
        self._row: BookRow | None = None  # What the book must be after the message in hand.
        self._crossed: bool | None = None  # Whether that book is crossed, if the record says.

    def run(self) -> Iterator[Step]:
        """Yields each row's commands and events."""
        messages = self.recording.messages()
        rows = self._by_row(messages) if self.recording.is_lobster else self._by_sequence(messages)
        shadow, summary = self.shadow, self.summary
        for message in rows:
            if shadow.market.halt is not None:
                summary.rows_crossed += shadow.book.crossed()
                if not shadow.book.crossed():
                    shadow.apply(commands.Resume(0))
            sent, happened = shadow.take()
            for event in happened:
                if type(event) is events.Accepted:
                    summary.orders += 1
                elif type(event) is events.Traded:
                    summary.trades += 1
                    summary.volume += event.qty
                elif type(event) is events.Rejected:
                    raise TickyardError(
                        f"{self.recording.flow}, line {message.line}: {event.message}"
                    )
            yield sent, happened

    def _by_row(self, messages: Iterator[Message]) -> Iterator[Message]:
        recording = self.recording
        walks = {
            str(source): RowByRow(source, recording.books(source), recording.flow, recording.paired)
            for source in (recording.book, recording.verify)
            if source is not None
        }
        book, verify = (walks.get(str(source)) for source in (recording.book, recording.verify))
        message = first = next(messages)
        for message in chain([first], messages):
            row = book.after(message) if book else None
            record = row if verify is book else verify.after(message) if verify else None
            self.shadow.now_us, self._row = message.time_us, row if self._repairs else None
            self._crossed = None if row is None else row.crossed()
            if message is first and row is not None:
                repair(self.shadow, _before(first, row))
            self._follow(message)
            right = record is not None and self._check(record)
            if self._row is not None and not (right and record is row):
                self.summary.repairs += repair(self.shadow, self._row)
            yield message
        for walk in walks.values():
            walk.finish(message)

    def _by_sequence(self, messages: Iterator[Message]) -> Iterator[Message]:
        recording, source, last = self.recording, self.recording.verify, None
        walk = source and BySequence(
            source, recording.books(source), recording.flow, recording.paired
        )
        for message in messages:
            for row in walk.passed(message, last) if walk else ():
                self._check(row)
            self.shadow.now_us, last = message.time_us, message
            self._follow(message)
            for row in walk.matched(message, self._is_right) if walk else ():
                self._check(row)
            yield message
        if walk and last:
            for row in walk.passed(None, last):
                self._check(row)
            walk.finish(last)

    def _is_right(self, row: BookRow) -> bool:
        levels = self.shadow.levels
        return levels(True, row.depth) == row.bids and levels(False, row.depth) == row.asks

    def _check(self, row: BookRow) -> bool:
        summary, levels, right = self.summary, self.shadow.levels, self._is_right(row)
        top = right or (levels(True, 1) == row.bids[:1] and levels(False, 1) == row.asks[:1])
        summary.rows_checked += 1
        summary.rows_matching = (summary.rows_matching or 0) + top
        summary.books_matching = (summary.books_matching or 0) + right
        return right

    def _follow(self, message: Message) -> None:
        shadow, summary, kind = self.shadow, self.summary, message.kind
        summary.rows += 1
        if kind == m.ADD:
            self._add(message)
        elif kind <= m.EXECUTE or kind == m.MODIFY:
            if (order := shadow.find(message.order)) is not None:
                self._change(order, message)
            elif kind == m.MODIFY and message.qty:
                summary.unknown_orders += 1
                self._add(message)
            else:
                self._take_unseen(message, message.qty)
        elif kind == m.CLEAR:
            for order in list(shadow.orders.values()):
                shadow.reduce(order, order.left)
        else:
            summary.rows_without_effect += 1
            summary.crosses += kind == m.CROSS
            if kind == m.HALT:
                summary.halts += not self._halted and message.price != m.RESUMED
                self._halted = message.price != m.RESUMED

    def _add(self, message: Message) -> None:
        if (twin := self.shadow.find(message.order)) is not None:
            self.summary.stale_orders_removed += 1
            self.shadow.reduce(twin, twin.left)
        self._make_room(message)
        self.shadow.add(message.order, message.buy, message.price, message.qty)

    def _make_room(self, message: Message) -> None:
        """The record says that this order rested. So the book is crossed, or ours is stale."""
        shadow = self.shadow
        crossed = shadow.book.side(not message.buy).crossing(rank_of(message.buy, message.price))
        if not crossed:
            return
        may_cross = self._halted or not self.recording.is_lobster
        if may_cross if self._crossed is None else self._crossed:
            shadow.suspend()
            return
        for level in crossed:
            for order in level.orders():
                self.summary.stale_orders_removed += 1
                shadow.reduce(order, order.left)

    def _change(self, order: Order, message: Message) -> None:
        shadow, kind, left = self.shadow, message.kind, order.left
        if kind == m.MODIFY:
            if message.traded and message.price == order.price:
                self._execute(order, min(message.traded, left))
            if not order.left:  # An iceberg shows its next part.
                if message.qty:
                    self._add(message)
            elif (message.price, message.qty) != (order.price, order.left):
                self._make_room(message)
                shadow.revise(order, message.price, message.qty)
            return
        # Where levels are repaired, an order may hold other shares than its own.
        qty = left if kind == m.DELETE and self._row is None else min(message.qty, left)
        traded = qty if kind == m.EXECUTE else min(message.traded, qty)
        if traded:
            self._execute(order, traded)
        if qty > traded:
            shadow.reduce(order, qty - traded)
        if message.qty > qty and self._row is not None:
            self._take_unseen(message, message.qty - qty)

    def _execute(self, order: Order, qty: int) -> None:
        best = self.shadow.book.side(order.buy).best()
        if best is not None and best.first is order and self.shadow.market.halt is None:
            self.shadow.hit(order.buy, order.price, qty)
        else:
            self.summary.executions_out_of_turn += 1
            self.shadow.reduce(order, qty)

    def _take_unseen(self, message: Message, qty: int) -> None:
        shadow = self.shadow
        level = shadow.level(message.buy, message.price)
        orders = [] if level is None else level.orders()
        unseen = next(filter(shadow.is_unseen, orders), None)
        if level is None or (unseen is None and self._row is None):
            self.summary.unknown_orders += 1
        elif unseen is not None and self._row is None:
            if message.kind == m.EXECUTE:
                self._execute(unseen, min(qty, unseen.left))
            else:
                shadow.reduce(unseen, qty)
        elif (
            message.kind == m.EXECUTE
            and level is shadow.book.side(message.buy).best()
            and not shadow.market.halt
        ):
            shadow.hit(message.buy, message.price, min(qty, level.qty))
        else:
            self.summary.executions_out_of_turn += message.kind == m.EXECUTE
            shrink(shadow, level, qty)


def _before(first: Message, row: BookRow) -> BookRow:
    """The first row is the book after the first message, so that message is taken back out."""
    levels = dict(row.side(first.buy))
    if first.kind <= m.EXECUTE:
        levels[first.price] = levels.get(first.price, 0) + (
            -first.qty if first.kind == m.ADD else first.qty
        )
    side = sorted(((p, qty) for p, qty in levels.items() if qty > 0), reverse=first.buy)
    return BookRow(row.line, *((side, row.asks) if first.buy else (row.bids, side)), row.depth + 2)
