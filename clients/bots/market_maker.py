"""A market maker that quotes around the public value."""

from clients.bots.terms import Count, Distance
from clients.strategy import Strategy
from protocol.api.marketdata import Value
from protocol.api.trading import Fill


class MarketMaker(Strategy):
    """Requotes when the value moves or a quote is used up. It leans against its inventory.

    Its quotes are stale for as long as its feed link and its order link take together.
    """

    size: Count = 20
    levels: Count = 3
    half_spread: Distance = 0.04
    step: Distance = 0.03
    lean: Distance = 0.02  # How far the quotes shift at the position limit.
    max_position: Count = 200

    def __init__(self) -> None:
        self._value: float | None = None

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)
        self._quote()

    def on_fill(self, fill: Fill) -> None:
        if not fill.left:
            self._quote()

    def on_reconnect(self) -> None:
        self._quote()

    def _quote(self) -> None:
        if self._value is None:
            return
        centre = self._value - self.lean * max(-1, min(1, self.position / self.max_position))
        self.cancel_own()
        for level in range(self.levels):
            distance = self.half_spread + level * self.step
            if self.position < self.max_position and centre > distance:
                self.buy(self.size, self._to_tick(centre - distance, "buy"))
            if self.position > -self.max_position:
                self.sell(self.size, self._to_tick(centre + distance, "sell"))
