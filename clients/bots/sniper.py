"""A fast trader that picks off stale quotes."""

from clients.bots.terms import Count, Distance
from clients.strategy import Strategy
from protocol.api.marketdata import Value
from protocol.api.trading import Cancelled, Fill, Rejected


class Sniper(Strategy):
    """When the value jumps, takes the quotes that it has left behind, then goes flat again.

    It plays the same way in every mode. What it earns is the market design's doing.
    """

    size: Count = 20
    edge: Distance = 0.10  # How far from the value a quote must be to be worth taking.
    exit_cost: Distance = 0.06  # How far from the value it will trade to go flat.

    def __init__(self) -> None:
        self._value: float | None = None
        self._open: set[str] = set()

    def on_start(self) -> None:
        self.every("50ms", self._go_flat)

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)
        bid, ask = self.book.bid, self.book.ask
        highest = self._to_tick(self._value - self.edge, "buy")
        lowest = self._to_tick(self._value + self.edge, "sell")
        if self._open:
            self.cancel_own()
        if ask is not None and ask <= highest:
            self._open.add(self.buy(self.size, highest, tif="ioc"))
        elif bid is not None and bid >= lowest:
            self._open.add(self.sell(self.size, lowest, tif="ioc"))

    def on_fill(self, fill: Fill) -> None:
        if not fill.left:
            self._open.discard(fill.id)

    def on_cancelled(self, report: Cancelled) -> None:
        self._open.discard(report.id)

    def on_rejected(self, report: Rejected) -> None:
        self._open.discard(report.id)

    def on_reconnect(self) -> None:
        self._open &= self.orders.keys()

    def _go_flat(self) -> None:
        if self._value is None or self._open:
            return
        if self.position > 0:
            price = self._to_tick(self._value - self.exit_cost, "sell")
            self._open.add(self.sell(self.position, price, tif="ioc"))
        elif self.position < 0:
            price = self._to_tick(self._value + self.exit_cost, "buy")
            self._open.add(self.buy(-self.position, price, tif="ioc"))
