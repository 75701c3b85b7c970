"""`tickyard replay`"""

import time
from collections import deque
from pathlib import Path
from typing import Annotated, Any

import typer
import uvloop
from msgspec import structs

from engine import WHY_UNCOMPILED
from lab.replay.follower import Follower
from lab.replay.lobster import NANOS_PER_TICK
from lab.replay.wire import WireReplay
from protocol.codec import JSON
from protocol.errors import TickyardError
from protocol.money import amount
from tickyard.cli import access


def replay(
    file: Annotated[Path, typer.Argument(help="A LOBSTER message file.")],
    book: Annotated[
        Path | None, typer.Option(help="An order book file, whose first row opens the book.")
    ] = None,
    verify: Annotated[
        Path | None, typer.Option(help="An order book file to compare with. [default: --book]")
    ] = None,
    url: Annotated[str | None, typer.Option(help="Send the orders to this exchange too.")] = None,
    api_key: access.ApiKey = None,
    account: access.AccountName = None,
    data_dir: access.DataDir = None,
    symbol: access.Symbol = None,
    venue: access.Venue = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Feed recorded exchange data to the engine, in process or over the wire."""
    started = time.perf_counter()
    wire: dict[str, Any] = {}
    if url is None:
        follower = Follower()
        deque(follower.run(file, book, verify), maxlen=0)
    else:
        sender = WireReplay(*access.find_access(url, api_key, account, data_dir))
        # A first pass finds a damaged file before the exchange has been sent half of it.
        deque(Follower().run(file, book, verify), maxlen=0)
        wire = structs.asdict(uvloop.run(sender.run((file, book, verify), symbol, venue)))
        follower = sender.follower
    final = follower.book()
    bids, asks = (
        [(amount(price * NANOS_PER_TICK), qty) for price, qty in side]
        for side in (final.bids, final.asks)
    )
    result = structs.asdict(follower.summary) | wire
    result |= {
        "compiled": WHY_UNCOMPILED is None,
        "seconds": round(time.perf_counter() - started, 3),
    }
    if json:
        print(JSON.encode(result | {"bids": bids, "asks": asks}).decode())
    else:
        _print(result | {"best_bid": _best(bids), "best_ask": _best(asks)})
    if wire and not wire["same_book"]:
        raise TickyardError(
            "the exchange ended in another book than the local engine: did anyone else trade?"
        )


def _best(levels: list[tuple[Any, int]]) -> str:
    return f"{levels[0][1]} at {levels[0][0]}" if levels else "none"


def _print(result: dict[str, Any]) -> None:
    for name, value in result.items():
        text = f"{value:,}" if type(value) is int else {True: "yes", False: "no"}.get(value, value)
        if name == "rows_matching":
            unknown = "not known: give --verify or --book"
            text = unknown if value is None else f"{text} ({value / result['rows_checked']:.2%})"
        print(f"{name.replace('_', ' '):<24}{value if name == 'seconds' else text}")
