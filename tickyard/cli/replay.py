"""`tickyard replay`"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
import uvloop
from msgspec import structs
from rich.console import Console
from rich.progress import Progress

from lab.replay.follower import Follower
from lab.replay.recording import Recording, find_recording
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
        Path | None, typer.Option(help="The order book file. [default: found by its name]")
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
    sender = url and WireReplay(
        recording, repair, *access.find_access(url, api_key, account, data_dir)
    )
    follower, wire = Follower(recording, repairs=repair), {}
    # Before the wire, this pass finds a damaged file while the exchange has been sent none of it.
    with _progress(recording, "Replaying") as advance:
        for row, _ in enumerate(follower.run()):
            if row % 2_000 == 0:
                advance()
    if sender:
        if follower.summary.rows_crossed:
            raise TickyardError(
                "the record's book is crossed at times, as in a halt, and an account cannot halt "
                "the exchange. Replay it in process, or seat it in a scenario as recorded_flow"
            )
        with _progress(recording, "Sending") as advance:
            wire = structs.asdict(uvloop.run(sender.run(symbol, venue, advance)))
    bids, asks = follower.shadow.priced()
    result = structs.asdict(follower.summary) | wire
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


@contextmanager
def _progress(recording: Recording, doing: str) -> Iterator[Callable[[], None]]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(doing, total=1)
        yield lambda: bar.update(task, completed=recording.flow.progress())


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
