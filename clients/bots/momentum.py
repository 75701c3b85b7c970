"""A trader who follows the trend."""

from collections import deque

from clients.bots.terms import Count, Distance, Seconds
from clients.strategy import Strategy
from protocol.api.marketdata import Trade


class MomentumTrader(Strategy):
    """Every `period` it trades at the market in the direction of the last `lookback` periods.

    With `imbalance` it also reads a lopsided book as a trend, which is what a spoofer preys on.
    """

    size: Count = 5
    period: Seconds = 0.1
    lookback: Count = 5
    trigger: Distance = 0.10  # The least move that is a trend.
    imbalance: Distance = 0.0  # What a wholly one-sided book counts for, as a move.
    max_position: Count = 100

    def __init__(self) -> None:
        self._last: float | None = None
        self._prices: deque[float] = deque(maxlen=self.lookback + 1)

    def on_start(self) -> None:
        self.after(self.random.uniform(0, self.period), lambda: self.every(self.period, self._look))

    def on_trade(self, trade: Trade) -> None:
        self._last = float(trade.price)

    def _look(self) -> None:
        trend = 0.0
        if self._last is not None:
            self._prices.append(self._last)
            trend = self._last - self._prices[0]
        bids, asks = (
            sum(qty for _, qty in side) for side in (self.book.bids(5), self.book.asks(5))
        )
        if bids or asks:
            trend += self.imbalance * (bids - asks) / (bids + asks)
        if self.orders or not trend:
            return
        if trend >= self.trigger and self.position < self.max_position:
            self.buy(self.size)
        elif trend <= -self.trigger and self.position > -self.max_position:
            self.sell(self.size)
