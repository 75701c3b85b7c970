"""The state machine. `apply` takes a command and a time; `take_events` gives what came of them."""

from collections.abc import Callable
from heapq import heapify, heappop
from typing import Final

from msgspec import structs

from engine.core import entry
from engine.core.accounts import Account
from engine.core.book import Order
from engine.core.context import EXPIRY, NEVER, Context
from engine.core.market import Market
from engine.core.mechanism import Mechanism
from protocol.commands import (
    Amend,
    Cancel,
    CancelAll,
    Clear,
    Command,
    Place,
    Reject,
    SetAccount,
    SetMarket,
)
from protocol.directory import Directory
from protocol.errors import Refused, TickyardError
from protocol.events import AccountSet, AllCancelled, Event, MarketSet, Rejected

_SPARE_TIMERS: Final = 1024


class Engine:
    def __init__(self, find_mechanism: Callable[[str], Callable[[Market], Mechanism]]) -> None:
        self.context = Context()
        self.markets: list[Market] = []
        self.mechanisms: list[Mechanism] = []
        self._find_mechanism = find_mechanism
        self._directory: Directory[int] = Directory()
        self._without_venue: dict[str, int] = {}  # Spares most orders the uncompiled directory.
        self._timers_kept = 0

    def apply(self, command: Command, now_us: int) -> None:
        """Fires the timers due by `now_us`, then runs the command. Time never goes back."""
        context = self.context
        if context.earliest_us <= now_us or len(context.timers) > self._timers_kept:
            self._fire_timers(now_us)
        context.now_us = max(context.now_us, now_us)
        if type(command) is Place:
            self._place(command)
        elif type(command) is Cancel:
            self._cancel(command)
        elif type(command) is Amend:
            self._amend(command)
        elif type(command) is CancelAll:
            self._cancel_all(command)
        elif type(command) is Reject:
            refusal = Refused(command.code, command.message)
            self._reject(context.accounts[command.account], command.id, command.request, refusal)
        elif type(command) is Clear:
            self.mechanisms[command.market].on_clear()
        elif type(command) is SetMarket:
            self._set_market(command)
        elif type(command) is SetAccount:
            self._set_account(command)

    def take_events(self) -> list[Event]:
        events = self.context.events
        self.context.events = []
        return events

    def take_changed(self) -> list[Account]:
        """The accounts that have changed since this was last asked."""
        changed = self.context.changed
        self.context.changed = []
        for account in changed:
            account.changed = False
        return changed

    def next_timer_us(self) -> int | None:
        """When the engine next needs a `Tick`, if no other command comes first."""
        context = self.context
        while context.timers and not self._counts(context.timers[0]):
            heappop(context.timers)
        context.earliest_us = context.timers[0][0] if context.timers else NEVER
        return context.earliest_us if context.timers else None

    def install_market(self, rules: MarketSet) -> Mechanism:
        if rules.market == len(self.markets):
            self.markets.append(Market(self.context, rules))
            self._directory.add(rules.settings.symbol, rules.settings.venue, rules.market)
            self._without_venue.clear()
        market = self.markets[rules.market]
        market.set_rules(rules)
        mechanism = self._find_mechanism(rules.settings.mode)(market)
        self.mechanisms[rules.market : rules.market + 1] = [mechanism]
        return mechanism

    def install_account(self, terms: SetAccount) -> Account:
        account = self.context.accounts.get(terms.name)
        if account is None:
            account = Account(terms)
            self.context.accounts[terms.name] = account
        account.set_terms(terms)
        return account

    def _place(self, command: Place) -> None:
        account = self.context.accounts[command.account]
        try:
            mechanism = self.mechanisms[self._index(command.symbol, command.venue)]
            order = entry.check_new(mechanism, account, command)
        except Refused as refusal:
            self._reject(account, command.id, "new", refusal)
        else:
            entry.place(mechanism, account, order)

    def _index(self, symbol: str, venue: str) -> int:
        if venue:
            return self._directory.find(symbol, venue)
        index = self._without_venue.get(symbol)
        if index is None:
            index = self._directory.find(symbol, None)
            self._without_venue[symbol] = index
        return index

    def _cancel(self, command: Cancel) -> None:
        account = self.context.accounts[command.account]
        order = self._open_order(account, command.id, "cancel")
        if order is not None:
            self.markets[order.market].cancel(order, "requested")
            self.mechanisms[order.market].on_withdrawal()

    def _amend(self, command: Amend) -> None:
        account = self.context.accounts[command.account]
        order = self._open_order(account, command.id, "amend")
        if order is not None:
            mechanism = self.mechanisms[order.market]
            try:
                price, qty = entry.check_amend(mechanism, account, order, command)
            except Refused as refusal:
                self._reject(account, order.id, "amend", refusal)
            else:
                entry.amend(mechanism, account, order, price, qty)

    def _cancel_all(self, command: CancelAll) -> None:
        context = self.context
        account = context.accounts[command.account]
        try:
            chosen = self._directory.matching(command.symbol, command.venue)
        except Refused as refusal:
            self._reject(account, command.id, "cancel_all", refusal)
            return
        orders = [order for order in account.orders.values() if order.market in chosen]
        orders.sort(key=lambda order: (order.market, order.number))
        for order in orders:
            self.markets[order.market].cancel(order, command.reason)
        for index in sorted({order.market for order in orders}):
            self.mechanisms[index].on_withdrawal()
        if command.id:
            seq = context.next_seq(account)
            context.events.append(
                AllCancelled(context.now_us, account.name, seq, command.id, len(orders))
            )

    def _open_order(self, account: Account, order_id: str, request: str) -> Order | None:
        order = account.orders.get(order_id)
        if order is None:
            why = "it has filled or been cancelled"
            if not account.has_used(order_id):
                why = "this account has placed none by that id"
            refusal = Refused("unknown_order", f"unknown order {order_id!r}: {why}")
            self._reject(account, order_id, request, refusal)
        return order

    def _reject(self, account: Account, order_id: str, request: str, refusal: Refused) -> None:
        context = self.context
        seq = context.next_seq(account)
        context.events.append(
            Rejected(
                context.now_us, account.name, seq, order_id, request, refusal.code, refusal.message
            )
        )

    def _set_market(self, command: SetMarket) -> None:
        settings, index = command.settings, len(self.markets)
        for market in self.markets:
            if (market.settings.symbol, market.settings.venue) == (settings.symbol, settings.venue):
                if market.settings == settings and market.rules.seed == command.seed:
                    return
                if market.settings.tick != settings.tick:
                    raise TickyardError(
                        f"{settings.symbol} has traded with a tick of {market.settings.tick:f}, "
                        f"which cannot change to {settings.tick:f}"
                    )
                index = market.index
                self.mechanisms[index].on_clear()
        rules = MarketSet(self.context.now_us, index, settings, command.seed, False, "orders")
        mechanism = self.install_market(rules)
        rules.sealed = mechanism.sealed
        rules.transparency = mechanism.transparency
        mechanism.market.sealed = mechanism.sealed
        self.context.events.append(rules)
        mechanism.market.start_batch()

    def _set_account(self, terms: SetAccount) -> None:
        known = self.context.accounts.get(terms.name)
        if known is not None:
            terms = structs.replace(terms, cash=known.terms.cash)
            if terms == known.terms:
                return
        self.context.touch(self.install_account(terms))
        self.context.events.append(AccountSet(self.context.now_us, terms))

    def _counts(self, timer: tuple[int, int, int, int]) -> bool:
        due_us, kind, index, number = timer
        market = self.markets[index]
        return number in market.expiring if kind == EXPIRY else market.timer_us == due_us

    def _fire_timers(self, now_us: int) -> None:
        context = self.context
        due_us = self.next_timer_us()
        while due_us is not None and due_us <= now_us:
            _, kind, index, number = heappop(context.timers)
            context.now_us = max(context.now_us, due_us)
            market = self.markets[index]
            if kind == EXPIRY:
                market.cancel(market.expiring[number], "expired")
                self.mechanisms[index].on_withdrawal()
            else:
                market.wake_at(None)
                self.mechanisms[index].on_timer()
            due_us = self.next_timer_us()
        if len(context.timers) > self._timers_kept:
            context.timers = [timer for timer in context.timers if self._counts(timer)]
            heapify(context.timers)
            self._timers_kept = 2 * len(context.timers) + _SPARE_TIMERS
