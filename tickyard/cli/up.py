"""`tickyard up`"""

import gc
from contextlib import AsyncExitStack
from typing import Annotated

import typer

from protocol.errors import TickyardError
from tickyard.cli import options as o
from tickyard.cli.running import Duration, run_until_signal, seconds, stopping
from tickyard.scenarios.idle_settings import check_live
from tickyard.scenarios.loading import BUILT_IN, find_scenario, load_scenario
from tickyard.server.data_folder import claim, default_folder, set_aside


def up(
    scenario: o.ScenarioName = o.DEFAULT_SCENARIO,
    port: o.Port = 8080,
    fix_port: o.FixPort = None,
    host: o.Host = o.LOOPBACK,
    data_dir: o.DataDir = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Set the old store aside, and begin a new one.")
    ] = False,
    redis_url: o.OutsideRedis = None,
    mode: o.Mode = None,
    no_bots: Annotated[bool, typer.Option("--no-bots", help="Leave the bots stopped.")] = False,
    setting: o.Changes = None,
    duration: Duration = None,
    allow_host: o.AllowHost = None,
    allow_origin: o.AllowOrigin = None,
    tls_cert: o.TlsCert = None,
    tls_key: o.TlsKey = None,
    snapshot_every: o.SnapshotEvery = 50_000,
    trace: Annotated[str | None, typer.Option(hidden=True)] = None,  # For `chaos --run`.
) -> None:
    """Run the whole exchange on one port."""
    path, limit_s = find_scenario(scenario), seconds(duration)
    changes = o.pairs("--set", setting)
    loaded = load_scenario(path, mode, changes, live=True)
    check_live(changes, loaded, mode)
    if fresh and redis_url:
        raise TickyardError(
            "--fresh cannot set an outside Redis aside; give an empty database and another "
            "--data-dir instead"
        )
    is_built_in = path in BUILT_IN.values()
    folder = data_dir or default_folder(path, is_built_in)

    # The web stack and Redis take half a second to import, which other commands are spared.
    from tickyard.cli.board import showing
    from tickyard.cli.greeting import greeting
    from tickyard.server.endpoint import Endpoint
    from tickyard.server.exchange import run_exchange, scenario_bots
    from tickyard.server.tls import tls_context

    async def main() -> None:
        tls = tls_context(tls_cert, tls_key)
        endpoint = Endpoint(host, port, allow_host or (), allow_origin or (), tls, fix_port)
        if fresh and (aside := set_aside(folder)):
            print(f"The old store is now in {aside}. To open it, give that as --data-dir.")
        async with AsyncExitStack() as stack:
            chosen = mode and loaded.markets[0].mode
            running = run_exchange(
                loaded, folder, endpoint, redis_url, snapshot_every, chosen, trace
            )
            exchange = await stack.enter_async_context(running)
            if data_dir is None:
                claim(folder, path, is_built_in)
            print(greeting(exchange, folder, endpoint), flush=True)
            if loaded.seats():
                await stack.enter_async_context(scenario_bots(exchange, not no_bots))
            await stack.enter_async_context(showing(exchange))
            gc.freeze()
            try:
                await exchange.crew.wait(limit_s)
            finally:
                stopping()

    run_until_signal(main)
