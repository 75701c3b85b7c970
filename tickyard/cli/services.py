"""`tickyard engine`, `gateway`, `feed` and `bots`"""

import logging
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from protocol.errors import TickyardError
from protocol.reading.durations import positive_us
from protocol.scenario import Scenario
from protocol.terms import DEFAULT_PARTITION
from tickyard.cli import access
from tickyard.cli import options as o
from tickyard.cli.running import run_until_signal
from tickyard.scenarios.loading import BUILT_IN, find_scenario, load_scenario
from tickyard.server.data_folder import claim, default_folder, secrets_for
from tickyard.server.endpoint import Endpoint
from tickyard.server.logs import log_to_stderr
from tickyard.server.tls import tls_context

if TYPE_CHECKING:
    from feed.service import Feed
    from tickyard.server.services import Setup


def _load(
    service: str, name: str, data_dir: Path | None, mode: str | None = None
) -> tuple[Scenario, Path]:
    log_to_stderr(f"%(asctime)s {service} %(levelname)s %(message)s")
    logging.getLogger("tickyard").setLevel(logging.INFO)
    path = find_scenario(name)
    scenario = load_scenario(path, mode, matches=service == "engine", live=True)
    return scenario, data_dir or _default_folder(path)


def _default_folder(path: Path) -> Path:
    is_built_in = path in BUILT_IN.values()
    claim(folder := default_folder(path, is_built_in), path, is_built_in)
    return folder


def _serve(
    loaded: tuple[Scenario, Path],
    redis_url: str,
    partition: str,
    run: Callable[["Setup"], Awaitable[None]],
    warn: bool = False,
) -> None:
    from engine.store.connection import connected
    from tickyard.server.services import Setup
    from tickyard.server.store import advising_repair

    scenario, folder = loaded
    own = scenario.partition(partition)
    kept = secrets_for(own, folder)

    async def main() -> None:
        async with connected(redis_url, warn=warn, wait_s=10) as redis:
            await run(Setup(own, folder, kept, redis, partition, redis_url=redis_url))

    with advising_repair(folder, redis_url, partition):
        run_until_signal(main)


def engine(
    redis_url: o.SharedRedis,
    scenario: o.ScenarioName = o.DEFAULT_SCENARIO,
    data_dir: o.DataDir = None,
    partition: o.Partition = DEFAULT_PARTITION,
    mode: o.Mode = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Serve /healthz and /metrics here.")
    ] = None,
    host: o.Host = o.LOOPBACK,
    allow_host: o.AllowHost = None,
    lease: Annotated[str, typer.Option(help="How long a silent engine keeps the lead.")] = "1500ms",
    snapshot_every: o.SnapshotEvery = 50_000,
) -> None:
    """Run the matching engine alone. A second one stands by, and takes over if the first fails."""
    from tickyard.server.split import run_engine

    try:
        lease_ms = max(1, positive_us(lease, "it") // 1000)
    except ValueError as error:
        raise TickyardError(f"--lease: {error}") from None
    loaded = _load("engine", scenario, data_dir, mode)
    endpoint = None if port is None else Endpoint(host, port, allow_host or ())

    async def run(setup: "Setup") -> None:
        setup.lease_ms, setup.snapshot_every = lease_ms, snapshot_every
        setup.mode = mode and setup.scenario.markets[0].mode
        await run_engine(setup, endpoint)

    _serve(loaded, redis_url, partition, run, warn=True)


def gateway(
    redis_url: o.SharedRedis,
    scenario: o.ScenarioName = o.DEFAULT_SCENARIO,
    data_dir: o.DataDir = None,
    partition: o.Partition = DEFAULT_PARTITION,
    port: o.Port = 8080,
    fix_port: o.FixPort = None,
    host: o.Host = o.LOOPBACK,
    feed_url: o.FeedUrl = None,
    allow_host: o.AllowHost = None,
    allow_origin: o.AllowOrigin = None,
    with_feed: Annotated[
        bool, typer.Option("--with-feed", help="Serve market data on this port too.")
    ] = False,
    public_url: Annotated[
        str | None,
        typer.Option(help="Print the dashboard's link, the keys and a first order for this URL."),
    ] = None,
    tls_cert: o.TlsCert = None,
    tls_key: o.TlsKey = None,
) -> None:
    """Run a gateway alone: orders, accounts and the operator's routes."""
    from tickyard.cli.greeting import gateway_greeting
    from tickyard.server.split import run_gateway

    if with_feed and feed_url:
        raise TickyardError("give either --with-feed or --feed-url (TICKYARD_FEED_URL), not both")
    if public_url is not None and not with_feed:
        raise TickyardError("--public-url is one address for everything, so it needs --with-feed")
    o.check_public_url(public_url)
    loaded = _load("gateway", scenario, data_dir)
    tls = tls_context(tls_cert, tls_key)
    endpoint = Endpoint(host, port, allow_host or (), allow_origin or (), tls, fix_port)
    endpoint.address = public_url or endpoint.address

    async def run(setup: "Setup") -> None:
        def greet(feed: "Feed") -> None:
            if public_url is not None:
                url = public_url.rstrip("/")
                words = gateway_greeting(url, endpoint, setup.scenario, setup.secrets, feed)
                print(words, flush=True)

        await run_gateway(setup, endpoint, feed_url, with_feed, greet)

    _serve(loaded, redis_url, partition, run)


def feed(
    redis_url: o.SharedRedis,
    scenario: o.ScenarioName = o.DEFAULT_SCENARIO,
    data_dir: o.DataDir = None,
    partition: o.Partition = DEFAULT_PARTITION,
    port: o.Port = 8081,
    host: o.Host = o.LOOPBACK,
    allow_host: o.AllowHost = None,
    allow_origin: o.AllowOrigin = None,
    tls_cert: o.TlsCert = None,
    tls_key: o.TlsKey = None,
) -> None:
    """Run a market-data feed alone."""
    from tickyard.server.split import run_feed

    loaded = _load("feed", scenario, data_dir)
    endpoint = Endpoint(
        host, port, allow_host or (), allow_origin or (), tls_context(tls_cert, tls_key)
    )
    _serve(loaded, redis_url, partition, lambda setup: run_feed(setup, endpoint))


def bots(
    scenario: o.ScenarioName = o.DEFAULT_SCENARIO,
    url: access.Url = None,
    feed_url: o.FeedUrl = None,
    data_dir: o.DataDir = None,
    partition: Annotated[
        str | None, typer.Option(envvar="TICKYARD_PARTITION", help="Only this partition's bots.")
    ] = None,
) -> None:
    """Run a scenario's bots against a live exchange."""
    from tickyard.server.crowd import Plan, play_all, wait_for_exchange

    loaded, folder = _load("bots", scenario, data_dir)
    own = loaded if partition is None else loaded.partition(partition)
    if not own.seats():
        logging.getLogger("tickyard").info("the scenario has no [[bot]] to run")
        return
    kept = secrets_for(own, folder)
    plan = Plan(access.find_url(url, folder), kept.seed, own.seats(), kept.api_keys, [], feed_url)
    plan.admin_token = kept.admin_token

    async def main() -> None:
        await wait_for_exchange(plan)
        await play_all(plan)

    run_until_signal(main)
