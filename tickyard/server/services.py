"""The parts of an exchange, wired from a scenario. `up` runs them all, and each can run alone."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

from redis.asyncio import Redis

from engine.core.engine import Engine
from engine.fault_schedule import FaultSchedule
from engine.modes import check_market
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
from protocol.journal.events import Event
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
from protocol.scenario import Scenario, bot_of
from protocol.settings.markets import MarketSettings
from protocol.terms import DEFAULT_PARTITION
from tickyard.server.data_folder import Secrets
from tickyard.server.edits import Edits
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

    def edits(self, engine: Engine) -> Edits:
        """Raises `TickyardError` if the scenario has one that this store cannot take."""
        edits = Edits(self.scenario, self.secrets.seed, engine)
        if self.redis_url is None:
            edits.check("set this store aside with --fresh, or give another --data-dir")
        else:
            edits.check("start afresh, with an empty Redis database and another --data-dir")
        return edits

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
    edits = setup.edits(sequencer.engine)
    outdated = (await journal.reader.head()).notices if edits.has_new_links() else []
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
        staying = {account.name for account in scenario.every_account()}
        gone = [each for each in sequencer.engine.context.roster if each.name not in staying]
        kinds = {each.name: kind for each in gone if (kind := bot_of(each.terms))}
        results = ResultsFile(setup.folder, room, kinds | scenario.bot_kinds())
        sequencer.listeners += [keeper, results]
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
        sequencer.submit_first(edits.first_commands(setup.mode))
        opened: asyncio.Future[list[Event]] = asyncio.Future()
        sequencer.submit(edits.commands(setup.mode), partial(settle, opened))
        for notice in edits.in_place_of(outdated, clock.now_us()):
            sequencer.broadcast(notice)
        await crew.guard(asyncio.wait([opened]))
        schedule.begin()
        if keeper is not None:
            keeper.begin()
            await crew.guard(submit(sequencer, ()))
        try:
            yield crew
        finally:
            sequencer.stop()
            await asyncio.wait([matching], timeout=_LAST_COMMIT_S)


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
