"""The liquidity that a circuit breaker waits for (Sellberg 2010)."""

from decimal import Decimal

from clients.bots.terms import Count, Distance, Seconds
from clients.strategy import Strategy
from protocol.api.marketdata import Auction, Trade, Value


class BargainHunter(Strategy):
    """Sees a trade or an indicative price far from the value, thinks, and takes the other side."""

    size: Count = 100
    edge: Distance = 1.0  # How far from the value a bargain begins. It is also its limit.
    think: Seconds = 0.5  # The mean time to decide. It varies by half either way.
    hold: Seconds = 2.0  # How long its order stands.

    wants_book = False

    def __init__(self) -> None:
        self._value: float | None = None
        self._busy = False

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)

    def on_trade(self, trade: Trade) -> None:
        self._see(trade.price)

    def on_auction(self, auction: Auction) -> None:
        if auction.price is not None:
            self._see(auction.price)

    def _see(self, price: Decimal) -> None:
        value = self._value
        if value is not None and not self._busy and abs(float(price) - value) > self.edge:
            self._busy = True
            delay = self.think * self.random.uniform(0.5, 1.5)
            self.after(delay, lambda: self._pounce(price < value, value))

    def _pounce(self, buy: bool, value: float) -> None:
        if buy:
            self.buy(self.size, self._to_tick(value - self.edge, "buy"))
        else:
            self.sell(self.size, self._to_tick(value + self.edge, "sell"))
        self.after(self.hold, self._give_up)

    def _give_up(self) -> None:
        self._busy = False
        self.cancel_own()
