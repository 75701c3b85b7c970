"""The parts of an exchange, wired from a scenario. `up` runs them all, and each can run alone."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

from msgspec import structs
from redis.asyncio import Redis

from engine.core.engine import Engine
from engine.fault_schedule import FaultSchedule
from engine.modes import BUILT_IN, check_market
from engine.port import EnginePort, Listener, submit
from engine.replica import Replica
from engine.room_keeper import RoomKeeper
from engine.sequencer import SNAPSHOT_EVERY, Sequencer
from engine.store.connection import check_allowed
from engine.store.journal import LEASE_MS, Journal
from engine.store.layout import Keys
from engine.store.watermark import Watermark
from feed.service import Feed
from feed.values import PublicValue
from gateway.service import Gateway
from protocol.errors import TickyardError
from protocol.journal.commands import ChangeMarket, Remember
from protocol.journal.events import Event
from protocol.journal.room import VALUE_KEY
from protocol.live.callers import Callers
from protocol.live.clock import Clock
from protocol.live.faults import Faults
from protocol.live.futures import settle
from protocol.live.metrics import Metrics
from protocol.live.open_files import allow_open_files
from protocol.live.tasks import Crew
from protocol.live.trace import Trace
from protocol.network.keyring import Keyring
from protocol.network.links import Network
from protocol.scenario import Scenario, opening_of
from protocol.settings.markets import MarketSettings
from protocol.terms import DEFAULT_PARTITION
from tickyard.server.data_folder import Secrets
from tickyard.server.results import ResultsFile
from tickyard.server.store import watermark_of

_LAST_COMMIT_S = 3.0
_IDLE_SOCKETS, _OWN_FILES = 1_024, 128
_log = logging.getLogger("tickyard")


@dataclass
class Setup:
    """What every part is made from."""

    scenario: Scenario
    folder: Path
    secrets: Secrets
    redis: Redis
    partition: str = DEFAULT_PARTITION
    lease_ms: int = LEASE_MS
    snapshot_every: int = SNAPSHOT_EVERY
    metrics: Metrics = field(default_factory=Metrics)
    redis_url: str | None = None  # None for the embedded server.
    mode: str | None = None  # From `--mode`, which holds for every market.
    embedded_url: str = ""

    @cached_property
    def keys(self) -> Keyring:
        return Keyring(self.secrets.admin_token, self.secrets.api_keys, self.secrets.api_secrets)

    @cached_property
    def callers(self) -> Callers:
        """All of this process's ports share the limit on connections."""
        return _callers(self.scenario.limits.connections)

    def watermark(self) -> Watermark:
        return watermark_of(self.redis, self.folder, self.redis_url, self.partition)

    def journal(self) -> Journal:
        return Journal(self.watermark(), self.lease_ms)

    async def check_store(self, commands: Sequence[str]) -> None:
        await check_allowed(self.redis, Keys(self.partition).meta, commands)
        await self.watermark().check()

    def sequencer(
        self, replica: Replica, journal: Journal, clock: Clock, shared: bool
    ) -> Sequencer:
        every, markets = self.snapshot_every, replica.engine.markets
        self.metrics.hides_orders = lambda: any(each.rules.hides_orders() for each in markets)
        return Sequencer(replica, journal, clock, self.metrics, snapshot_every=every, shared=shared)

    def faults(self, port: EnginePort, clock: Clock, trace: Trace | None = None) -> Faults:
        return Faults(self.scenario, self.secrets.seed, clock, port.broadcast, trace)

    def network(self, clock: Clock, faults: Faults) -> Network:
        latency = {account.name: account.latency for account in self.scenario.every_account()}
        network = Network(self.secrets.seed, latency, self.scenario.latency, clock.now_us())
        faults.networks.append(network)
        return network

    def gateway(self, port: EnginePort, clock: Clock, name: str, faults: Faults) -> Gateway:
        network, metrics = self.network(clock, faults), self.metrics
        gateway = Gateway(name, self.scenario, port, self.keys, network, clock, metrics, faults)
        self.metrics.hides_orders = gateway.hides_orders
        return gateway

    def feed(self, clock: Clock, faults: Faults) -> Feed:
        feed = Feed(self.scenario, self.keys, self.network(clock, faults), clock)
        self.metrics.hides_orders = feed.hides_orders
        return feed

    def check_fit(self, engine: Engine) -> None:
        for market in self.scenario.markets:
            try:
                engine.registry.check_fixed(market)
            except TickyardError as error:
                raise TickyardError(
                    f"{error}. Nothing was altered. Put it back, give the market another symbol, "
                    "or start afresh: with another --data-dir, and with an empty database if you "
                    "give --redis-url"
                ) from None

    def check_rules(self, settings: MarketSettings) -> None:
        """A request may choose among the mechanisms that are known, but may not load code."""
        named = [each.mode for each in self.scenario.markets] + [
            each.mode or "" for each in self.scenario.rounds
        ]
        if not settings.mode.replace("-", "_").isidentifier() and settings.mode not in named:
            raise TickyardError("a mode from a file or module must be one that the scenario names")
        check_market(settings)


@asynccontextmanager
async def leading(
    setup: Setup,
    sequencer: Sequencer,
    journal: Journal,
    clock: Clock,
    listeners: list[Listener],
    history: list[Event],
) -> AsyncIterator[Crew]:
    """Runs an engine that holds the lease, with the scenario's markets and accounts opened."""
    scenario, seed = setup.scenario, setup.secrets.seed
    setup.check_fit(sequencer.engine)
    _tell_what_stays(scenario, sequencer.engine)
    await journal.watermark.warn_of_hole()
    sequencer.listeners += listeners + [
        PublicValue(
            value,
            scenario.symbols_of(value),
            seed,
            clock,
            sequencer.broadcast,
            sequencer.submit,
            scenario.has_room(),
        )
        for value in scenario.values
    ]
    sequencer.listeners.append(schedule := FaultSchedule(scenario, sequencer, clock))
    keeper = None
    if scenario.has_room():
        keeper = RoomKeeper(scenario, setup.secrets.join_code, sequencer, clock)
        room = sequencer.engine.context.room
        sequencer.listeners += [keeper, ResultsFile(setup.folder, room, scenario.bot_kinds())]
    state = sequencer.state()
    for listener in sequencer.listeners:
        listener.start(state, history)
    del state
    history.clear()
    async with AsyncExitStack() as stack:
        crew = await stack.enter_async_context(Crew())
        crew.start(journal.keep_lease())
        matching = crew.start(sequencer.run())
        stack.enter_context(setup.metrics.leading.track_inprogress())
        retired, changes = _new_modes(setup, sequencer.engine)
        sequencer.retire(retired)
        opened: asyncio.Future[list[Event]] = asyncio.Future()
        sequencer.submit([*changes, *scenario.opening_commands(seed)], partial(settle, opened))
        await crew.guard(asyncio.wait([opened]))
        _forget_lost_values(scenario, sequencer)
        schedule.begin()
        if keeper is not None:
            keeper.begin()
            await crew.guard(submit(sequencer, ()))
        try:
            yield crew
        finally:
            sequencer.stop()
            await asyncio.wait([matching], timeout=_LAST_COMMIT_S)


def _forget_lost_values(scenario: Scenario, sequencer: Sequencer) -> None:
    """Or a position would count for ever at a value that the scenario no longer has."""
    valued = {symbol for value in scenario.values for symbol in scenario.symbols_of(value)}
    for market in sequencer.engine.markets:
        if market.recall(VALUE_KEY) and market.settings.symbol not in valued:
            sequencer.submit([Remember(market.settings.symbol, VALUE_KEY, 0)])


def _callers(connections: int) -> Callers:
    wanted = connections + _IDLE_SOCKETS + _OWN_FILES
    allowed = allow_open_files(wanted)
    sockets = max(allowed - _OWN_FILES, allowed // 2)
    calls = connections if allowed == wanted else min(connections, sockets * 7 // 8)
    if calls < connections:
        _log.warning(
            f"the limit on open files is {allowed:,}, so this process takes {calls:,} connections "
            f"and not the {connections:,} of limits.connections. For those, `ulimit -n` must be "
            f"{wanted:,} or more"
        )
    return Callers(calls, sockets)


def _new_modes(setup: Setup, engine: Engine) -> tuple[list[int], list[ChangeMarket]]:
    """The markets whose plug-in this start replaces, and what `--mode` must change by itself.

    A scenario that says what it said before leaves a stored market as the operator left it.
    """
    declared = {(market.symbol, market.venue): market for market in setup.scenario.markets}
    retired, changes = [], []
    for market in engine.markets:
        now, rules = market.settings, market.rules
        wanted = declared.get((now.symbol, now.venue))
        if wanted is None or (wanted == rules.declared and setup.secrets.seed == rules.seed):
            wanted = structs.replace(now, mode=setup.mode or now.mode)
            changes += [ChangeMarket(market.index, wanted)] * (wanted != now)
        if wanted.mode != now.mode and now.mode not in BUILT_IN:
            retired.append(market.index)
    return retired, changes


def _tell_what_stays(scenario: Scenario, engine: Engine) -> None:
    names, lots = [], scenario.lots_nanos()
    for new in [opening_of(account, lots) for account in scenario.every_account()]:
        old = engine.context.accounts.get(new.name)
        if old is not None and (new.cash, new.positions) != (old.terms.cash, old.terms.positions):
            names.append(new.name)
    if names:
        _log.warning(
            f"cash and positions count only when an account opens, so those of {names[0]}"
            f"{f' and {len(names) - 1} more' * (len(names) > 1)} stay as stored. "
            "Make a deposit, or start afresh with another --data-dir"
        )
