"""`tickyard replay`"""

import time
from math import gcd
from pathlib import Path
from typing import Annotated, Any

import typer
import uvloop
from msgspec import structs

from lab.replay.follower import Follower
from lab.replay.progress import progress
from lab.replay.recording import find_recording
from lab.replay.wire import WireReplay
from protocol import WHY_UNCOMPILED
from protocol.api.codec import JSON
from protocol.errors import TickyardError
from protocol.reading.text import printable
from tickyard.cli import access


def replay(
    file: Annotated[
        Path, typer.Argument(help="LOBSTER's zip or message file, or Databento's MBO.")
    ],
    book: Annotated[
        Path | None, typer.Option(help="The order book file. [default: found by its contents]")
    ] = None,
    verify: Annotated[
        Path | None, typer.Option(help="An order book file to compare with. [default: --book]")
    ] = None,
    repair: Annotated[bool, typer.Option(help="Repair levels from LOBSTER's book file.")] = True,
    instrument: Annotated[str | None, typer.Option(help="Which one, if there are several.")] = None,
    url: Annotated[str | None, typer.Option(help="Send the orders to this exchange too.")] = None,
    api_key: access.ApiKey = None,
    account: access.AccountName = None,
    data_dir: access.DataDir = None,
    symbol: access.Symbol = None,
    venue: access.Venue = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Feed recorded exchange data to the engine, in process or over the wire."""
    if not url and (account or symbol or venue):
        raise TickyardError(
            "--account, --symbol and --venue say where orders go, so give --url too"
        )
    started = time.perf_counter()
    recording = find_recording(file, book, verify, instrument)
    if instrument and recording.is_lobster and recording.ticker() != instrument:
        raise TickyardError(f"--instrument: {recording.flow.name} does not hold {instrument}")
    sender = url and WireReplay(
        recording, repair, *access.find_access(url, api_key, account, data_dir)
    )
    follower, wire, grid_nanos = Follower(recording, repairs=repair), {}, 0
    # Before the wire, this pass finds a damaged file while the exchange has been sent none of it.
    with progress(f"Replaying {recording.flow.name}") as show:
        for row, (sent, _) in enumerate(follower.run()):
            if sender:
                grid_nanos = gcd(grid_nanos, *(getattr(each, "price_nanos", 0) for each in sent))
            if row % 2_000 == 0:
                show(recording.flow.progress)
    if sender:
        with progress(f"Sending {recording.flow.name}") as show:
            sending = sender.run(symbol, venue, grid_nanos, lambda: show(recording.flow.progress))
            wire = structs.asdict(uvloop.run(sending))
    bids, asks = follower.shadow.priced(follower.shadow.is_halted)
    result: dict[str, Any] = follower.summary.figures() | wire
    result["book_file"] = recording.verify and recording.verify.name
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
        text = "none found" if value is None else text
        if name in ("rows_matching", "books_matching"):
            unknown = "not known: give --verify or --book"
            text = unknown if value is None else f"{text} ({value / result['rows_checked']:.2%})"
        print(printable(f"{name.replace('_', ' '):<24}{value if name == 'seconds' else text}"))
