"""A run's trades, quotes and public values, as columns."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from lab.sim.record import Record
from protocol.money import PriceGrid


def tape(record: Record) -> dict[str, dict[str, Sequence[Any]]]:
    symbols = [market.symbol for market in record.scenario.markets]
    venues = [market.venue for market in record.scenario.markets]
    grids = [PriceGrid(market.tick) for market in record.scenario.markets]

    @cache
    def price(index: int, ticks: int) -> float | None:
        return float(grids[index].price(ticks)) if ticks else None

    trades = [
        (
            *(t.ts_us, symbols[t.market], venues[t.market], price(t.market, t.price), t.qty),
            *(t.buyer, t.seller, t.taker or "auction", t.buy_closure or t.sell_closure),
        )
        for t in record.trades()
    ]
    quotes = [
        (ts_us, symbols[index], venues[index], price(index, bid), price(index, ask))
        for index, series in enumerate(record.quotes)
        for ts_us, bid, ask in series
        if ts_us or bid or ask
    ]
    values = [
        (ts_us, symbol, float(value))
        for symbol, series in record.values.items()
        for ts_us, value in series
    ]
    fees = [(float(trade.buy_fee), float(trade.sell_fee)) for trade in record.trades()]
    return {
        "trades": _columns("ts_us symbol venue price qty buyer seller taker closure", trades)
        | (_columns("buy_fee sell_fee", fees) if record.scenario.has_fees() else {}),
        "quotes": _columns("ts_us symbol venue bid ask", quotes),
        "values": _columns("ts_us symbol value", values),
    }


def _columns(names: str, rows: Sequence[tuple[Any, ...]]) -> dict[str, Sequence[Any]]:
    return {name: [row[at] for row in rows] for at, name in enumerate(names.split())}
