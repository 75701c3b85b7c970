"""A trader who holds a long position on margin until the exchange takes it away."""

from clients.bots.terms import Count, Distance, Rate
from clients.strategy import Strategy
from protocol.api.marketdata import Value


class LeveragedBuyer(Strategy):
    """Buys up to `size` near the public value, and never sells. Its account sets its leverage."""

    size: Count = 150
    premium: Distance = 0.15  # The most that it pays above the value.
    rate: Rate = 2.0  # How often a second it looks whether to buy.

    def __init__(self) -> None:
        self._value: float | None = None

    def on_start(self) -> None:
        self._look()

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)

    def _look(self) -> None:
        self.after(self.random.uniform(0.5, 1.5) / self.rate, self._look)
        if self._value is not None and self.position < self.size and not self.orders:
            price = self._to_tick(self._value + self.premium, "buy")
            self.buy(self.size - self.position, price, tif="ioc")
