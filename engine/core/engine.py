"""The state machine. `apply` takes a command and a time; `take_events` gives what came of them."""

from collections.abc import Callable
from heapq import heapify, heappop
from typing import Final

from engine.core import account_admin, auto_cancel, entry, reserves, room
from engine.core.accounts import Account
from engine.core.book import Order
from engine.core.context import DEAD_MAN, EXPIRY, NEVER, Context
from engine.core.liquidation import Liquidator
from engine.core.market import Market
from engine.core.markets import MarketRegistry
from engine.core.mechanisms.mechanism import Mechanism
from protocol.errors import Refused
from protocol.journal import commands
from protocol.journal.commands import Amend, Cancel, CancelAll, Command, Place, Reject
from protocol.journal.events import AllCancelled, Event, Noted, Rejected

# Compiled code looks an imported name up at every use, but not a final one.
_PLACE: Final = Place
_CANCEL: Final = Cancel
_SPARE_TIMERS: Final = 1024


class Engine:
    def __init__(self, find_mechanism: Callable[[str], Callable[[Market], Mechanism]]) -> None:
        self.context = Context()
        self.registry = MarketRegistry(self.context, find_mechanism)
        self.liquidator = Liquidator(self.registry)
        self.markets = self.registry.markets
        self.mechanisms = self.registry.mechanisms
        self._timers_kept = 0

    def apply(self, command: Command, now_us: int) -> None:
        """Fires the timers due by `now_us`, then runs the command and its cascade."""
        context = self.context
        if context.earliest_us <= now_us or len(context.timers) > self._timers_kept:
            self._fire_timers(now_us, command.catch_up if type(command) is commands.Tick else 0)
        context.now_us = max(context.now_us, now_us)
        if type(command) is _PLACE:
            self._place(command)
        elif type(command) is _CANCEL:
            self._cancel(command)
        elif type(command) is Amend:
            self._amend(command)
        elif type(command) is CancelAll:
            self._cancel_all(command)
        elif type(command) is Reject:
            account = context.accounts[command.account]
            why = (command.code, command.message, command.retry_s)
            self._reject(account, command.id, command.request, *why)
        elif type(command) is commands.Note:
            context.events.append(Noted(context.now_us, command.account, command.note))
        else:
            self._operate(command)
        self.liquidator.settle()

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

    def gateways(self) -> list[str]:
        """Those that have connections with `cancel_on_disconnect`."""
        return sorted({gateway for _, gateway, _ in self.context.tethers})

    def next_timer_us(self) -> int | None:
        """When the engine next needs a `Tick`, if no other command comes first."""
        context = self.context
        while context.timers and not self._counts(context.timers[0]):
            heappop(context.timers)
        context.earliest_us = context.timers[0][0] if context.timers else NEVER
        return context.earliest_us if context.timers else None

    def _operate(self, command: Command) -> None:
        registry = self.registry
        if isinstance(command, commands.SetMarket):
            registry.declare(command.settings, command.seed, command.currency)
        elif isinstance(command, commands.ChangeMarket):
            registry.change(command.market, command.settings)
        elif isinstance(command, commands.Clear):
            self.mechanisms[command.market].on_clear()
        elif isinstance(command, commands.Halt):
            registry.halt(command.market, "operator", command.duration_us)
        elif isinstance(command, commands.Resume):
            registry.resume(command.market)
        elif isinstance(command, commands.SetAccount):
            account_admin.set_account(registry, command)
        elif isinstance(command, commands.Deposit):
            account_admin.deposit(self.context, command)
        elif isinstance(command, commands.Kill):
            account_admin.kill(registry, command)
        elif isinstance(command, commands.Withdraw):
            orders = list(self.context.accounts[command.account].orders.values())
            registry.cancel(orders, command.reason)
        elif isinstance(command, commands.RenewReserves):
            for account in self.context.roster:
                account_admin.renew_reserves(registry, account, reserves.least_free(account))
        elif isinstance(command, commands.SetDeadMan):
            auto_cancel.set_dead_man(self.context, command)
        elif isinstance(command, commands.Tether):
            auto_cancel.tether(registry, command)
        elif isinstance(command, commands.ForgetGateway):
            auto_cancel.forget_gateway(registry, command)
        elif isinstance(command, commands.Retire):
            registry.retire(command.markets)
        elif isinstance(command, commands.Remember):
            instrument = self.context.instruments.get(command.symbol)
            venues = [] if instrument is None else instrument.markets
            for index in venues if command.on_every_venue else venues[:1]:
                self.markets[index].remember(command.key, command.value)
        elif isinstance(command, commands.SetJoinCode):
            room.set_join_code(self.context, command)
        elif isinstance(command, commands.Join):
            room.join(registry, command)
        elif isinstance(command, commands.StartRound):
            room.start_round(registry, command)
        elif isinstance(command, commands.EndRound):
            room.end_round(registry, command.number)

    def _place(self, command: Place) -> None:
        account, conditions = self.context.accounts[command.account], command.conditions
        try:
            mechanism = self.mechanisms[self.registry.index(command.symbol, command.venue)]
            order = entry.check_new(mechanism, account, command, conditions)
        except Refused as refusal:
            self._reject(account, command.id, "new", refusal.code, refusal.message)
        else:
            entry.place(mechanism, account, order, conditions)

    def _cancel(self, command: Cancel) -> None:
        account = self.context.accounts[command.account]
        order = self._open_order(account, command.id, "cancel")
        if order is not None:
            self.markets[order.market].cancel(order, "requested")
            if order.number > 0:
                self.mechanisms[order.market].on_withdrawal()

    def _amend(self, command: Amend) -> None:
        account = self.context.accounts[command.account]
        order = self._open_order(account, command.id, "amend")
        if order is not None:
            mechanism = self.mechanisms[order.market]
            try:
                price, qty, stop = entry.check_amend(mechanism, account, order, command)
            except Refused as refusal:
                self._reject(account, order.id, "amend", refusal.code, refusal.message)
            else:
                entry.amend(mechanism, account, order, price, qty, stop)

    def _cancel_all(self, command: CancelAll) -> None:
        context = self.context
        account = context.accounts[command.account]
        try:
            chosen = self.registry.directory.matching(command.symbol, command.venue)
        except Refused as refusal:
            self._reject(account, command.id, "cancel_all", refusal.code, refusal.message)
            return
        orders = [order for order in account.orders.values() if order.market in chosen]
        if command.own:
            orders = [order for order in orders if order.tether == command.tether]
        count = self.registry.cancel(orders, "cancel_all")
        if command.id:
            seq = context.next_seq(account)
            context.events.append(
                AllCancelled(context.now_us, account.name, seq, command.id, count)
            )

    def _open_order(self, account: Account, order_id: str, request: str) -> Order | None:
        order = account.orders.get(order_id)
        if order is None:
            why = "it has filled or been cancelled"
            if not account.has_used(order_id):
                why = "this account has placed none by that id"
            message = f"unknown order {repr(order_id)}: {why}"  # noqa: RUF010 (mypyc's !r is slow)
            self._reject(account, order_id, request, "unknown_order", message)
        elif order.closure:
            message = "an order that closes a position is the exchange's own"
            self._reject(account, order_id, request, "closing", message)
            return None
        return order

    def _reject(
        self, account: Account, id: str, request: str, code: str, message: str, retry_s: int = 0
    ) -> None:
        context = self.context
        seq = context.next_seq(account)
        context.events.append(
            Rejected(context.now_us, account.name, seq, id, request, code, message, retry_s)
        )

    def _counts(self, timer: tuple[int, int, int, int]) -> bool:
        due_us, kind, index, number = timer
        if kind == DEAD_MAN:
            return self.context.roster[number].dead_man_us == due_us
        market = self.markets[index]
        return number in market.expiring if kind == EXPIRY else market.timer_us == due_us

    def _fire_timers(self, now_us: int, catch_up: int) -> None:
        context = self.context
        fired: dict[int, int] = {}
        due_us = self.next_timer_us()
        while due_us is not None and due_us <= now_us:
            _, kind, index, number = heappop(context.timers)
            context.now_us = max(context.now_us, due_us)
            market = self.markets[index]
            if kind == EXPIRY:
                market.cancel(market.expiring[number], "expired")
                if number > 0:
                    self.mechanisms[index].on_withdrawal()
            elif kind == DEAD_MAN:
                auto_cancel.fire_dead_man(self.registry, context.roster[number])
            else:
                market.wake_at(None)
                if market.halt is None:
                    self.mechanisms[index].on_timer()
                    fired[index] = fired.get(index, 0) + 1
                    if catch_up and fired[index] >= catch_up:
                        market.skip_periods(now_us)
                else:
                    self.registry.resume(index)
            self.liquidator.settle()
            due_us = self.next_timer_us()
        self.drop_dead_timers()

    def drop_dead_timers(self) -> None:
        context = self.context
        if len(context.timers) > self._timers_kept:
            context.timers = [timer for timer in context.timers if self._counts(timer)]
            heapify(context.timers)
            self._timers_kept = 2 * len(context.timers) + _SPARE_TIMERS
