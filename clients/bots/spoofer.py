"""A trader who shows orders that it does not mean to fill."""

from clients.bots.terms import Count, Seconds, Whole
from clients.strategy import Strategy
from protocol.api.trading import Fill


class Spoofer(Strategy):
    """Rests a small real order at the touch, and a wall of fake ones on the other side.

    The wall invites others to trade toward the real order. It is pulled when that fills, when it is
    itself hit, or after `hold` seconds.
    """

    size: Count = 10
    wall: Count = 500
    distance: Whole = 2  # Ticks from the touch to the wall.
    hold: Seconds = 0.5
    period: Seconds = 2.0

    def on_start(self) -> None:
        self.every(self.period, self._show)

    def on_fill(self, fill: Fill) -> None:
        if not fill.left or fill.id == self._wall:
            self.cancel_own()

    def _show(self) -> None:
        bid, ask, tick = self.book.bid, self.book.ask, self.market.tick
        buying = self.position < 0 if self.position else self.random.random() < 0.5
        if bid is None or ask is None:
            return
        inside = tick if ask - bid > tick else 0
        if buying:
            self.buy(self.size, bid + inside)
            self._wall = self.sell(self.wall, ask + self.distance * tick)
        else:
            self.sell(self.size, ask - inside)
            self._wall = self.buy(self.wall, self._to_tick(bid - self.distance * tick))
        self.after(self.hold, self.cancel_own)
