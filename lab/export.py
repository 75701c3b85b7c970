"""A store's history as tables of orders, trades and positions."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from decimal import Decimal
from pathlib import Path

from engine.core.engine import Engine
from engine.replica import Replica
from engine.statements import statement
from engine.store.watermark import Watermark
from lab.tables import Row, open_table
from protocol.errors import Damaged, TickyardError
from protocol.journal import events
from protocol.journal.listing import Listing

_MARKET: dict[str, type] = {"ts_us": int, "symbol": str, "venue": str}
COLUMNS: dict[str, dict[str, type]] = {
    "orders": _MARKET
    | {"account": str, "seq": int, "id": str, "event": str, "side": str, "price": Decimal}
    | {"qty": int, "tif": str, "reason": str},
    "trades": _MARKET
    | {"trade_id": int, "price": Decimal, "qty": int, "taker": str, "buyer": str, "buy_id": str}
    | {"seller": str, "sell_id": str, "closure": bool},
    "positions": {"account": str, "cash": Decimal, "symbol": str, "qty": int}
    | {"average_price": Decimal, "realised": Decimal, "unrealised": Decimal},
}


async def export(watermark: Watermark, out: Path, kind: str) -> dict[Path, int]:
    """Streams the whole history. Returns each file with its number of rows."""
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
                raise TickyardError(f"{error}. The tables end before it") from None
            for event in happened:
                if isinstance(event, events.MarketSet):
                    listings[event.market] = Listing(event)
                elif isinstance(event, events.Traded):
                    tables["trades"].add(_trade(event, listings[event.market]))
                elif row := _order(event, listings):
                    tables["orders"].add(row)
        for row in _positions(replica.engine):
            tables["positions"].add(row)
    return {table.path: table.rows for table in tables.values()}


def _trade(trade: events.Traded, market: Listing) -> Row:
    where = (trade.ts_us, market.symbol, market.venue, trade.trade_id)
    who = (trade.taker or None, trade.buyer, trade.buy_id, trade.seller, trade.sell_id)
    closure = trade.buy_closure or trade.sell_closure
    return (*where, market.grid.price(trade.price), trade.qty, *who, closure)


def _order(event: events.Event, listings: dict[int, Listing]) -> Row | None:
    if isinstance(event, events.Rejected):
        whose = (event.ts_us, None, None, event.account, event.seq, event.id)
        return (*whose, "rejected", None, None, None, None, event.code)
    if not isinstance(event, events.Accepted | events.Amended | events.Cancelled):
        return None
    market = listings[event.market]
    head = (event.ts_us, market.symbol, market.venue, event.account, event.seq, event.id)
    if isinstance(event, events.Cancelled):
        return (*head, "cancelled", None, None, event.qty, None, event.reason)
    price = market.grid.optional(event.price)
    if isinstance(event, events.Amended):
        return (*head, "amended", None, price, event.qty, None, None)
    side, reason = "buy" if event.buy else "sell", "closure" if event.closure else None
    return (*head, "accepted", side, price, event.qty, event.tif, reason)


def _positions(engine: Engine) -> Iterator[Row]:
    for account in map(statement, engine.context.accounts.values()):
        for held in account.positions:
            profits = (held.average_price, held.realised, held.unrealised)
            yield (account.name, account.cash, held.symbol, held.qty, *profits)
        if not account.positions:
            yield (account.name, account.cash, None, 0, None, None, None)
