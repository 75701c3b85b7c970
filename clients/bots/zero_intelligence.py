"""A zero-intelligence trader (Gode and Sunder 1993), as Wah and Wellman (2013, 3.3) use it."""

from clients.bots.terms import Count, Distance, Rate
from clients.strategy import Strategy
from protocol.api.marketdata import Value


class ZeroIntelligence(Strategy):
    """Arrives at random, values the share near the public value, and asks for a random surplus.

    It keeps one order, and withdraws it when the value that it was priced on moves.
    """

    rate: Rate = 2.0  # Arrivals a second.
    max_size: Count = 5
    noise: Distance = 0.06  # The deviation of its private value from the public one.
    surplus: Distance = 0.04  # The most that it shades its price by.
    max_position: Count = 50

    def __init__(self) -> None:
        self._value: float | None = None

    def on_start(self) -> None:
        self._wait()

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)
        self.cancel_own()

    def _wait(self) -> None:
        self.after(self.random.expovariate(self.rate), self._arrive)

    def _arrive(self) -> None:
        self._wait()
        # Every draw is made every time, so that the same seed acts alike in different markets.
        buy, qty = self.random.random() < 0.5, self.random.randint(1, self.max_size)
        noise, shade = self.random.gauss(0, self.noise), self.random.uniform(0, self.surplus)
        if self._value is None:
            return
        if abs(self.position) >= self.max_position:
            buy = self.position < 0
        self.cancel_own()
        if buy:
            id = self.buy(qty, self._to_tick(self._value + noise - shade, "buy"))
        else:
            id = self.sell(qty, self._to_tick(self._value + noise + shade, "sell"))
        self._host.note("worth", (id, self._value + noise, self._value))
