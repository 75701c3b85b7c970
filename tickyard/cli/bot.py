"""`tickyard bot`"""

import asyncio
import sys
import traceback
from itertools import dropwhile
from pathlib import Path
from typing import Annotated

import typer

from clients.bots import find_strategy
from clients.client import Incoming
from clients.runner import run_strategy
from clients.settings import as_given, configure
from protocol.api.trading import Fill, MarginCall, Welcome
from tickyard.cli import access
from tickyard.cli.options import FeedUrl, pairs
from tickyard.cli.running import Duration, run_until_signal, seconds
from tickyard.scenarios.locate import locate


def bot(
    file: Annotated[str, typer.Argument(help="FILE.py, FILE.py:Class, or a built-in bot's name.")],
    url: access.Url = None,
    feed_url: FeedUrl = None,
    api_key: access.ApiKey = None,
    account: access.AccountName = None,
    data_dir: access.DataDir = None,
    symbol: access.Symbol = None,
    venue: access.Venue = None,
    setting: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a setting.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seeds the bot's random numbers.")] = None,
    keep_orders: Annotated[
        bool, typer.Option("--keep-orders", help="Leave its orders open when it disconnects.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Do not print its fills.")] = False,
    duration: Duration = None,
) -> None:
    """Run a Strategy against a live exchange."""
    limit_s, settings = seconds(duration), pairs("--set", setting)
    kind = find_strategy(locate(file, Path()))
    strategy = configure(kind, as_given(kind, settings))
    url, api_key = access.find_access(url, api_key, account, data_dir)

    def tell(message: Incoming) -> None:
        if isinstance(message, Welcome):
            print(f"{kind.__name__} is trading as {message.account.name} at {url}", flush=True)
        elif isinstance(message, MarginCall):
            print(f"margin call: {message.message}", flush=True)
        elif isinstance(message, Fill) and not quiet:
            verb = "bought" if message.side == "buy" else "sold"
            print(f"{verb} {message.qty} {message.symbol} at {message.price:f}", flush=True)

    async def main() -> None:
        if limit_s is not None and (task := asyncio.current_task()):
            asyncio.get_running_loop().call_later(limit_s, task.cancel)
        await run_strategy(
            strategy,
            url,
            api_key,
            feed_url=feed_url,
            symbol=symbol,
            venue=venue,
            seed=seed,
            cancel_on_disconnect=not keep_orders,
            on_message=tell,
        )

    try:
        run_until_signal(main)
    except Exception as error:
        if not (frames := _from_the_bot_on(error, kind)):
            raise
        lines = [*traceback.format_list(frames), *traceback.format_exception_only(error)]
        print("Traceback (most recent call last):\n", *lines, sep="", end="", file=sys.stderr)
        raise typer.Exit(1) from None
    host = getattr(strategy, "_host", None)  # It has none if it was stopped before it connected.
    for name, value in (host.measures if host else {}).items():
        print(f"{name}: {value:.10g}")


def _from_the_bot_on(error: Exception, kind: type) -> list[traceback.FrameSummary]:
    """The frames before the bot's own are ours, and say nothing about its mistake."""
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    frames = traceback.extract_tb(error.__traceback__)
    return list(dropwhile(lambda frame: frame.filename != file, frames))
