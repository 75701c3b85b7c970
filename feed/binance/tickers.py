"""Statistics of the latest day or minutes. They come from candles, so they begin on a minute."""

from decimal import Decimal

from feed.binance.klines import DAY_US, MINUTE_US, summed, trade_ids
from feed.binance.market import Market, Shape
from feed.past import HOUR_US
from protocol.binance.symbols import ZERO, decimal
from protocol.journal.history import CandleRow, Span

_DAY_MINUTES, _AVERAGE_MINUTES = 1_440, 5
_NOTHING = CandleRow(0, 0, 0, 0, 0, 0, 0, Decimal(0), 0)
_LETTERS = {
    "symbol": "s",
    "priceChange": "p",
    "priceChangePercent": "P",
    "weightedAvgPrice": "w",
    "prevClosePrice": "x",
    "lastPrice": "c",
    "lastQty": "Q",
    "bidPrice": "b",
    "bidQty": "B",
    "askPrice": "a",
    "askQty": "A",
    "openPrice": "o",
    "highPrice": "h",
    "lowPrice": "l",
    "volume": "v",
    "quoteVolume": "q",
    "openTime": "O",
    "closeTime": "C",
    "firstId": "F",
    "lastId": "L",
    "count": "n",
}


def last_price(market: Market, now_us: int) -> str:
    return market.symbol.price(_last_ticks(market, now_us))


def average_price(market: Market, now_us: int) -> Shape:
    total, last = _latest(market, _AVERAGE_MINUTES, now_us)[1], market.last_trade()
    price = _average(market, total) if total.volume else last_price(market, now_us)
    return {
        "mins": _AVERAGE_MINUTES,
        "price": price,
        "closeTime": (last.ts_us if last else now_us) // 1000,
    }


def day(market: Market, now_us: int, is_mini: bool = False) -> Shape:
    symbol, last = market.symbol, market.last_trade()
    before, total = _latest(market, _DAY_MINUTES, now_us)
    (first_id, last_id), change = trade_ids(total), total.close - total.open
    mini = {
        "symbol": symbol.name,
        "openPrice": symbol.price(total.open),
        "highPrice": symbol.price(total.high),
        "lowPrice": symbol.price(total.low),
        "lastPrice": symbol.price(total.close),
        "volume": symbol.qty(total.volume),
        "quoteVolume": symbol.worth(total.turnover),
        "openTime": (now_us // MINUTE_US - _DAY_MINUTES) * MINUTE_US // 1000,
        "closeTime": now_us // 1000,
        "firstId": first_id,
        "lastId": last_id,
        "count": total.trades,
    }
    if is_mini:
        return mini
    return {
        **mini,
        "priceChange": symbol.price(change),
        "priceChangePercent": f"{100 * change / (total.open or 1):.3f}",
        "weightedAvgPrice": _average(market, total) if total.volume else ZERO,
        "prevClosePrice": symbol.price(before.close),
        "lastQty": symbol.qty(last.qty if last else 0),
        **market.book_ticker(),
    }


def streamed(market: Market, now_us: int, is_mini: bool) -> Shape:
    short = {_LETTERS[name]: value for name, value in day(market, now_us, is_mini).items()}
    head = {"e": "24hrMiniTicker" if is_mini else "24hrTicker", "E": now_us // 1000}
    return head | ({letter: short[letter] for letter in "scohlvq"} if is_mini else short)


def _latest(market: Market, minutes: int, now_us: int) -> tuple[CandleRow, CandleRow]:
    """The candle before so many whole minutes and the open one, and their sum."""
    candles, start_us = market.feed.candles, (now_us // MINUTE_US - minutes) * MINUTE_US
    hour_us = start_us + -start_us % HOUR_US  # From here on, whole hours are fewer to add up.
    rows = candles.rows(
        MINUTE_US, Span(61, since_us=start_us - MINUTE_US, until_us=hour_us), now_us
    )
    rows += candles.rows(HOUR_US, Span(25, since_us=hour_us), now_us) if hour_us <= now_us else []
    before = rows.pop(0) if rows and rows[0].key < start_us else _NOTHING
    return before, summed(
        rows or [CandleRow(0, 0, *(_last_ticks(market, now_us),) * 4, 0, Decimal(0), 0)]
    )


def _last_ticks(market: Market, now_us: int) -> int:
    """Before the first trade it is the close of the history, however coarse that is."""
    days = [] if market.feed.last_price else market.feed.candles.rows(DAY_US, Span(1), now_us)
    return days[0].close if days else market.feed.last_price


def _average(market: Market, total: CandleRow) -> str:
    nanos = int(total.turnover) * market.symbol.tick_nanos // total.volume
    return decimal(nanos if market.symbol.places > 8 else nanos - nanos % 10)
