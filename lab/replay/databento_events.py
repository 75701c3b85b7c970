"""What each of Databento's events does to the book.

Only its trade and fill records say what traded, and only its other records what the book then is.
Those may come in any order: CME adds an aggressor's remainder before it removes what was hit. So an
event is played as its net effect: first what left the book, then the trades, and then what joined.
"""

from collections.abc import Callable
from typing import Final

from lab.replay import messages as m
from lab.replay.messages import Message
from lab.replay.shadow import Shadow, Takes
from lab.replay.summary import Summary
from lab.replay.tick import TickFinder
from protocol.money import MAX_PRICE_NANOS

_GONE: Final = (False, 0, 0)
_State = tuple[bool, int, int]  # An order's side, price and size.


class _Trade:
    def __init__(self, message: Message) -> None:
        self.message = message
        self.fills: list[Message] = []
        self.buy = not message.buy  # The side that rested.


class DatabentoEvents:
    def __init__(self, shadow: Shadow, summary: Summary, look: Callable[[], None]) -> None:
        """`look` is called at each moment within an event at which a recorded book may be right."""
        self._shadow = shadow
        self._summary = summary
        self._look = look
        self._ticks = TickFinder()
        self._has_trades = False
        self._replaced: set[int] = set()  # Cancelled in this event, and perhaps added again.

    def follow(self, event: list[Message]) -> None:
        first = event[0]
        if len(event) == 1 and first.kind == m.MODIFY and not first.is_fresh:
            order = self._shadow.find(first.order)
            if order is not None and order.buy == first.buy:
                self._ticks.see(first.buy, first.price)
                self._shadow.revise(order, first.price, first.qty)
                return
        # An event may go on to a trade after the book has caught up, as a sweep on Nasdaq does.
        begins = 0
        filled: set[int] = set()
        for at, message in enumerate(event):
            if message.kind == m.TRADE and at and not filled:
                self._play(event[begins:at], first.is_fresh and not begins)
                self._look()
                begins = at
            elif message.kind == m.FILL:
                filled.add(message.order)
            elif message.kind != m.TRADE:
                filled.discard(message.order)
        self._play(event[begins:], first.is_fresh and not begins)

    def _play(self, messages: list[Message], is_fresh: bool) -> None:
        shadow = self._shadow
        self._replaced.clear()
        after, trades = self._outcome(messages, is_fresh), self._trades(messages)
        hit = {
            fill.order
            for trade in trades
            for fill in trade.fills
            if fill.order in after and self._rests_at(fill.order, trade)
        }
        for number, state in after.items():
            if number not in hit:
                self._shed(number, state)
        for trade in trades:
            self._execute(trade, hit)
        for number in after if hit else ():
            self._shed(number, after[number])
        self._look()
        for number, (buy, price, left) in after.items():
            if left and shadow.find(number) is None:
                self._ticks.see(buy, price)
                shadow.add(number, buy, price, left)

    def _outcome(self, messages: list[Message], is_fresh: bool) -> dict[int, _State]:
        """Each order that is touched, in the order of its last change."""
        summary = self._summary
        after = self._emptied({}) if is_fresh else {}
        for message in messages:
            kind, number = message.kind, message.order
            if kind == m.CLEAR:
                after = self._emptied(after)
            elif kind > m.CLEAR:
                summary.rows_without_effect += 1
            else:
                buy, price, left = after.pop(number) if number in after else self._state(number)
                summary.unknown_orders += kind != m.ADD and not left
                summary.stale_orders_removed += kind == m.ADD and left > 0
                if kind == m.REDUCE:
                    after[number] = (buy, price, max(0, left - message.qty))
                    if message.qty >= left:
                        self._replaced.add(number)
                else:
                    after[number] = (message.buy, message.price, message.qty)
        return after

    def _state(self, number: int) -> _State:
        order = self._shadow.find(number)
        return _GONE if order is None else (order.buy, order.price, order.left)

    def _emptied(self, after: dict[int, _State]) -> dict[int, _State]:
        """An order that a snapshot then lists as it was has never left, and keeps its place."""
        resting = [order.number for order in self._shadow.book.orders()]
        return dict.fromkeys([*resting, *after], _GONE)

    def _shed(self, number: int, state: _State) -> None:
        """Shrinks an order to its new size, or removes it if it has lost its place."""
        if (order := self._shadow.find(number)) is not None:
            buy, price, left = state
            stays = buy == order.buy and price == order.price and left <= order.left
            kept = left if stays and number not in self._replaced else 0
            self._shadow.reduce(order, order.left - kept)

    def _trades(self, messages: list[Message]) -> list[_Trade]:
        trades = [_Trade(message) for message in messages if message.kind == m.TRADE]
        self._has_trades = self._has_trades or bool(trades)
        passed = 0
        for message in messages:
            if message.kind == m.TRADE:
                passed += 1
            elif message.kind == m.FILL and not self._has_trades:
                # In a file that was stripped of its trade records, each fill stands for one.
                trades.append(_Trade(message))
                trades[-1].fills.append(message)
            elif message.kind == m.FILL and trades:
                trades[max(0, passed - 1)].fills.append(message)
        for trade in trades:
            if trade.message.kind == m.FILL or not trade.message.has_side:
                trade.buy = self._side_filled(trade.fills)
        return trades

    def _side_filled(self, fills: list[Message]) -> bool:
        """For a trade with no aggressor, such as an auction's. Where both sides were, the asks."""
        sides = set()
        for fill in fills:
            if (order := self._shadow.find(fill.order)) is not None:
                sides.add(order.buy)
            elif fill.has_side:
                sides.add(fill.buy)
        return sides == {True}

    def _rests_at(self, number: int, trade: _Trade) -> bool:
        """An aggressor that was repriced has a fill too, and is still shown at its old price."""
        order = self._shadow.find(number)
        return order is not None and order.buy == trade.buy and order.price == trade.message.price

    def _execute(self, trade: _Trade, hit: set[int]) -> None:
        summary, message = self._summary, trade.message
        summary.recorded_volume += message.qty
        names_an_order = bool(trade.fills) or (message.has_side and message.order != 0)
        is_shown = any(self._rests_at(fill.order, trade) for fill in trade.fills)
        is_on_the_grid = is_shown or (
            0 < message.price <= MAX_PRICE_NANOS and message.price % self._ticks.tick_nanos() == 0
        )
        if not (message.qty and names_an_order and is_on_the_grid):
            summary.hidden_volume += message.qty
            return
        filled: dict[int, int] = {}
        for fill in trade.fills:
            filled[fill.order] = filled.get(fill.order, 0) + fill.qty
        takes: Takes = []
        wanted = message.qty
        for number, qty in filled.items():
            order = self._shadow.find(number)
            if wanted and qty and order and number in hit and self._rests_at(number, trade):
                takes.append((order, min(qty, order.left, wanted)))
                wanted -= takes[-1][1]
        summary.crosses += not message.has_side and sum(filled.values()) > message.qty
        late = self._shadow.execute(trade.buy, message.price, message.qty, takes)
        summary.executions_out_of_turn += late
