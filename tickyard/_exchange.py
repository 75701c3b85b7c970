"""Wires the store, the engine, the gateway and the feed into one running exchange."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from engine.modes import check_market, new_engine
from engine.port import EnginePort, submit
from engine.sequencer import SNAPSHOT_EVERY, Sequencer
from engine.store.connection import connect, durability_warnings
from engine.store.embedded import embedded_redis
from engine.store.journal import Journal
from feed.service import Feed
from gateway.service import Gateway
from protocol.commands import Command, SetMarket
from protocol.errors import TickyardError
from protocol.keyring import Keyring
from protocol.links import Network
from protocol.live.clock import Clock
from protocol.markets import MarketSettings
from protocol.scenario import Scenario
from tickyard import _data_folder, _web

_LAST_COMMIT_S = 3.0
_log = logging.getLogger("tickyard")


@dataclass
class Exchange:
    url: str
    redis_url: str
    scenario: Scenario
    secrets: _data_folder.Secrets
    port: EnginePort
    feed: Feed
    engine_task: asyncio.Task[None]  # It ends early only if the engine has failed.


def opening_commands(scenario: Scenario, seed: int) -> list[Command]:
    """These change nothing in a store that already fits the scenario."""
    markets: list[Command] = [SetMarket(market, seed) for market in scenario.markets]
    return markets + [account.command() for account in scenario.every_account()]


@asynccontextmanager
async def run_exchange(
    scenario: Scenario,
    folder: Path,
    listener: socket.socket,
    redis_url: str | None = None,
    snapshot_every: int = SNAPSHOT_EVERY,
) -> AsyncIterator[Exchange]:
    async with AsyncExitStack() as stack:
        stack.enter_context(listener)
        lock = stack.enter_context(_data_folder.locked(folder))
        secrets = _data_folder.secrets_for(scenario, folder)
        url = redis_url or ""
        if not url:
            url = await stack.enter_async_context(embedded_redis(folder / "redis", (lock,)))
        redis = await connect(url)
        stack.push_async_callback(redis.aclose)
        for warning in await durability_warnings(redis) if redis_url else ():
            _log.warning(warning)
        journal = Journal(redis, folder / "journal")
        stack.push_async_callback(journal.close)

        clock = Clock()
        stack.callback(clock.close)
        latency = {account.name: account.latency for account in scenario.every_account()}
        network = Network(secrets.seed, latency, scenario.latency, clock.now_us())
        sequencer = Sequencer(new_engine(), journal, clock, snapshot_every)
        gateway = Gateway(sequencer, Keyring(secrets.admin_token, secrets.api_keys), network, clock)
        feed = Feed(scenario, secrets.seed, network, clock)
        await sequencer.recover([gateway, feed])
        task = await stack.enter_async_context(_running(sequencer))
        await _open(sequencer, task, opening_commands(scenario, secrets.seed), folder)

        address = _web.url_of(listener)
        app = _web.build_app(gateway, feed, partial(_check_rules, scenario))
        await stack.enter_async_context(_web.serving(app, listener))
        keys = {account.name: secrets.api_keys[account.name] for account in scenario.accounts}
        stack.enter_context(
            _data_folder.advertised(
                folder, _data_folder.Running(address, secrets.admin_token, keys)
            )
        )
        yield Exchange(address, url, scenario, secrets, sequencer, feed, task)


def _check_rules(scenario: Scenario, settings: MarketSettings) -> None:
    """A request may choose among the mechanisms that are known, but may not have code loaded."""
    if not settings.mode.replace("-", "_").isidentifier() and settings.mode not in [
        market.mode for market in scenario.markets
    ]:
        raise TickyardError("a mode from a file or module must be one that the scenario names")
    check_market(settings)


@asynccontextmanager
async def _running(sequencer: Sequencer) -> AsyncIterator[asyncio.Task[None]]:
    task = asyncio.create_task(sequencer.run())
    try:
        yield task
    finally:
        sequencer.stop()
        await asyncio.wait([task], timeout=_LAST_COMMIT_S)
        task.cancel()
        await asyncio.wait([task])
    if not task.cancelled():
        task.result()


async def _open(
    port: EnginePort, engine: asyncio.Task[None], commands: list[Command], folder: Path
) -> None:
    opening = asyncio.create_task(submit(port, commands))
    try:
        await asyncio.wait([opening, engine], return_when=asyncio.FIRST_COMPLETED)
        if engine.done():
            engine.result()
    except TickyardError as error:
        raise TickyardError(
            f"{error}. Nothing was changed. Mend the scenario, or start afresh with another "
            f"--data-dir than {folder} (or another --redis-url)"
        ) from None
    finally:
        opening.cancel()
