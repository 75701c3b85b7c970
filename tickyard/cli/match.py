"""`tickyard match`"""

import csv
import sys
from pathlib import Path
from typing import Annotated, get_args

import msgspec
import typer

from engine.modes import check_market, find_mechanism
from engine.supervision import blaming
from lab.files.orders import read_orders
from lab.match import Match, match_orders
from lab.tables import no_formula
from protocol.errors import TickyardError, unknown
from protocol.reading.text import printable
from protocol.reading.validation import explain
from protocol.settings.markets import MarketSettings
from protocol.terms import SelfTrade
from tickyard.cli.options import notice
from tickyard.scenarios.idle_settings import unread_by
from tickyard.scenarios.locate import locate

_MARKS = {"point": ".", "comma": ","}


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
    seed: Annotated[int, typer.Option(help="Seeds the odd-lot lottery and Y.")] = 0,
    encoding: Annotated[
        str | None, typer.Option(help="A code page, such as cp1251. [default: found]")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="point or comma, where the file leaves it open.")
    ] = None,
) -> None:
    """Match a CSV file of orders offline, without accounts' limits, and print the trades."""
    if self_trade not in get_args(SelfTrade):
        raise TickyardError(unknown("self-trade rule", self_trade, get_args(SelfTrade)))
    if decimal is not None and decimal not in _MARKS:
        raise TickyardError(unknown("decimal mark", decimal, _MARKS))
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
        if getattr(market, key) != getattr(usual, key) and (why := unread_by(key, {market.mode})):
            notice(f"--{key.replace('_', '-')} has no effect: {why}")
    rows = read_orders(orders, encoding, _MARKS.get(decimal or ""))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(Match.__struct_fields__)
    with blaming([find_mechanism(market.mode)]):
        for outcome in match_orders(rows, market, seed, self_trade):
            if isinstance(outcome, Match):
                outcome.buy_id, outcome.sell_id = map(printable, (outcome.buy_id, outcome.sell_id))
                writer.writerow(map(no_formula, msgspec.structs.astuple(outcome)))
            else:
                refusal = f"line {outcome.line}: {outcome.id} refused: {outcome.message}"
                print(printable(refusal), file=sys.stderr)
