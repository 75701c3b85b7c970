"""The whole exchange in one process."""

import asyncio
import secrets
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path

from engine.port import EnginePort, submit
from engine.replica import Replica
from engine.sequencer import SNAPSHOT_EVERY
from engine.store.connection import COMMITS, connected
from engine.store.embedded import embedded_redis
from engine.store.journal import LEASE_MS, Journal
from feed.service import Feed
from gateway.service import Gateway
from protocol.errors import TickyardError
from protocol.journal.commands import ForgetGateway
from protocol.journal.events import Event
from protocol.journal.notices import BotSet
from protocol.live.clock import Clock
from protocol.live.tasks import Crew
from protocol.live.trace import Trace
from protocol.scenario import Scenario
from tickyard.server import data_folder, web
from tickyard.server.crowd import Plan, crowd
from tickyard.server.endpoint import Endpoint
from tickyard.server.fix import FixServer
from tickyard.server.services import Setup, leading
from tickyard.server.store import advising_repair


@dataclass
class Exchange:
    url: str
    redis_url: str
    scenario: Scenario
    secrets: data_folder.Secrets
    port: EnginePort
    gateway: Gateway
    feed: Feed
    crew: Crew  # Its `wait` raises if the engine fails.


@asynccontextmanager
async def run_exchange(
    scenario: Scenario,
    folder: Path,
    endpoint: Endpoint,
    redis_url: str | None = None,
    snapshot_every: int = SNAPSHOT_EVERY,
    mode: str | None = None,
    traced: str | None = None,
) -> AsyncIterator[Exchange]:
    """What the account `traced` does is written to the folder, for a chaos run to judge."""
    async with AsyncExitStack() as stack:
        stack.enter_context(closing(endpoint))
        stack.enter_context(advising_repair(folder, redis_url))
        lock = stack.enter_context(data_folder.locked(folder))
        kept = data_folder.secrets_for(scenario, folder)
        url = redis_url or ""
        if not url:
            url = await stack.enter_async_context(embedded_redis(folder / "redis", (lock,)))
        redis = await stack.enter_async_context(connected(url, warn=bool(redis_url)))
        setup = Setup(
            scenario,
            folder,
            kept,
            redis,
            snapshot_every=snapshot_every,
            redis_url=redis_url,
            mode=mode,
            embedded_url=url,
        )
        await setup.check_store(COMMITS)
        journal = setup.journal()
        replica, history = Replica(journal.reader), list[Event]()
        await replica.load(history)
        if redis_url:  # Nobody is to be told to empty a Redis that is in use.
            await _wait_for_lease(journal, journal.is_free)
        setup.edits(replica.engine)  # Before the lease, so that a refusal writes nothing.
        # The folder's lock already shows that nobody else is using an embedded Redis.
        await _wait_for_lease(journal, lambda: journal.acquire(force=not redis_url))
        stack.push_async_callback(journal.close)
        await replica.catch_up(journal.seq, history)

        clock = stack.enter_context(closing(Clock()))
        sequencer = setup.sequencer(replica, journal, clock, shared=False)
        trace = stack.enter_context(closing(Trace(traced, folder))) if traced else None
        faults = setup.faults(sequencer, clock, trace)
        gateway = setup.gateway(sequencer, clock, secrets.token_hex(8), faults)
        feed = setup.feed(clock, faults)
        fix = FixServer(gateway, feed, endpoint, setup.callers)
        fix.read_from(sequencer)
        lead = leading(setup, sequencer, journal, clock, [gateway, feed, faults], history)
        crew = await stack.enter_async_context(lead)
        gone = [ForgetGateway(name) for name in sequencer.engine.gateways()]
        await crew.guard(submit(sequencer, gone))

        app = web.build_app(setup, sequencer.problem, faults, gateway, feed, endpoint=endpoint)
        await stack.enter_async_context(fix.serving())
        await stack.enter_async_context(web.serving(app, endpoint, setup, faults))
        stack.enter_context(data_folder.advertised(folder, endpoint, scenario, kept))
        yield Exchange(endpoint.url, url, scenario, kept, sequencer, gateway, feed, crew)


@asynccontextmanager
async def scenario_bots(exchange: Exchange, on: bool) -> AsyncIterator[None]:
    """If they begin stopped, their process starts only when the operator starts one of them."""
    kept, seats, gateway = exchange.secrets, exchange.scenario.seats(), exchange.gateway
    keys = {seat.account: kept.api_keys[seat.account] for seat in seats}
    plan = Plan(exchange.url, kept.seed, seats, keys, sys.path, None, kept.admin_token, on)
    async with AsyncExitStack() as stack:

        async def start_when_asked() -> None:
            while not any(switch.on for switch in gateway.switches.values()):
                await asyncio.sleep(0.2)
            await stack.enter_async_context(crowd(plan))

        if on:
            await stack.enter_async_context(crowd(plan))
            yield
            return
        gateway.switches |= {name: BotSet(0, name, False) for name in keys}
        waiting = asyncio.create_task(start_when_asked())
        try:
            yield
        finally:
            waiting.cancel()


async def _wait_for_lease(journal: Journal, attempt: Callable[[], Awaitable[bool]]) -> None:
    try:
        async with asyncio.timeout(2 * LEASE_MS / 1000):
            while not await attempt():
                await asyncio.sleep(0.05)
    except TimeoutError:
        problem = await journal.check() or "another engine is using this Redis"
        raise TickyardError(f"{problem}; stop it, or give another --redis-url") from None
