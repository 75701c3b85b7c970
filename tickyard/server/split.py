"""The engine, a gateway and a feed, each as a process of its own."""

import asyncio
import logging
import secrets
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, closing, contextmanager, suppress

from engine.remote.port import RemotePort
from engine.remote.server import Server
from engine.replica import Replica
from engine.store.connection import COMMITS, FAULTS, READS, SENDS
from engine.store.journal import Deposed, Journal
from engine.store.layout import Keys
from engine.store.reader import Missing, Reader
from engine.supervision import MechanismFailed
from feed.service import Feed
from protocol.errors import Damaged
from protocol.live.clock import Clock
from protocol.live.tasks import Crew
from tickyard.server import data_folder, web
from tickyard.server.endpoint import Endpoint
from tickyard.server.fix import FixServer
from tickyard.server.services import Setup, leading

_TRY_LEASE_EVERY_S = _LOOK_FOR_MARKETS_S = 0.05
_log = logging.getLogger("tickyard")


async def run_engine(setup: Setup, endpoint: Endpoint | None) -> None:
    """Stands by until the lease is free, leads until it is lost, and then stands by again."""
    journal = setup.journal()

    async def problem() -> str | None:
        return await journal.check()

    async with AsyncExitStack() as stack:
        if endpoint is not None:
            await stack.enter_async_context(
                web.serving(web.build_app(setup, problem), endpoint, setup)
            )
        while True:
            try:
                await _lead(setup, journal, await _stand_by(setup, journal))
            except (Deposed, Missing) as error:
                _log.warning("%s; standing by", error)
            finally:
                await journal.close()
            journal = setup.journal()


async def _stand_by(setup: Setup, journal: Journal) -> Replica:
    replica, loop = Replica(journal.reader), asyncio.get_running_loop()
    await setup.check_store(COMMITS)
    await replica.load()
    setup.edits(replica.engine)
    _log.info("standing by at journal entry %d", replica.seq)
    try:
        while not await journal.acquire(seen=replica.seq):
            until = loop.time() + _TRY_LEASE_EVERY_S
            while loop.time() < until:
                for entry in await journal.reader.after(replica.seq, wait_ms=20):
                    replica.apply(entry)
    except Damaged:
        # On a machine of its own, this may be the only record of what Redis had.
        journal.watermark.raise_to((await journal.reader.reached())[0] or replica.id, replica.seq)
        raise
    await journal.watermark.check()
    await replica.catch_up(journal.seq)
    return replica


async def _lead(setup: Setup, journal: Journal, replica: Replica) -> None:
    with closing(Clock()) as clock:
        sequencer = setup.sequencer(replica, journal, clock, shared=True)
        server = Server(sequencer, journal)
        try:
            async with leading(setup, sequencer, journal, clock, [], []) as crew, Crew() as taking:
                _log.info("leading from journal entry %d, in epoch %d", journal.seq, journal.epoch)
                taking.start(server.serve())
                taking.start(server.watch_gateways())
                await taking.guard(crew.wait())
        except MechanismFailed as failure:
            if server.fatal is None:
                raise
            # A standby may have met the same request by now, so this engine must stay.
            _log.error("%s", failure)
        finally:
            if server.fatal is not None:
                # Otherwise every engine that took over would die of the same request.
                with suppress(*FAULTS):
                    await setup.redis.hset(journal.reader.keys.meta, "fatal", server.fatal)


async def run_gateway(
    setup: Setup,
    endpoint: Endpoint,
    feed_url: str | None,
    with_feed: bool = False,
    greet: Callable[[Feed], None] | None = None,
) -> None:
    """`greet` is called once, when a gateway with a feed of its own first has markets."""
    await setup.check_store(SENDS)
    while True:
        name = secrets.token_hex(8)
        port = RemotePort(Reader(setup.redis, Keys(setup.partition)), name)
        with closing(Clock()) as clock, _starting_over():
            faults = setup.faults(port, clock)
            gateway = setup.gateway(port, clock, name, faults)
            has_base = any(market.base for market in setup.scenario.markets)
            has_feed = with_feed or has_base or endpoint.fix is not None
            own_feed = setup.feed(clock, faults) if has_feed else None
            feed = own_feed if with_feed else None
            port.listeners += [gateway, faults] if own_feed is None else [gateway, own_feed, faults]
            fix = FixServer(gateway, own_feed, endpoint, setup.callers)
            port.listeners += fix.listeners
            await port.start()
            async with Crew() as crew, fix.serving():
                for work in (port.follow(), port.send(), port.stay_present()):
                    crew.start(work)
                for_binance = own_feed if has_base else None
                app = web.build_app(
                    setup, port.problem, faults, gateway, feed, feed_url, for_binance, endpoint
                )
                with data_folder.advertised(setup.folder, endpoint, setup.scenario, setup.secrets):
                    async with web.serving(app, endpoint, setup, faults, gateway.reporter.markets):
                        _log.info("the gateway is at %s", endpoint.url)
                        if feed is not None and greet is not None:
                            while not feed.summaries():
                                await crew.wait(_LOOK_FOR_MARKETS_S)
                            greet(feed)
                            greet = None
                        await crew.wait()


async def run_feed(setup: Setup, endpoint: Endpoint) -> None:
    await setup.check_store(READS)
    while True:
        port = RemotePort(Reader(setup.redis, Keys(setup.partition)), "")
        with closing(Clock()) as clock, _starting_over():
            faults = setup.faults(port, clock)
            feed = setup.feed(clock, faults)
            port.listeners += [feed, faults]
            await port.start()
            async with Crew() as crew:
                crew.start(port.follow())
                app = web.build_app(setup, port.problem, faults, feed=feed)
                async with web.serving(app, endpoint, setup, faults, feed.summaries):
                    _log.info("the feed is at %s", endpoint.url)
                    await crew.wait()


@contextmanager
def _starting_over() -> Iterator[None]:
    """Clients are dropped and resume, just as if the process had been restarted."""
    try:
        yield
    except Missing as error:
        _log.warning("fell behind the journal's trimming (%s); starting over", error)
