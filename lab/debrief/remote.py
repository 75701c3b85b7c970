"""An account's past as its own key can read it: its orders and fills, and the public trades."""

from collections import Counter
from decimal import Decimal
from operator import itemgetter
from typing import Any, TypeVar
from urllib.parse import quote

from clients.rest import RestClient
from lab.debrief.orders import Execution, OrderLife
from lab.debrief.past import MarketPast, Opening, Past, Prices
from protocol.api import marketdata as md
from protocol.api import trading
from protocol.errors import Refused, TickyardError
from protocol.money import NANOS, exact_nanos

T = TypeVar("T", trading.Fill, trading.OrderStatus, md.Trade)
_PAGE = 1_000


class _Reader(RestClient):
    async def get(self, path: str, model: Any, **query: object) -> Any:
        return await self._call("GET", path, model, None, query)

    async def order(self, id: str) -> Any:
        try:
            return await self.get(
                f"/v1/orders/{quote(id, safe='')}", trading.OrderStatus, status="any"
            )
        except Refused as refusal:
            hint = ". Only the operator's store has orders that were rejected"
            raise TickyardError(
                refusal.message + hint * (refusal.code == "unknown_order")
            ) from None

    async def every(self, path: str, model: type[T], key: str, **query: object) -> list[T]:
        rows: list[T] = []
        while True:
            after = getattr(rows[-1], key) if rows else 0
            page = await self.get(path, list[model], after=after, limit=_PAGE, **query)  # type: ignore[valid-type]
            rows += page
            if len(page) < _PAGE:
                return rows


async def own_past(
    url: str, feed_url: str | None, api_key: str, last_us: int | None, wanted: str | None = None
) -> Past:
    """It reaches back as far as the exchange keeps both fills and trades. `wanted` is an ID."""
    async with _Reader(url, api_key) as own:
        account: trading.Account = await own.get("/v1/account", trading.Account)
        fills = [
            f for f in await own.every("/v1/fills", trading.Fill, "seq") if f.seq <= account.seq
        ]
        statuses = [await own.order(wanted)] if wanted else []
        feed_url = feed_url or (await own.get("/v1/about", dict)).get("feed_url")
    symbols = {each.symbol for each in (*fills, *statuses, *account.positions)}
    async with _Reader(feed_url or url, api_key) as feed:
        infos = [
            m for m in await feed.get("/v1/markets", list[md.MarketSummary]) if m.symbol in symbols
        ]
        prints = [
            await feed.every(f"/v1/trades/{m.symbol}", md.Trade, "trade_id", venue=m.venue)
            for m in infos
        ]
    markets = list(map(_market, infos, prints))
    end_us = max([0, *(market.trades[-1][0] for market in markets if market.trades)])
    kept_us = max([0, *(each[0].ts_us for each in prints if each and each[0].trade_id > 1)])
    start_us = max(fills[0].ts_us if fills else 0, kept_us, end_us - (last_us or end_us))
    if any((status.created_us or 0) < kept_us for status in statuses):
        raise TickyardError(
            "the exchange no longer serves the trades of that time; ask the operator"
        )
    at = {(market.symbol, market.venue): index for index, market in enumerate(markets)}
    orders = {each.id: _order(account.name, each, at) for each in statuses}
    done = [_execution(account.name, f, at, orders) for f in fills if f.ts_us >= start_us]
    marks = {
        symbol: sorted(
            (p for m in markets if m.symbol == symbol for p in m.trades), key=itemgetter(0)
        )
        for symbol in symbols
    }
    openings = _openings(account, markets, done, marks, start_us)
    for symbol, value in {info.symbol: info.value for info in infos if info.value}.items():
        marks[symbol].append((end_us, exact_nanos(value)))
    logged, names = (list(orders.values()), done, openings), {account.name: account.name}
    return Past(start_us, end_us, markets, *logged, names, {account.name: ""}, marks, None)


def _market(info: md.MarketInfo, trades: list[md.Trade]) -> MarketPast:
    prices = [(trade.ts_us, exact_nanos(trade.price)) for trade in trades]
    sizes = exact_nanos(info.tick), exact_nanos(info.lot)
    return MarketPast(info.symbol, info.venue, *sizes, prices, [trade.qty for trade in trades])


def _nanos(price: Decimal | None) -> int:
    return 0 if price is None else exact_nanos(price)


def _order(name: str, told: trading.OrderStatus, at: dict[tuple[str, str], int]) -> OrderLife:
    where, buys = at[told.symbol, told.venue], told.side == "buy"
    order = OrderLife(name, told.id, where, buys, _nanos(told.price), told.qty)
    order.tif, order.stop_nanos, order.filled = told.tif, _nanos(told.stop_price), told.filled
    order.arrived_us, order.ended_us = told.created_us, told.closed_us
    order.queued_us = told.created_us if told.triggered or not order.stop_nanos else None
    order.fate, order.reason = told.status, told.reason or ""
    return order


def _execution(
    name: str, fill: trading.Fill, at: dict[tuple[str, str], int], orders: dict[str, OrderLife]
) -> Execution:
    where, buys = at[fill.symbol, fill.venue], fill.side == "buy"
    order = orders.get(fill.id) or OrderLife(name, fill.id, where, buys, 0, 0)
    done = Execution(order, fill.ts_us, fill.trade_id, exact_nanos(fill.price), fill.qty)
    done.liquidity, done.fee_nanos = fill.liquidity, exact_nanos(fill.fee)
    return done


def _openings(
    account: trading.Account,
    markets: list[MarketPast],
    fills: list[Execution],
    marks: dict[str, Prices],
    start_us: int,
) -> list[Opening]:
    """What it holds now, less what it has traded since the start, at the price of that time."""
    held = Counter({position.symbol: position.qty for position in account.positions})
    for fill in fills:
        held[markets[fill.order.market].symbol] -= fill.qty if fill.order.buy else -fill.qty
    lots, openings = {market.symbol: market.lot_nanos for market in markets}, []
    for symbol, qty in held.items():
        if qty and marks[symbol]:
            _, nanos = ([p for p in marks[symbol] if p[0] < start_us] or marks[symbol][:1])[-1]
            openings.append(Opening(account.name, symbol, qty, qty * lots[symbol] * nanos // NANOS))
    return openings
