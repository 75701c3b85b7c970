"""All that a debrief is worked out from, wherever it was read."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from engine.core.engine import Engine
from lab.debrief.orders import Execution, OrderLife
from lab.debrief.quotes import Quotes, Series
from protocol.journal.events import Traded

Prices: TypeAlias = list[tuple[int, int]]  # Times, and nanos for a unit.
HOUSE = "(house)"  # The exchange's own accounts. No bot can have this name.
_TIME = itemgetter(0)


@dataclass
class MarketPast:
    symbol: str
    venue: str
    tick_nanos: int
    lot_nanos: int
    trades: Prices = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)  # Of the trades.
    quotes: Series = field(default_factory=lambda: [(0, 0, 0)])
    movers: list[str] = field(default_factory=lambda: [""])
    # The true value, which in a round stands in for the mid, since people take seconds to requote.
    values: Prices = field(default_factory=list)

    def quote_at(self, ts_us: int) -> int:
        """The index of the quote that held at the end of that instant."""
        return max(0, bisect_right(self.quotes, ts_us, key=_TIME) - 1)

    def traded(self, first_us: int, last_us: int) -> list[tuple[int, int]]:
        """The prices and quantities from the one instant to the other."""
        begin = bisect_left(self.trades, first_us, key=_TIME)
        end = bisect_right(self.trades, last_us, key=_TIME)
        return [(self.trades[at][1], self.sizes[at]) for at in range(begin, end)]

    def twice_mid(self, ts_us: int) -> int | None:
        """Twice, so that it is whole. While a side is empty, trades move it."""
        times, doubled = self._mids
        at = bisect_right(times, ts_us)
        return doubled[at - 1] if at else None

    @cached_property
    def _mids(self) -> tuple[list[int], list[int]]:
        if self.values:
            return [ts_us for ts_us, _ in self.values], [2 * nanos for _, nanos in self.values]
        mids = [(us, (bid + ask) * self.tick_nanos) for us, bid, ask in self.quotes if bid and ask]
        for ts_us, nanos in self.trades:
            _, bid, ask = self.quotes[self.quote_at(ts_us)]
            if not (bid and ask):
                mids.append((ts_us, 2 * nanos))
        mids.sort(key=_TIME)
        return [ts_us for ts_us, _ in mids], [doubled for _, doubled in mids]


class Opening(NamedTuple):
    """A position that was held before the first fill."""

    account: str
    symbol: str
    qty: int
    worth_nanos: int


@dataclass
class Past:
    start_us: int
    end_us: int
    markets: list[MarketPast]
    orders: list[OrderLife]
    fills: list[Execution]
    openings: list[Opening]
    traders: dict[str, str]  # What each account is called.
    homes: dict[str, str]  # The accounts to debrief, each with the symbol that it was started in.
    marks: dict[str, Prices]  # For each symbol, the prices at which a position counts.
    unnamed: str | None = HOUSE  # What any other account is called.

    def trader(self, account: str) -> str | None:
        return self.traders.get(account, self.unnamed)


def markets_of(
    engine: Engine, quotes: Quotes, trades: list[Traded]
) -> tuple[list[MarketPast], dict[str, Prices]]:
    """With them, each symbol's trades on all of its venues."""
    markets = [
        MarketPast(m.settings.symbol, m.settings.venue, m.tick_nanos, m.instrument.lot_nanos)
        for m in engine.markets
    ]
    for market, series, movers in zip(markets, quotes.series, quotes.movers, strict=True):
        market.quotes, market.movers = series, movers
    marks: dict[str, Prices] = {market.symbol: [] for market in markets}
    for trade in trades:
        market = markets[trade.market]
        market.trades.append((trade.ts_us, trade.price * market.tick_nanos))
        market.sizes.append(trade.qty)
        marks[market.symbol].append(market.trades[-1])
    return markets, marks
