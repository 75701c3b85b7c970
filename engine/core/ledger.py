"""One market's state, and the few ways in which it changes.

Matching and recovery both go through these methods, which is why they agree. Nothing here decides
anything or emits an event.
"""

from typing import Final

from engine.core.accounts import Account, Position
from engine.core.arithmetic import times
from engine.core.book import Book, Order
from engine.core.context import EXPIRY, MECHANISM, Context
from engine.core.fees import HOUSE, Fees
from engine.core.stops import Stops
from protocol.journal.commands import Conditions
from protocol.journal.events import CallChanged, HaltChanged, MarketSet
from protocol.journal.ranks import rank_of
from protocol.money import MAX_PRICE_NANOS, NANOS, exact_nanos, per_lot, price_nanos
from protocol.settings.fees import fees_of

_LASTING: Final = ("breaker.", "value.", "scenario.")


class Ledger:
    def __init__(self, context: Context, rules: MarketSet) -> None:
        self.context = context
        self.index = rules.market
        self.instrument = context.instrument(rules.settings.symbol)
        self.instrument.markets.append(self.index)
        self.tick_nanos = price_nanos(rules.settings.tick)
        self.instrument.lot_nanos = rules.settings.lot_nanos()
        self.lot_tick_nanos = per_lot(self.tick_nanos, self.instrument.lot_nanos)
        self.book = Book()
        self.stops = Stops()
        self.reduce_only_orders = 0
        self.last_number = 0
        self.batch = 0
        self.first_price = 0
        self.last_price = 0
        self.volume = 0
        self.trades = 0
        self.closure_volume = 0
        self.call: CallChanged | None = None
        self.halt: HaltChanged | None = None
        self.timer_us: int | None = None
        self.memory: dict[str, int] = {}
        self.sealed = False
        self.holds_auctions = False
        self.transparency = "orders"
        self.shown_number = 0
        self.shown_as: dict[int, Order] = {}
        self.expiring: dict[int, Order] = {}
        self.fleeting: dict[int, Order] = {}  # Resting orders that last for one auction.
        self.budgets: dict[int, int] = {}  # What each order for an amount may still trade.
        self.set_rules(rules)

    def set_rules(self, rules: MarketSet) -> None:
        self.rules = rules
        self.settings = rules.settings
        if rules.sealed != self.sealed:
            self.shown_number = self.last_number
            self.shown_as.clear()
        self.sealed = rules.sealed
        self.transparency = rules.transparency
        self.lowest_nanos, self.highest_nanos = rules.settings.band_nanos()
        self.dearest_nanos = min(
            MAX_PRICE_NANOS, MAX_PRICE_NANOS * NANOS // self.instrument.lot_nanos
        )
        self.highest_nanos = min(self.highest_nanos, self.dearest_nanos)
        least = rules.settings.min_notional
        self.least_nanos = 0 if least is None else exact_nanos(least)
        self.fees = Fees(fees_of(rules.settings))
        self.instrument.base = rules.settings.base or ""
        self.context.currency = rules.currency or self.context.currency
        self.is_cda = rules.settings.mode == "cda"
        self.band_share = rules.settings.band_share_nanos()
        # The old mechanism's timer and memory go with it. Those of a halt, a breaker, a
        # public value and the scenario stay.
        if self.halt is None:
            self.timer_us = None
        self.memory = {key: n for key, n in self.memory.items() if key.startswith(_LASTING)}

    def nanos(self, ticks: int) -> int:
        """The price of one lot."""
        return times(ticks, self.lot_tick_nanos)

    def account_of(self, order: Order) -> Account:
        return self.context.accounts[order.account]

    def position_of(self, order: Order) -> Position:
        return self.account_of(order).position(self.instrument)

    def most_fee(self, account: Account, order: Order, nanos: int) -> int:
        """The most that one lot of an order can cost at this price."""
        if not (self.fees.any or account.fees.any):
            return 0
        # Anywhere else, even an order that is post-only may end up in an auction.
        only_makes = order.post_only and self.is_cda and self.halt is None
        return self.fees.most(account.fees, nanos, only_makes)

    def hold_at(self, account: Account, order: Order, nanos: int, fee: int) -> None:
        """Changes what buying power counts each lot of an open order at."""
        position = account.position(self.instrument)
        position.hold(order, -order.left)
        order.held_nanos, order.fee_held = nanos, fee
        position.hold(order, order.left)

    def renew_fee(self, account: Account, order: Order) -> bool:
        """Sets an open order's fee aside by today's rules. Returns whether that changed it."""
        fee = self.most_fee(account, order, order.held_nanos)
        if fee == order.fee_held:
            return False
        self.hold_at(account, order, order.held_nanos, fee)
        return True

    def enter(self, account: Account, order: Order, conditions: Conditions | None) -> None:
        """Makes an accepted order open. It is not in the book yet."""
        if conditions is not None and conditions.worth_nanos:
            self.budgets[order.number] = conditions.worth_nanos
        if order.number > 0:
            self.last_number = order.number
        else:
            self.stops.last_number = order.number
        self._value(account, order)
        account.use(order.id)
        self.register(account, order)

    def register(self, account: Account, order: Order) -> None:
        account.orders[order.id] = order
        position = account.position(self.instrument)
        position.hold(order, order.left)
        if order.closure:
            position.closure = order
        if order.expires_us:
            self._expire(order)
        if order.reduce_only:
            position.reduce_only.append(order)
            self.reduce_only_orders += 1
        if order.number < 0:
            self.stops.add(order)

    def wake(self, account: Account, order: Order) -> None:
        """Makes a stop an ordinary order that has just arrived. It is not in the book yet."""
        del self.stops.waiting[order.number]
        self.expiring.pop(order.number, None)
        self.last_number += 1
        order.number = order.place = self.last_number
        if order.expires_us:
            self._expire(order)
        position = account.position(self.instrument)
        position.hold(order, -order.left)
        self._value(account, order)
        position.hold(order, order.left)

    def rest(self, order: Order) -> None:
        """Puts an order at the back of its price's queue."""
        if order.left and order.level is None and order.number > 0:
            order.batch = self.batch
            self.book.side(order.buy).add(order)
            if order.ahead is not None and order.ahead.place > order.place:
                self._overtake_later(order)
            if order.tif != "gtc":
                self.fleeting[order.number] = order

    def shrink(self, account: Account, order: Order, qty: int) -> None:
        self._keep_shown(order)
        self.book.reduce(order, qty)
        position = account.position(self.instrument)
        position.hold(order, -qty)
        if not order.left:
            del account.orders[order.id]
            if order.expires_us:
                del self.expiring[order.number]
            if order.closure:
                position.closure = None
                self.context.review(account)
            if self.fleeting:
                self.fleeting.pop(order.number, None)
            if self.budgets:
                self.budgets.pop(order.number, None)
            if order.reduce_only:
                position.reduce_only.remove(order)
                self.reduce_only_orders -= 1
            if order.number < 0:
                del self.stops.waiting[order.number]

    def fill(self, account: Account, order: Order, price: int, qty: int) -> None:
        if self.budgets and order.number in self.budgets:
            self.budgets[order.number] -= times(self.nanos(price), qty)
        self.shrink(account, order, qty)
        signed = qty if order.buy else -qty
        position = account.position(self.instrument)
        self.context.book_trade(account, position, signed, self.nanos(price))
        if position.reduce_only:
            self.context.outgrown.append(position)

    def charge(self, account: Account, nanos: int) -> None:
        """Moves a fee to the house, or a rebate from it."""
        house = self.context.accounts[HOUSE]
        account.cash -= nanos
        account.position(self.instrument).fees += nanos
        house.cash += nanos
        house.position(self.instrument).fees -= nanos
        self.context.touch(house)

    def print_trade(self, price: int, qty: int, closure: bool) -> None:
        self.first_price = self.first_price or price
        self.last_price = price
        self.instrument.mark = self.nanos(price)
        self.instrument.marked_by = self.index
        printed = self.context.printed
        if not printed or printed[-1] != self.index:
            printed.append(self.index)
        if closure:
            self.closure_volume += qty
        self.volume += qty
        self.trades += 1
        if self.stops.waiting:
            self.stops.see(price)

    def revise(self, account: Account, order: Order, price: int, qty: int, stop: int) -> bool:
        """Applies an amend. Returns whether the order lost its place, and so left the book."""
        if price == order.price and qty <= order.qty and not stop:
            self.shrink(account, order, order.qty - qty)
            order.qty = qty
            return False
        self._keep_shown(order)
        position = account.position(self.instrument)
        position.hold(order, -order.left)
        self.book.side(order.buy).remove(order)
        if order.number > 0:
            self.last_number += 1
            order.place = self.last_number
        elif stop != order.stop_price:
            order.stop_price = stop
            self.stops.add(order)
        order.left += qty - order.qty
        order.qty = qty
        order.price = price
        order.rank = rank_of(order.buy, price)
        if price or stop:
            self._value(account, order)
        position.hold(order, order.left)
        return order.number > 0

    def set_timer(self, due_us: int | None) -> None:
        self.timer_us = due_us
        if due_us is not None:
            self.context.schedule(due_us, MECHANISM, self.index, 0)

    def open_batch(self, first: Order | None) -> None:
        self.batch += 1
        if first is not None:
            first.batch = self.batch
        self.shown_number = self.last_number
        self.shown_as.clear()

    def _value(self, account: Account, order: Order) -> None:
        """Sets what buying power counts each lot of an order at."""
        ticks = order.price or (order.stop_price if order.number < 0 else 0)
        order.held_nanos = self.nanos(ticks) or self.instrument.mark
        if self.fees.any or account.fees.any:
            order.fee_held = self.most_fee(account, order, order.held_nanos)

    def _expire(self, order: Order) -> None:
        self.expiring[order.number] = order
        self.context.schedule(order.expires_us, EXPIRY, self.index, order.number)

    def _overtake_later(self, order: Order) -> None:
        """The house may have quoted at this price while the order was still being matched."""
        side, later = self.book.side(order.buy), []
        ahead = order.ahead
        while ahead is not None and ahead.place > order.place:
            later.append(ahead)
            ahead = ahead.ahead
        for quote in reversed(later):
            side.remove(quote)
            side.add(quote)

    def _keep_shown(self, order: Order) -> None:
        # Without this, a restart between two clears would show what the sealed book has hidden.
        is_shown = self.sealed and 0 < order.number <= self.shown_number
        if is_shown and order.number not in self.shown_as:
            self.shown_as[order.number] = order.copy()
