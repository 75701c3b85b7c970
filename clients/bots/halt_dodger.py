"""The trader who makes a circuit breaker draw the price toward it (Sellberg 2010)."""

from clients.bots.terms import Count, Positive
from clients.strategy import Strategy
from protocol.api.marketdata import Trade, Value


class HaltDodger(Strategy):
    """Sells when a halt is near, so as not to be locked in, and buys back after the recovery."""

    size: Count = 30
    halt_at: Positive = 3.0  # The fall from the value, in percent, at which it expects a halt.
    ahead: Positive = 1.0  # It sells this many percentage points sooner.

    wants_book = False

    def __init__(self) -> None:
        self._value: float | None = None
        self._is_out = False

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)

    def on_trade(self, trade: Trade) -> None:
        if not self._value:
            return
        fall, fear = 100 * (1 - float(trade.price) / self._value), self.halt_at - self.ahead
        if not self._is_out and fall >= fear:
            self._is_out = True
            self.sell(self.size)
        elif self._is_out and fall < fear / 4:
            self._is_out = False
            if self.position < 0:
                self.buy(-self.position)
