"""`tickyard up`"""

import asyncio
import gc
import sys
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated

import typer

from protocol.scenario import Scenario
from tickyard._data_folder import DEFAULT_PARENT
from tickyard._scenario import BUILT_IN, find_scenario, load_scenario
from tickyard.cli.running import Duration, run_until_signal, seconds


def up(
    scenario: Annotated[
        str, typer.Argument(help=f"A TOML file, or one of: {', '.join(BUILT_IN)}.")
    ] = "three-modes",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8080,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    data_dir: Annotated[
        Path | None, typer.Option(help="Where state and keys are kept. [default: .tickyard/NAME]")
    ] = None,
    redis_url: Annotated[
        str | None,
        typer.Option(envvar="TICKYARD_REDIS_URL", help="Use this Redis, not the embedded one."),
    ] = None,
    mode: Annotated[str | None, typer.Option(help="Run every market in this mode.")] = None,
    no_bots: Annotated[bool, typer.Option("--no-bots", help="Leave the bots out.")] = False,
    duration: Duration = None,
) -> None:
    """Run the whole exchange on one port."""
    path, limit_s = find_scenario(scenario), seconds(duration)
    loaded, folder = load_scenario(path, mode), data_dir or DEFAULT_PARENT / path.stem
    run_until_signal(lambda: _up(loaded, folder, (host, port), redis_url, not no_bots, limit_s))


async def _up(
    scenario: Scenario,
    folder: Path,
    address: tuple[str, int],
    redis_url: str | None,
    with_bots: bool,
    limit_s: float | None,
) -> None:
    # The web stack and Redis take half a second to import, which other commands are spared.
    from tickyard._crowd import Plan, crowd
    from tickyard._exchange import run_exchange
    from tickyard._web import listen
    from tickyard.cli.board import greeting, showing

    async with AsyncExitStack() as stack:
        exchange = await stack.enter_async_context(
            run_exchange(scenario, folder, listen(*address), redis_url)
        )
        print(greeting(exchange, folder), flush=True)
        if seats := scenario.seats() if with_bots else []:
            keys = {seat.account: exchange.secrets.api_keys[seat.account] for seat in seats}
            plan = Plan(exchange.url, exchange.secrets.seed, seats, keys, sys.path)
            await stack.enter_async_context(crowd(plan))
        await stack.enter_async_context(showing(exchange))
        gc.freeze()
        await asyncio.wait([exchange.engine_task], timeout=limit_s)
