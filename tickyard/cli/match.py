"""`tickyard match`"""

import csv
import sys
import tempfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, get_args

import msgspec
import typer

from engine.modes import check_market, find_mechanism
from engine.supervision import blaming
from lab.files.orders import OrderRow, read_orders
from lab.match import Match, match_orders
from lab.tables import no_formula
from protocol.errors import TickyardError, unknown
from protocol.reading.numerals import MARKS
from protocol.reading.text import printable
from protocol.reading.validation import explain
from protocol.settings.markets import MarketSettings
from protocol.terms import SelfTrade
from tickyard.scenarios.idle_settings import unread_by
from tickyard.scenarios.locate import locate

_REFUSAL = "!"  # No row of a trade begins with it.


def match(
    orders: Annotated[Path, typer.Argument(help="time_ms,action,id,account,side,price,qty,tif")],
    mode: Annotated[str, typer.Option(help="cda, fba, ama, dealer or module:Class.")] = "cda",
    tick: Annotated[str, typer.Option(help="The price step.")] = "0.01",
    interval: Annotated[str | None, typer.Option(help="fba: time between clears. [100ms]")] = None,
    count: Annotated[int | None, typer.Option(help="fba: clear after this many orders.")] = None,
    call: Annotated[str, typer.Option(help="ama: the wait after a restart, X.")] = "5ms",
    limit: Annotated[str, typer.Option(help="ama: the longest call, Y.")] = "40ms..50ms",
    restart_on: Annotated[str, typer.Option(help="ama: price, imbalance or order.")] = "price",
    allocation: Annotated[str, typer.Option(help="Auctions: pro_rata or time.")] = "pro_rata",
    pricing: Annotated[str, typer.Option(help="Auctions: midpoint or reference.")] = "midpoint",
    self_trade: Annotated[
        str, typer.Option(help=f"{', '.join(get_args(SelfTrade))}.")
    ] = "cancel_resting",
    seed: Annotated[
        int, typer.Option(min=0, max=2**63 - 1, help="Seeds the odd-lot lottery and Y.")
    ] = 0,
    encoding: Annotated[
        str | None, typer.Option(help="A code page, such as cp1252. [default: UTF-8]")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="point or comma, where the file leaves it open.")
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column that is only a remark. It can be repeated."),
    ] = None,
) -> None:
    """Match a CSV file of orders offline, without accounts' limits, and print the trades."""
    if self_trade not in get_args(SelfTrade):
        raise TickyardError(unknown("self-trade rule", self_trade, get_args(SelfTrade)))
    if decimal is not None and decimal not in MARKS:
        raise TickyardError(unknown("decimal mark", decimal, MARKS))
    given = {
        "symbol": "FILE",
        "mode": locate(mode, Path()),
        "tick": tick,
        "interval": interval,
        "count": count,
        "call": call,
        "limit": limit,
        "restart_on": restart_on,
        "allocation": allocation,
        "pricing": pricing,
    }
    try:
        market = msgspec.convert(given, MarketSettings)
    except msgspec.ValidationError as error:
        raise TickyardError(explain(error, MarketSettings)[1]) from None
    check_market(market)
    usual = MarketSettings(symbol="FILE")
    for key in given:
        if getattr(market, key) != getattr(usual, key) and (why := unread_by(key, [market])):
            raise TickyardError(f"--{key.replace('_', '-')} would have no effect: {why}")
    rows = read_orders(orders, encoding, MARKS.get(decimal or ""), ignore or ())
    first = list(islice(rows, 1))
    names = [
        name for name in ("symbol", "venue") for row in first if getattr(row, name) is not None
    ]
    with _Held() as held, blaming([find_mechanism(market.mode)]):
        held.add_row((*Match._fields[:5], *names))
        rows = held.unless_unreadable(chain(first, rows))
        for outcome in match_orders(rows, market, seed, self_trade):
            if isinstance(outcome, Match):
                ids = _as_cell(outcome.buy_id), _as_cell(outcome.sell_id)
                market_cells = [_as_cell(getattr(outcome, n)) for n in names] if names else ()
                held.add_row((*outcome[:3], *ids, *market_cells))
            else:
                held.add_refusal(f"line {outcome.line}: {outcome.id} refused: {outcome.message}")


def _as_cell(id: str) -> object:
    return id if id.isalnum() else no_formula(printable(id))


class _Held:
    """The output, held back until the end so that a file which cannot be read prints nothing."""

    def __enter__(self) -> "_Held":
        self._file = tempfile.TemporaryFile("w+", encoding="utf-8", newline="\n")
        self.add_row = csv.writer(self._file, lineterminator="\n").writerow
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            self._file.seek(0)
            for line in self._file:
                if line[0] == _REFUSAL:
                    sys.stderr.write(line[1:])
                else:
                    sys.stdout.write(line)

    def add_refusal(self, text: str) -> None:
        self._file.write(f"{_REFUSAL}{printable(text)}\n")

    def unless_unreadable(self, rows: Iterator[OrderRow]) -> Iterator[OrderRow]:
        try:
            yield from rows
        except TickyardError:
            self._file.truncate(0)
            raise
