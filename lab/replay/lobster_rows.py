"""What each of LOBSTER's rows does to the book."""

from engine.core.book import Level
from lab.replay import messages as m
from lab.replay.messages import BookRow, Message
from lab.replay.repair import first_shares, likeliest, repair
from lab.replay.shadow import UNSEEN, Shadow, Takes
from lab.replay.summary import Summary
from protocol.journal.ranks import rank_of


class LobsterRows:
    def __init__(self, shadow: Shadow, summary: Summary, repairs: bool) -> None:
        self._shadow = shadow
        self._summary = summary
        self._repairs = repairs
        self._had_book = False

    def follow(self, message: Message, book: BookRow | None, verify: BookRow | None) -> None:
        """The books are those after the message: one to repair from, and one to compare with."""
        shadow, summary, kind = self._shadow, self._summary, message.kind
        if book is not None and not self._had_book:
            self._had_book = True
            repair(shadow, _before(message, book))
        is_repaired = self._repairs and book is not None
        may_cross = shadow.is_halted if book is None else book.crossed()
        if kind == m.ADD:
            self._add(message, may_cross)
        elif kind <= m.EXECUTE:
            self._take(message, is_repaired, may_cross)
        elif kind == m.HALT:
            summary.rows_without_effect += 1
            summary.halts += not shadow.is_halted and message.price != m.RESUMED
            shadow.set_halted(message.price != m.RESUMED)
        else:
            summary.rows_without_effect += 1
            summary.crosses += kind == m.CROSS
            summary.recorded_volume += message.qty
            summary.hidden_volume += message.qty
        right = verify is not None and summary.check(shadow, verify)
        if book is not None and is_repaired and not (right and verify is book):
            summary.repairs += repair(shadow, book)

    def _add(self, message: Message, may_cross: bool) -> None:
        shadow = self._shadow
        if (twin := shadow.find(message.order)) is not None:
            self._summary.stale_orders_removed += 1
            shadow.reduce(twin, twin.left)
        if not may_cross:
            self._remove_crossed_by(message)
        shadow.add(message.order, message.buy, message.price, message.qty)

    def _remove_crossed_by(self, message: Message) -> None:
        """The record says that this order rested, so what it would cross has left unseen."""
        other = self._shadow.book.side(not message.buy)
        for level in other.crossing(rank_of(message.buy, message.price)):
            for order in level.orders():
                self._summary.stale_orders_removed += 1
                self._shadow.reduce(order, order.left)

    def _take(self, message: Message, is_repaired: bool, may_cross: bool) -> None:
        shadow, summary, qty = self._shadow, self._summary, message.qty
        order = shadow.find(message.order)
        takes: Takes = []
        if order is not None:
            # Where levels are repaired, an order may hold other shares than its own.
            is_all = message.kind == m.DELETE and not is_repaired
            takes.append((order, order.left if is_all else min(qty, order.left)))
            qty = max(0, qty - order.left) if is_repaired else 0
        if qty:
            level = shadow.level(message.buy, message.price)
            others = [] if level is None else self._unnamed(message, level, qty, is_repaired)
            summary.unknown_orders += not others
            takes += others
        if message.kind != m.EXECUTE:
            for each, taken in takes:
                shadow.reduce(each, taken)
            return
        summary.recorded_volume += message.qty
        if order is None and not may_cross:
            self._remove_crossed_by(message)
        buy, price = (message.buy, message.price) if order is None else (order.buy, order.price)
        takes = [take for take in takes if take[0].price == price and take[0].buy == buy]
        summary.executions_out_of_turn += shadow.execute(buy, price, message.qty, takes) > 0

    def _unnamed(self, message: Message, level: Level, qty: int, is_repaired: bool) -> Takes:
        """The shares that a message is about, beyond those of the order that it names."""
        orders = [o for o in level.orders() if o.number != message.order or o.number == UNSEEN]
        if not is_repaired:
            return first_shares([order for order in orders if order.number == UNSEEN][:1], qty)
        if message.kind == m.EXECUTE and level is self._shadow.book.side(message.buy).best():
            return first_shares(orders, qty)
        return likeliest(orders, qty)


def _before(first: Message, row: BookRow) -> BookRow:
    """The first row is the book after the first message, so that message is taken back out."""
    levels = dict(row.side(first.buy))
    if first.kind <= m.EXECUTE:
        change = first.qty if first.kind == m.ADD else -first.qty
        levels[first.price] = levels.get(first.price, 0) - change
    side = sorted([(price, qty) for price, qty in levels.items() if qty > 0], reverse=first.buy)
    bids, asks = (side, row.asks) if first.buy else (row.bids, side)
    return BookRow(row.line, bids, asks, row.depth + 2)
