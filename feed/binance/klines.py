"""Candles as Binance's klines. Those longer than a day are put together from days."""

from datetime import UTC, datetime
from itertools import groupby

from msgspec import structs

from feed.binance.market import Market, Shape
from protocol.journal.history import CandleRow, Span
from protocol.journal.prints import extend

MINUTE_US = 60 * 10**6
DAY_US = 1_440 * MINUTE_US
_MONDAY_US = 4 * DAY_US  # The first of 1970.
_LATEST_US = 80_000 * DAY_US  # Beyond any time that has candles, and within what dates can hold.
_MINUTES = {"m": (1, (1, 3, 5, 15, 30)), "h": (60, (1, 2, 4, 6, 8, 12)), "d": (1_440, (1, 3))}


class Interval:
    def __init__(self, name: str, length_us: int) -> None:
        """A month's length is that of the longest."""
        self.name = name
        self.length_us = length_us

    def start_us(self, time_us: int) -> int:
        if self.name == "1M":
            day = datetime.fromtimestamp(min(time_us, _LATEST_US) // 10**6, UTC)
            return int(datetime(day.year, day.month, 1, tzinfo=UTC).timestamp()) * 10**6
        return time_us - (time_us - _MONDAY_US * (self.name == "1w")) % self.length_us

    def end_us(self, start_us: int) -> int:
        return self.start_us(start_us + self.length_us)

    def rows(self, market: Market, span: Span, now_us: int) -> list[CandleRow]:
        candles = market.feed.candles
        if self.length_us <= DAY_US:
            return candles.rows(self.length_us, span, now_us)
        longer = []
        days = candles.rows(DAY_US, Span(_LATEST_US // DAY_US, since_us=span.since_us), now_us)
        for start_us, same in groupby(days, lambda day: self.start_us(day.key)):
            if (span.since_us or 0) <= start_us and (
                span.until_us is None or start_us < span.until_us
            ):
                longer.append(structs.replace(summed(list(same)), key=start_us))
        return longer[-span.limit :] if span.since_us is None else longer[: span.limit]

    def listed(self, market: Market, row: CandleRow) -> list[object]:
        k = self.streamed(market, row, False)
        return [*(k[letter] for letter in "tohlcvTqnVQ"), "0"]

    def streamed(self, market: Market, row: CandleRow, is_closed: bool) -> Shape:
        symbol = market.symbol
        first_id, last_id = trade_ids(row)
        return {
            "t": row.key // 1000,
            "T": self.end_us(row.key) // 1000 - 1,
            "s": symbol.name,
            "i": self.name,
            "f": first_id,
            "L": last_id,
            "o": symbol.price(row.open),
            "c": symbol.price(row.close),
            "h": symbol.price(row.high),
            "l": symbol.price(row.low),
            "v": symbol.qty(row.volume),
            "n": row.trades,
            "x": is_closed,
            "q": symbol.worth(row.turnover),
            "V": symbol.qty(row.bought),
            "Q": symbol.worth(row.bought_turnover),
            "B": "0",
        }


def summed(rows: list[CandleRow]) -> CandleRow:
    """A candle in which nothing traded only repeats a close, so it is left out."""
    first, *later = [row for row in rows if row.volume] or rows[-1:]
    total = structs.replace(first)
    for row in later:
        extend(total, row)
    return total


def trade_ids(row: CandleRow) -> tuple[int, int]:
    return (row.last_trade_id - row.trades + 1, row.last_trade_id) if row.trades else (-1, -1)


_LENGTHS_US = {"1s": 10**6, "1w": 7 * DAY_US, "1M": 31 * DAY_US} | {
    f"{count}{unit}": count * minutes * MINUTE_US
    for unit, (minutes, counts) in _MINUTES.items()
    for count in counts
}
INTERVALS = {name: Interval(name, length_us) for name, length_us in _LENGTHS_US.items()}
