"""A store's history as tables of orders, trades and positions."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from decimal import Decimal
from pathlib import Path

from engine.core.engine import Engine
from engine.replica import Replica
from engine.statements import statement
from engine.store.watermark import Watermark
from lab.results_folder import results_folder
from lab.tables import Row, open_table
from protocol.errors import Damaged, TickyardError
from protocol.journal import events
from protocol.journal.commands import Conditions
from protocol.journal.listing import Listing
from protocol.money import amount, exact_nanos, plain

_MARKET: dict[str, type] = {"ts_us": int, "symbol": str, "venue": str}
COLUMNS: dict[str, dict[str, type]] = {
    "orders": _MARKET
    | {"account": str, "seq": int, "id": str, "event": str, "side": str, "price": Decimal}
    | {"qty": int, "tif": str, "reason": str}
    | {"stop_price": Decimal, "take_profit": bool, "reduce_only": bool},
    "trades": _MARKET
    | {"trade_id": int, "price": Decimal, "qty": int, "taker": str, "buyer": str, "buy_id": str}
    | {"seller": str, "sell_id": str, "closure": bool}
    | {"lot": Decimal, "buy_fee": Decimal, "sell_fee": Decimal},
    "positions": {"account": str, "cash": Decimal, "symbol": str, "qty": int}
    | {"average_price": Decimal, "realised": Decimal, "unrealised": Decimal}
    | {"lot": Decimal, "fees": Decimal, "locked": Decimal},
}


async def export(watermark: Watermark, out: Path, kind: str) -> dict[Path, int]:
    """Streams the whole history. Returns each file with its number of rows."""
    with results_folder(out, [f"{name}.{kind}" for name in COLUMNS]) as folder:
        try:
            state, rows = await _write(watermark, folder.staging, kind)
        except _CutShort as damage:
            if folder.has_results:
                cure = "For the tables up to there, give another --out"
                raise TickyardError(f"{damage}. {cure}") from None
            folder.publish()
            raise TickyardError(f"{damage}. The tables end before it") from None
        folder.publish(state)
    return {out / name: count for name, count in rows.items()}


class _CutShort(Exception):
    """The tables are whole up to an entry that is damaged."""


async def _write(watermark: Watermark, out: Path, kind: str) -> tuple[str, dict[str, int]]:
    """Returns which store it was and how far it went, and the number of rows in each file."""
    reader = watermark.reader
    await watermark.check()
    head, replica = await reader.head(), Replica(reader)
    if not head.seq:
        raise TickyardError(f"Redis has nothing under {reader.keys.prefix}; is --partition right?")
    replica.restore_origin(watermark.folder / head.id)
    listings = {market.index: Listing(market.rules) for market in replica.engine.markets}
    with ExitStack() as stack:
        tables = {
            name: stack.enter_context(closing(open_table(out / f"{name}.{kind}", columns)))
            for name, columns in COLUMNS.items()
        }
        async for entry in reader.history(watermark.folder / head.id, head.seq, replica.seq):
            try:
                happened = replica.apply(entry)
            except Damaged as error:
                raise _CutShort(error) from None
            for event in happened:
                if isinstance(event, events.MarketSet):
                    listings[event.market] = Listing(event)
                elif isinstance(event, events.Traded):
                    tables["trades"].add(_trade(event, listings[event.market]))
                elif row := _order(event, listings):
                    tables["orders"].add(row)
        for row in _positions(replica.engine):
            tables["positions"].add(row)
    return f"{head.id}/{head.seq}", {table.path.name: table.rows for table in tables.values()}


def _trade(trade: events.Traded, market: Listing) -> Row:
    where = (trade.ts_us, market.symbol, market.venue, trade.trade_id)
    who = (trade.taker or None, trade.buyer, trade.buy_id, trade.seller, trade.sell_id)
    closure = trade.buy_closure or trade.sell_closure
    fees = (amount(exact_nanos(fee)) for fee in (trade.buy_fee, trade.sell_fee))
    what = (market.grid.price(trade.price), trade.qty)
    return (*where, *what, *who, closure, plain(market.lot_nanos), *fees)


def _order(event: events.Event, listings: dict[int, Listing]) -> Row | None:
    if isinstance(event, events.Rejected):
        whose = (event.ts_us, None, None, event.account, event.seq, event.id)
        return (*whose, "rejected", None, None, None, None, event.code, None, None, None)
    if not isinstance(
        event, events.Accepted | events.Amended | events.Cancelled | events.Triggered
    ):
        return None
    market = listings[event.market]
    head = (event.ts_us, market.symbol, market.venue, event.account, event.seq, event.id)
    if isinstance(event, events.Cancelled):
        return (*head, "cancelled", None, None, event.qty, None, event.reason, None, None, None)
    grid, price = market.grid, market.grid.optional(event.price)
    if isinstance(event, events.Amended):
        stop, why = grid.optional(event.stop_nanos // grid.tick_nanos), event.reason or None
        return (*head, "amended", None, price, event.qty, None, why, stop, None, None)
    side = "buy" if event.buy else "sell"
    if isinstance(event, events.Triggered):
        return (*head, "triggered", side, price, event.qty, None, None, None, None, None)
    given, reason = event.conditions or Conditions(), "closure" if event.closure else None
    terms = (
        grid.optional(given.stop_nanos // grid.tick_nanos),
        given.take_profit,
        given.reduce_only,
    )
    return (*head, "accepted", side, price, event.qty, event.tif, reason, *terms)


def _positions(engine: Engine) -> Iterator[Row]:
    for account in map(statement, engine.context.accounts.values()):
        locked = {balance.symbol: balance.locked for balance in account.balances or ()}
        for held in account.positions:
            profits = (held.average_price, held.realised, held.unrealised)
            terms = (held.lot, held.fees, locked.get(held.symbol))
            yield (account.name, account.cash, held.symbol, held.qty, *profits, *terms)
        if not account.positions:
            yield (account.name, account.cash, None, 0, *[None] * 6)
