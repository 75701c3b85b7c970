"""Follows some accounts' orders, from the requests that arrive and the events that they cause.

Prices here are nanos for a unit. A time that is not known, or has not come, is None.
"""

from contextlib import suppress
from typing import Any, Final

from engine.core.engine import Engine
from lab.debrief.queues import Queues
from lab.debrief.quotes import NO_TOP, Quotes, Top
from protocol.errors import Refused
from protocol.journal import events
from protocol.journal.commands import Amend, Cancel, CancelAll, Command, Place
from protocol.money import exact_nanos

_OPEN: Final = "open"


class OrderLife:
    def __init__(self, account: str, id: str, market: int, buy: bool, nanos: int, qty: int) -> None:
        self.account = account
        self.id = id
        self.market = market  # -1 if the order named none that exists.
        self.buy = buy
        self.nanos = nanos
        self.qty = qty
        self.tif = "gtc"
        self.stop_nanos = 0
        self.is_closure = False
        self.serial = 0
        self.place = 0
        self.sent_us: int | None = None
        self.knew_us: int | None = None  # Its sender had seen the market as it was then.
        self.arrived_us: int | None = None
        self.queued_us: int | None = None  # When it last went to the back of a queue.
        self.ended_us: int | None = None
        self.top: Top = NO_TOP  # Just before it was last queued, or else arrived.
        self.ahead: int | None = None
        self.better: int | None = None
        self.ahead_at_end: int | None = None
        self.amends = 0
        self.filled = 0
        self.fate = _OPEN
        self.reason = ""
        self.late_request = ""  # The first one to withdraw it that came after a fill.
        self.late_request_us: int | None = None


class Execution:
    """One side of a trade."""

    def __init__(self, order: OrderLife, ts_us: int, trade_id: int, nanos: int, qty: int) -> None:
        self.order = order
        self.ts_us = ts_us
        self.trade_id = trade_id
        self.nanos = nanos
        self.qty = qty
        self.top: Top = NO_TOP  # Just before the request or the auction that led to it.
        self.liquidity = ""
        self.fee_nanos = 0
        self.counterparty = ""
        self.raced_by = ""  # The request that would have prevented it, sent in ignorance of it.
        self.late_us: int | None = None


class _Account:
    def __init__(self) -> None:
        self.orders: dict[str, OrderLife] = {}
        self.coming: dict[str, list[Place]] = {}  # Sent, and neither accepted nor rejected.
        # The fills of resting orders, as cancels name them. One that is known to be raced may go.
        self.fills_by_id: dict[str, list[Execution]] = {}
        self.fills_by_market: dict[int, list[Execution]] = {}


class OrderLog:
    """Unless it `keeps_all`, it drops each resting order that ends without a fill."""

    def __init__(
        self, engine: Engine, quotes: Quotes, accounts: list[str], keeps_all: bool
    ) -> None:
        self.orders: list[OrderLife] = []
        self.fills: list[Execution] = []
        self.queues = Queues(engine)
        self._engine = engine
        self._quotes = quotes
        self._accounts = {name: _Account() for name in accounts}
        self._keeps_all = keeps_all

    def follows(self, account: str) -> bool:
        return account in self._accounts

    def adopt(self) -> None:
        """Takes up the orders that are open as the log begins, for the sake of their fills."""
        for name, account in self._accounts.items():
            owner = self._engine.context.accounts.get(name)
            for each in [] if owner is None else list(owner.orders.values()):
                nanos = each.price * self._engine.markets[each.market].tick_nanos
                order = OrderLife(name, each.id, each.market, each.buy, nanos, each.qty)
                order.place, order.filled = each.place, each.qty - each.left
                order.tif, order.is_closure = each.tif, each.closure
                account.orders[each.id] = order

    def expect(self, place: Place) -> None:
        """Call it when a new order is sent, or at any time before its events."""
        if (account := self._accounts.get(place.account)) is not None:
            account.coming.setdefault(place.id, []).append(place)

    def arrive(self, command: Command, now_us: int) -> None:
        """Finds the fills that a cancel or an amend has come too late for."""
        if not (type(command) is Cancel or type(command) is CancelAll or type(command) is Amend):
            return
        request: Any = command
        if (account := self._accounts.get(request.account)) is None:
            return
        word = "amend" if type(command) is Amend else "cancel"
        knew_us: int = now_us if request.sent_us < 0 else request.sent_us - request.age_us
        if isinstance(command, CancelAll):
            for market, fills in account.fills_by_market.items():
                where = self._engine.markets[market].settings
                if command.symbol in ("", where.symbol) and command.venue in ("", where.venue):
                    _race(fills, word, knew_us, now_us)
            return
        named = account.orders.get(request.id)
        if named is not None and named.fate == "filled":
            _came_late(named, word, now_us)
        own = account.fills_by_id.get(request.id)
        if own and (not isinstance(command, Amend) or _withdraws(command, own[-1].order)):
            _race(own, word, knew_us, now_us)

    def add(self, happened: list[events.Event]) -> None:
        """The engine must have got just as far as these, and the quotes must not have seen them."""
        self.queues.look(happened)
        for event in happened:
            if type(event) is events.Accepted:
                if (account := self._accounts.get(event.account)) is not None:
                    self._accept(account, event)
            elif type(event) is events.Cancelled:
                if (account := self._accounts.get(event.account)) is not None:
                    self._cancel(account, event)
            elif type(event) is events.Traded:
                self._fill(event, True)
                self._fill(event, False)
            elif type(event) is events.Amended:
                if (order := self._find(event.account, event.id)) is not None:
                    self._amend(order, event)
            elif type(event) is events.Triggered:
                if (order := self._find(event.account, event.id)) is not None:
                    self._join_queue(order, event.number, event.ts_us)
            elif type(event) is events.Rejected and event.request == "new":
                self._reject(event)

    def close(self) -> None:
        for account in self._accounts.values():
            for order in account.orders.values():
                if order.fate == _OPEN and order.ahead is not None:
                    order.ahead_at_end = self._queue(order)[0]
            for waiting in account.coming.values():
                self.orders.extend([self._sent(place, -1) for place in waiting])
            account.coming.clear()

    def _find(self, name: str, id: str) -> OrderLife | None:
        account = self._accounts.get(name)
        return None if account is None else account.orders.get(id)

    def _expected(self, account: _Account, id: str, market: int) -> OrderLife | None:
        waiting = account.coming.get(id)
        if waiting is None:
            return None
        if len(waiting) == 1:
            del account.coming[id]
        return self._sent(waiting.pop(0), market)

    def _sent(self, place: Place, market: int) -> OrderLife:
        """`market` is -1 where no event has named it."""
        if market < 0:
            with suppress(Refused):
                market = self._engine.registry.index(place.symbol, place.venue)
        order = OrderLife(place.account, place.id, market, place.buy, place.price_nanos, place.qty)
        order.tif, order.fate = place.tif, "in_flight"
        if place.sent_us >= 0:
            order.sent_us, order.knew_us = place.sent_us, place.sent_us - place.age_us
        return order

    def _accept(self, account: _Account, event: events.Accepted) -> None:
        order = None if event.closure else self._expected(account, event.id, event.market)
        if order is None:
            nanos = event.price * self._engine.markets[event.market].tick_nanos
            order = OrderLife(event.account, event.id, event.market, event.buy, nanos, event.qty)
        order.tif, order.fate, order.arrived_us = event.tif, _OPEN, event.ts_us
        order.serial, order.is_closure = event.seq, event.closure
        order.top = self._quotes.top(event.market)
        if event.conditions is not None:
            order.stop_nanos = event.conditions.stop_nanos
        if event.number > 0:
            self._join_queue(order, event.number, event.ts_us)
        account.orders[event.id] = order
        if self._keeps_all or order.tif != "gtc":
            self.orders.append(order)

    def _reject(self, event: events.Rejected) -> None:
        if (account := self._accounts.get(event.account)) is None:
            return
        order = self._expected(account, event.id, -1)
        if order is None:  # The gateway could not read it.
            order = OrderLife(event.account, event.id, -1, False, 0, 0)
        order.arrived_us = order.ended_us = event.ts_us
        order.top = self._quotes.top(order.market)
        order.fate, order.reason = "rejected", f"{event.code}: {event.message}"
        if self._keeps_all:
            self.orders.append(order)

    def _amend(self, order: OrderLife, event: events.Amended) -> None:
        order.nanos = event.price * self._engine.markets[event.market].tick_nanos
        order.qty, order.stop_nanos = event.qty, event.stop_nanos or order.stop_nanos
        order.amends += 1
        if event.number > 0 and event.place != order.place:
            self._join_queue(order, event.place, event.ts_us)

    def _cancel(self, account: _Account, event: events.Cancelled) -> None:
        if (order := account.orders.pop(event.id, None)) is not None:
            order.fate, order.reason, order.ended_us = "cancelled", event.reason, event.ts_us
            if order.ahead is not None:
                order.ahead_at_end = self._queue(order)[0]

    def _fill(self, trade: events.Traded, buy: bool) -> None:
        name, id = (trade.buyer, trade.buy_id) if buy else (trade.seller, trade.sell_id)
        if (account := self._accounts.get(name)) is None:
            return
        order = account.orders[id]
        nanos = trade.price * self._engine.markets[trade.market].tick_nanos
        fill = Execution(order, trade.ts_us, trade.trade_id, nanos, trade.qty)
        is_taker = trade.taker == ("buy" if buy else "sell")
        fill.liquidity = "taker" if is_taker else "maker" if trade.taker else "auction"
        fill.counterparty = trade.seller if buy else trade.buyer
        fill.top = self._quotes.top(trade.market)
        if fee := trade.buy_fee if buy else trade.sell_fee:
            fill.fee_nanos = exact_nanos(fee)
        self.fills.append(fill)
        if not is_taker:
            account.fills_by_id.setdefault(id, []).append(fill)
            account.fills_by_market.setdefault(trade.market, []).append(fill)
        order.filled += trade.qty
        if not (trade.buy_left if buy else trade.sell_left):
            order.fate, order.ended_us = "filled", trade.ts_us

    def _join_queue(self, order: OrderLife, place: int, now_us: int) -> None:
        order.place, order.queued_us, order.top = place, now_us, self._quotes.top(order.market)
        if self._keeps_all and order.tif == "gtc" and order.nanos:
            order.ahead, order.better = self._queue(order)

    def _queue(self, order: OrderLife) -> tuple[int, int]:
        """The quantity that came before it at its price, and the quantity at better prices."""
        market = self._engine.markets[order.market]
        price = order.nanos // market.tick_nanos
        return self.queues.before(order.market, order.buy, price, order.place)


def _withdraws(amend: Amend, order: OrderLife) -> bool:
    nanos, qty = amend.price_nanos, amend.qty
    retreats = nanos > 0 and (nanos < order.nanos if order.buy else nanos > order.nanos)
    return retreats or (qty is not None and qty < order.qty)


def _race(fills: list[Execution], request: str, knew_us: int, now_us: int) -> None:
    """Marks those that the request's sender could not know of, and takes them out of the list."""
    too_new = []
    while fills and fills[-1].ts_us > knew_us:
        fill = fills.pop()
        if fill.order.queued_us == now_us:
            too_new.append(fill)
        elif not fill.raced_by:
            fill.raced_by, fill.late_us = request, now_us - fill.ts_us
            _came_late(fill.order, request, now_us)
    fills.extend(reversed(too_new))


def _came_late(order: OrderLife, request: str, now_us: int) -> None:
    if order.late_request_us is None:
        order.late_request, order.late_request_us = request, now_us
