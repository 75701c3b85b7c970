"""The gateway: hands each committed event to the traders whom it concerns."""

from collections import Counter
from typing import Any

from engine.port import Batch, EnginePort, Query, ask, submit
from gateway.changes import change_of
from gateway.lag import LagWatch
from gateway.liquidations import Liquidations
from gateway.outage import Outage
from gateway.profits import EVERY_US, ProfitHistory
from gateway.reports import Reporter, by_account
from gateway.tracing import Tracing
from gateway.trader import Trader
from protocol.api.risk import Answer, Question
from protocol.errors import Refused, unknown
from protocol.journal.commands import Command, SetAccount
from protocol.journal.events import (
    Accepted,
    AccountSet,
    Cancelled,
    Declined,
    Deposited,
    Event,
    KillSet,
    MarginCalled,
    MarketSet,
    PositionClosed,
    Rejected,
    RoundEnded,
    RoundStarted,
    TetherSet,
    Traded,
)
from protocol.journal.notices import BotSet, Notice, ValueSet
from protocol.journal.room import ROOM_EVENTS, RoomState
from protocol.journal.state import State
from protocol.live.faults import Faults
from protocol.live.metrics import Metrics
from protocol.network.admission import admit
from protocol.network.keyring import Keyring
from protocol.network.links import Network
from protocol.network.scheduling import Scheduler
from protocol.scenario import Scenario, bot_of

_ROUTINE = {Accepted, Cancelled}


class Gateway:
    def __init__(
        self,
        name: str,
        scenario: Scenario,
        port: EnginePort,
        keys: Keyring,
        network: Network,
        clock: Scheduler,
        metrics: Metrics,
        faults: Faults,
    ) -> None:
        self.name = name
        self.scenario = scenario
        self._metrics = metrics
        self.port = port
        self.keys = keys
        self.network = network
        self.clock = clock
        self.faults = faults
        self.reporter = Reporter()
        self.liquidations = Liquidations()
        self.outage = Outage(port, clock)
        self.switches: dict[str, BotSet] = {}  # The operator's last word on each bot.
        self.numbers: dict[str, int] = {}  # Of the accounts, from 1, in the order of opening.
        self._traders: dict[str, Trader] = {}
        self.kinds = scenario.bot_kinds()  # Bots that have left the scenario are added.
        self.lag = LagWatch(self._traders.values(), set(self.kinds), clock)
        self.room = RoomState()
        self.killed: set[str] = set()
        self.profits = ProfitHistory(self.kinds, self.room.names)

    def trader(self, name: str) -> Trader:
        trader = self._traders.get(name)
        if trader is None:
            if name not in self.network.accounts:
                raise Refused("unknown_account", unknown("account", name, self.network.accounts))
            trader = Trader(
                name, self.port, self.reporter, self.network, self.clock, self.scenario.limits
            )
            self._traders[name] = trader
            if self.faults.trace is not None and self.faults.trace.account == name:
                trader.followers.append(Tracing(self.faults.trace, self.reporter))
        return trader

    def trader_for(self, key: str) -> Trader:
        return self.trader(self.keys.account(key))

    def market(self, symbol: str, venue: str | None) -> int:
        return self.reporter.directory.find(symbol, venue).rules.market

    async def operate(self, command: Command) -> list[Event]:
        async with self.outage.guard():
            events = await submit(self.port, [command])
        for event in events:
            if isinstance(event, Declined):
                raise Refused(event.code, event.message)
        return events

    async def announce(self, *notices: Notice) -> None:
        """Returns once this gateway, at least, has heard them."""
        async with self.outage.guard():
            for notice in notices:
                self.port.broadcast(notice)
            await submit(self.port, ())

    async def ask(self, query: Query, after_change: bool = False) -> Any:
        async with self.outage.guard(changes=after_change):
            return await ask(self.port, query)

    async def what_if(self, question: Question) -> Answer:
        async with self.outage.guard(changes=False):
            return await self.port.what_if(question)

    def check_room(self) -> None:
        if not self.scenario.has_room():
            why = "the scenario has no [room] or [[round]]; start it with --set room.seats=30"
            raise Refused("no_room", why)

    def hides_orders(self) -> bool:
        return any(listing.hidden for listing in self.reporter.directory.matching("", ""))

    def start(self, state: State, history: list[Event]) -> None:
        for market in state.markets:
            self.reporter.list_market(market.rules)
        for account in state.accounts:
            self._admit(account.terms)
        self.room = state.room.copy()
        self.killed = {account.terms.name for account in state.accounts if account.killed}
        self.profits = ProfitHistory(self.kinds, self.room.names)
        self.profits.restore(state)
        self._sample_later()
        self._record(history)
        self.lag.start()

    def on_batch(self, batch: Batch) -> None:
        trades, rejections = 0, Counter[str]()
        for event in [event for event in batch.events if type(event) not in _ROUTINE]:
            if type(event) is Traded:
                trades += 1
                self.profits.trade(event)
            elif type(event) is MarketSet:
                self.reporter.list_market(event)
                self.profits.list_market(event)
            elif type(event) is AccountSet:
                self._admit(event.terms)
                self.profits.open_account(event.terms)
            elif type(event) is TetherSet and event.given_up and event.gateway == self.name:
                # We were only stalled. Its clients log in again, and so are watched again.
                self.trader(event.account).disconnect()
            elif type(event) is Deposited and event.account in self._traders:
                self._traders[event.account].tell_deposit(event)
            elif type(event) is MarginCalled or type(event) is PositionClosed:
                self.liquidations.note(event, self.reporter.lot_nanos(event.symbol))
            elif type(event) is Rejected:
                rejections[event.code] += 1
            elif type(event) is KillSet:
                (self.killed.add if event.on else self.killed.discard)(event.account)
            elif type(event) in ROOM_EVENTS:
                self.room.note(event)
                if isinstance(event, RoundStarted | RoundEnded):
                    word = f"round {event.number}" if type(event) is RoundStarted else "settled"
                    self.profits.mark(event.ts_us, None, word)
        for code, times in rejections.items():
            self._metrics.rejections.labels(code).inc(times)
        if trades:
            self._metrics.trades.inc(trades)
        self._record(batch.events)

    def on_notice(self, notice: Notice) -> None:
        if isinstance(notice, ValueSet) and not notice.fake:
            self.profits.set_value(notice.symbols, float(notice.value))
        # Players' links change with the rounds, which have marks of their own.
        is_players = getattr(notice, "account", "") in self.room.names
        if not is_players and (text := change_of(notice, self.kinds, self.network, self.switches)):
            self.profits.mark(getattr(notice, "ts_us", 0), None, text)
        self.network.on_notice(notice)
        if isinstance(notice, BotSet):
            self.switches[notice.account] = notice

    def _sample_later(self) -> None:
        def sample() -> None:
            self.profits.sample(self.clock.now_us())
            self._sample_later()

        self.clock.call_at((self.clock.now_us() // EVERY_US + 1) * EVERY_US, sample)

    def _admit(self, terms: SetAccount) -> None:
        admit(terms, self.keys, self.network)
        if terms.name not in self.network.accounts and (kind := bot_of(terms)):
            self.kinds[terms.name] = kind
        self.numbers.setdefault(terms.name, len(self.numbers) + 1)

    def _record(self, events: list[Event]) -> None:
        for account, (first, own) in by_account(events).items():
            # An account that has left the scenario stays, but nobody can log in to it.
            if account in self.network.accounts:
                self.trader(account).record(first, own)
