"""A run's trades, quotes and public values, as rows."""

from lab.measures.market import Row
from lab.sim.record import Record
from protocol.money import PriceGrid


def tape(record: Record) -> dict[str, list[Row]]:
    markets = record.scenario.markets
    grids = [PriceGrid(market.tick) for market in markets]

    def where(index: int, ts_us: int) -> Row:
        return {"ts_us": ts_us, "symbol": markets[index].symbol, "venue": markets[index].venue}

    def price(index: int, ticks: int) -> float | None:
        return float(grids[index].price(ticks)) if ticks else None

    trades = [
        where(trade.market, trade.ts_us)
        | {"price": price(trade.market, trade.price), "qty": trade.qty}
        | {"buyer": trade.buyer, "seller": trade.seller, "taker": trade.taker or "auction"}
        | {"closure": trade.buy_closure or trade.sell_closure}
        for trade in record.trades()
    ]
    quotes = [
        where(index, ts_us) | {"bid": price(index, bid), "ask": price(index, ask)}
        for index, series in enumerate(record.quotes)
        for ts_us, bid, ask in series
        if ts_us or bid or ask
    ]
    values = [
        {"ts_us": ts_us, "symbol": symbol, "value": float(value)}
        for symbol, series in record.values.items()
        for ts_us, value in series
    ]
    return {"trades": trades, "quotes": quotes, "values": values}
