"""The parts of an exchange, wired from a scenario. `up` runs them all, and each can run alone."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path

from redis.asyncio import Redis

from engine.core import recovery
from engine.core.engine import Engine
from engine.modes import check_market
from engine.port import EnginePort, Listener, submit
from engine.replica import Replica
from engine.sequencer import SNAPSHOT_EVERY, Sequencer
from engine.store.journal import LEASE_MS, Journal
from engine.store.layout import Keys
from feed.service import Feed
from feed.values import PublicValue
from gateway.service import Gateway
from protocol.errors import TickyardError
from protocol.events import Event
from protocol.keyring import Keyring
from protocol.links import Network
from protocol.live.clock import Clock
from protocol.live.metrics import Metrics
from protocol.live.tasks import Crew
from protocol.markets import MarketSettings
from protocol.scenario import Scenario
from protocol.terms import DEFAULT_PARTITION
from tickyard._data_folder import Secrets

_LAST_COMMIT_S = 3.0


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

    def journal(self) -> Journal:
        return Journal(self.redis, Keys(self.partition), self.folder / "journal", self.lease_ms)

    def sequencer(
        self, replica: Replica, journal: Journal, clock: Clock, shared: bool
    ) -> Sequencer:
        every = self.snapshot_every
        return Sequencer(replica, journal, clock, self.metrics, snapshot_every=every, shared=shared)

    def network(self, clock: Clock) -> Network:
        latency = {account.name: account.latency for account in self.scenario.every_account()}
        return Network(self.secrets.seed, latency, self.scenario.latency, clock.now_us())

    def keyring(self) -> Keyring:
        return Keyring(self.secrets.admin_token, self.secrets.api_keys)

    def gateway(self, port: EnginePort, clock: Clock, name: str) -> Gateway:
        keys, network = self.keyring(), self.network(clock)
        return Gateway(name, self.scenario, port, keys, network, clock, self.metrics)

    def feed(self, clock: Clock) -> Feed:
        return Feed(self.scenario, self.keyring(), self.network(clock), clock)

    def check_fit(self, engine: Engine) -> None:
        ticks = {(m.settings.symbol, m.settings.venue): m.settings.tick for m in engine.markets}
        for market in self.scenario.markets:
            if (tick := ticks.get((market.symbol, market.venue), market.tick)) != market.tick:
                raise TickyardError(
                    f"{market.symbol} is stored with a tick of {tick:f}, which cannot change to "
                    f"{market.tick:f}. Nothing was altered. Put the tick back, give the market "
                    "another symbol, or start afresh: with another --data-dir, or with an empty "
                    "database if you give --redis-url"
                )

    def check_rules(self, settings: MarketSettings) -> None:
        """A request may choose among the mechanisms that are known, but may not load code."""
        named = [market.mode for market in self.scenario.markets]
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
    sequencer.listeners += listeners + [
        PublicValue(value, scenario.symbols_of(value), seed, clock, sequencer.broadcast)
        for value in scenario.values
    ]
    state = recovery.snapshot(sequencer.engine)
    for listener in sequencer.listeners:
        listener.start(state, history)
    del state
    history.clear()
    async with AsyncExitStack() as stack:
        crew = await stack.enter_async_context(Crew())
        crew.start(journal.keep_lease())
        matching = crew.start(sequencer.run())
        stack.enter_context(setup.metrics.leading.track_inprogress())
        await crew.guard(submit(sequencer, scenario.opening_commands(seed)))
        try:
            yield crew
        finally:
            sequencer.stop()
            await asyncio.wait([matching], timeout=_LAST_COMMIT_S)
