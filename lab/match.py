"""Matches a file of orders offline, on the same core as the live exchange."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from msgspec import Struct

from engine.modes import new_engine
from lab.files.orders import OrderRow
from protocol.errors import TickyardError
from protocol.journal import commands, events
from protocol.money import MAX_QTY, PriceGrid, plain, price_nanos
from protocol.settings.markets import MarketSettings

_NOBODY = ""
_MOST_IDLE_TIMERS = 100_000


class Match(Struct):
    time_ms: Decimal
    price: Decimal
    qty: int
    buy_id: str
    sell_id: str


class Refusal(Struct):
    line: int
    id: str
    message: str


def match_orders(
    rows: Iterable[OrderRow],
    market: MarketSettings,
    seed: int = 0,
    self_trade: str = "cancel_resting",
) -> Iterator[Match | Refusal]:
    engine, grid = new_engine(), PriceGrid(market.tick)
    engine.apply(commands.SetMarket(market, seed), 0)
    owners: dict[str, str] = {}

    def outcomes(line: int) -> Iterator[Match | Refusal]:
        for event in engine.take_events():
            if isinstance(event, events.Traded):
                time_ms, price = plain(event.ts_us * 10**6), grid.price(event.price)
                yield Match(time_ms, price, event.qty, event.buy_id, event.sell_id)
            elif isinstance(event, events.Rejected):
                yield Refusal(line, event.id, event.message)
            elif isinstance(event, events.Accepted):
                owners[event.id] = event.account

    for row in rows:
        account = row.account or (_NOBODY if row.action == "new" else owners.get(row.id, _NOBODY))
        if account not in engine.context.accounts:
            rule = self_trade if account else "allow"
            engine.apply(commands.SetAccount(account, self_trade=rule, unlimited=True), row.time_us)
        try:
            if row.action == "new" and row.id in owners:
                raise ValueError(f"the id {row.id!r} has been used; no new order was made")
            command = _command(row, account, market.symbol)
        except ValueError as error:
            command = commands.Reject(account, row.id, row.action, "bad_request", str(error))
        engine.apply(command, row.time_us)
        yield from outcomes(row.line)
    # A mechanism whose timer never stops has finished when nothing is left that could trade.
    idle = 0
    while (due_us := engine.next_timer_us()) is not None and engine.markets[0].book.crossed():
        engine.apply(commands.Tick(), due_us)
        last = list(outcomes(0))
        yield from last
        if (idle := 0 if last else idle + 1) > _MOST_IDLE_TIMERS:
            raise TickyardError(f"{market.mode} keeps setting timers, and leaves the book crossed")


def _command(row: OrderRow, account: str, symbol: str) -> commands.Command:
    if row.action == "cancel":
        return commands.Cancel(account, row.id)
    price = 0 if row.price is None else price_nanos(row.price)
    qty = None if row.qty is None else _whole(row.qty)
    stop = 0 if row.stop_price is None else price_nanos(row.stop_price)
    if row.action == "amend":
        if not (price or stop) and qty is None:
            raise ValueError("an amend needs a price, a qty or both")
        return commands.Amend(account, row.id, price, qty, stop)
    if qty is None:
        raise ValueError("a new order needs a qty")
    place = commands.Place(account, row.id, symbol, "", row.side == "buy", price, qty, row.tif)
    if stop or row.reduce_only:
        place.conditions = commands.Conditions(stop, row.take_profit, row.reduce_only)
    return place


def _whole(qty: Decimal) -> int:
    if not qty.is_finite() or abs(qty) > MAX_QTY or qty != int(qty):
        raise ValueError(f"qty must be a whole number from 1 to {MAX_QTY}, not {qty}")
    return int(qty)
