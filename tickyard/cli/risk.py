"""`tickyard risk`"""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, TypeAlias, TypeVar

import typer
import uvloop

from clients.operator import Operator
from protocol.api.codec import JSON
from protocol.api.marketdata import Level
from protocol.api.risk import Cascade, Curve, Threshold
from protocol.terms import Side
from tickyard.cli import access

T = TypeVar("T")
Symbol: TypeAlias = Annotated[str, typer.Argument(help="The market's symbol.")]
Target: TypeAlias = Annotated[str, typer.Argument(help="A price, or a move such as 5%.")]
Token: TypeAlias = Annotated[
    str | None,
    typer.Option(
        envvar="TICKYARD_ADMIN_TOKEN", help="Not needed where `tickyard up` runs from here."
    ),
]
Json: TypeAlias = Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")]

app = typer.Typer(
    help="Ask a live market what-if questions. They change nothing.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _ask(
    where: tuple[str | None, str | None, Path | None],
    question: Callable[[Operator], Awaitable[T]],
    words: Callable[[T], list[str]] | None,
) -> None:
    async def main() -> T:
        async with Operator(*access.find_operator(*where)) as operator:
            return await question(operator)

    answer = uvloop.run(main())
    print(JSON.encode(answer).decode() if words is None else "\n".join(words(answer)))


@app.command()
def closure(
    symbol: Symbol,
    side: Annotated[Side, typer.Argument(help="buy or sell.")],
    qty: Annotated[int, typer.Argument(help="How many lots.")],
    price: Annotated[str | None, typer.Option(help="A limit. Else it is a market order.")] = None,
    account: Annotated[str | None, typer.Option(help="Whose order. Else a stranger's.")] = None,
    venue: access.Venue = None,
    url: access.Url = None,
    admin_token: Token = None,
    data_dir: access.DataDir = None,
    json: Json = False,
) -> None:
    """Show all that would follow from one order, step by step."""
    _ask(
        (url, admin_token, data_dir),
        lambda operator: operator.closure(symbol, side, qty, price, account=account, venue=venue),
        None if json else _cascade,
    )


def _threshold_command(rise: bool) -> Callable[..., None]:
    def command(
        symbol: Symbol,
        target: Target,
        venue: access.Venue = None,
        url: access.Url = None,
        admin_token: Token = None,
        data_dir: access.DataDir = None,
        json: Json = False,
    ) -> None:
        price, percent = (None, target) if target.endswith("%") else (target, None)
        method = Operator.min_rise if rise else Operator.min_drop
        _ask(
            (url, admin_token, data_dir),
            lambda operator: method(operator, symbol, price, percent=percent, venue=venue),
            None if json else _threshold,
        )

    return command


app.command("min-drop", help="Find the smallest sale that takes the price down to a target.")(
    _threshold_command(rise=False)
)
app.command("min-rise", help="Find the smallest purchase that takes the price up to a target.")(
    _threshold_command(rise=True)
)


@app.command()
def curve(
    symbol: Symbol,
    venue: access.Venue = None,
    url: access.Url = None,
    admin_token: Token = None,
    data_dir: access.DataDir = None,
    json: Json = False,
) -> None:
    """Show the marginal supply-demand curve."""
    where = (url, admin_token, data_dir)
    _ask(where, lambda operator: operator.curve(symbol, venue), None if json else _curve)


def _fills(trades: list[Level]) -> str:
    if len(trades) > 3:
        return f"{sum(qty for _, qty in trades):,} from {trades[0][0]:f} to {trades[-1][0]:f}"
    return ", ".join(f"{qty:,} at {price:f}" for price, qty in trades) or "no trade"


def _cascade(cascade: Cascade) -> list[str]:
    lines = []
    for number, step in enumerate(cascade.steps, 1):
        who = "the order"
        if step.trigger_price is not None:
            who = f"{step.account} ({'stop' if step.stop else 'trigger'} {step.trigger_price:f})"
        left = f"; {step.unfilled:,} unfilled" if step.unfilled else ""
        lines.append(f"{number}. {who} {step.side}s {step.qty:,} {step.symbol}")
        lines.append(f"   {_fills(step.trades)}{left}")
    last = "none" if cascade.last_price is None else f"{cascade.last_price:f}"
    before = "" if cascade.last_before is None else f" (from {cascade.last_before:f})"
    lines.append(
        f"Traded {cascade.volume:,}, positions closed {cascade.positions_closed}, "
        f"{f'stops fired {cascade.stops_fired}, ' * bool(cascade.stops_fired)}"
        f"last price {last}{before}."
    )
    lines += [
        f"{each.account} has {each.qty:,} {each.symbol} uncleared." for each in cascade.pending
    ]
    lines += [f"{name} has a deficit of {owed:f}." for name, owed in cascade.deficits.items()]
    return (
        lines
        + ["The market is halted, and what waits for its reopening is not shown."] * cascade.halted
    )


def _threshold(found: Threshold) -> list[str]:
    deal, goal = "sale" if found.side == "sell" else "purchase", f"{found.target:f}"
    if found.qty == 0:
        return [f"{found.symbol} is at {found.last_price:f}, which is at or beyond {goal} already."]
    if found.halted:
        return [f"{found.symbol} is halted, so no order moves its price now."]
    lines = [f"Unreachable: no market {deal} takes {found.symbol} to {goal}."]
    if not found.exact:
        lines = [f"No market {deal} was found that takes {found.symbol} to {goal}."]
    if found.qty is not None:
        plain = found.qty_without_closures
        lines = [f"A {deal} of {found.qty:,} takes {found.symbol} to {goal}."]
        lines.append(f"Without closures {f'it would take {plain:,}' if plain else 'none would'}.")
    return lines + ["Time ran out before every smaller size was ruled out."] * (not found.exact)


def _curve(found: Curve) -> list[str]:
    lines = [f"{'side':<5}{'price':>12}{'qty':>12}{'total qty':>12}{'total value':>18}"]
    for side, points in (("ask", found.asks[::-1]), ("bid", found.bids)):
        for at in points:
            lines.append(
                f"{side:<5}{at.price:>12f}{at.qty:>12,}{at.total_qty:>12,}{at.total_value:>18,f}"
            )
    return lines
