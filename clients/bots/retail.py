"""The public: many small orders and a few large ones."""

from clients.bots.depth_maker import lots_for
from clients.bots.terms import Positive, Rate, Share
from clients.strategy import Strategy
from protocol.api.marketdata import Value


class RetailTraders(Strategy):
    """Each arrival buys or sells at random, at once or with a limit near the public value.

    Distances are shares of the value and sizes are money, so it suits whatever a file plays.
    """

    rate: Rate = 2.0  # Arrivals a second.
    size: Positive = 500.0  # What the median order is worth.
    patient: Share = 0.3  # The share of them who leave a limit order, for half a minute.
    reach: Share = 0.001  # How far below the value such a buyer bids, on average.
    slippage: Share = 0.005  # How far beyond the value the others will trade.

    wants_book = False

    def __init__(self) -> None:
        self._value = 0.0

    def on_start(self) -> None:
        self._wait()

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)

    def _wait(self) -> None:
        self.after(self.random.expovariate(self.rate), self._arrive)

    def _arrive(self) -> None:
        self._wait()
        buy, is_patient = self.random.random() < 0.5, self.random.random() < self.patient
        money, away = self.size * self.random.lognormvariate(0, 1.2), self.random.expovariate(1)
        if not self._value:
            return
        beyond = -away * self.reach if is_patient else self.slippage
        price = self._to_tick(self._value * (1 + beyond if buy else 1 - beyond))
        send, qty = self.buy if buy else self.sell, lots_for(self, money, float(price))
        if is_patient:
            send(qty, price, ttl="30s", self_trade="allow")
        else:
            send(qty, price, tif="ioc", self_trade="allow")
