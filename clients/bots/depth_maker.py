"""A market maker with a deep book, at any scale of price."""

from clients.bots.terms import Count, Positive, Share
from clients.strategy import Strategy
from protocol.api.marketdata import Value
from protocol.api.trading import Cancelled, Fill, Rejected
from protocol.money import MAX_QTY


class DepthMaker(Strategy):
    """Quotes on a ladder of prices around the public value, and moves only the rungs that it must.

    Distances are shares of the value and sizes are money, so it suits whatever a file plays.
    """

    levels: Count = 20
    half_spread: Share = 0.00005
    step: Share = 0.0001
    size: Positive = 10_000.0  # What a level is worth, on average.

    wants_book = False

    def __init__(self) -> None:
        self._ticks = 0.0  # The value.
        self._rung = self._offset = 0
        self._quotes: dict[tuple[bool, int], str] = {}
        self._places: dict[str, tuple[bool, int]] = {}

    def on_start(self) -> None:
        self.every("500ms", self._quote)

    def on_value(self, value: Value) -> None:
        self._ticks = float(value.value / self.market.tick)
        self._quote()

    def on_fill(self, fill: Fill) -> None:
        if not fill.left:
            self._forget(fill.id)

    def on_cancelled(self, report: Cancelled) -> None:
        self._forget(report.id)

    def on_rejected(self, report: Rejected) -> None:
        if report.request == "new":
            self._forget(report.id)

    def on_reconnect(self) -> None:
        self.cancel_own()
        self._quotes.clear()
        self._places.clear()

    def _quote(self) -> None:
        if not self._ticks:
            return
        rung = max(1, round(self._ticks * self.step))
        if not rung / 1.25 <= self._rung <= rung * 1.25:
            self._rung, self._offset = rung, self.random.randrange(rung)
        rung, offset = self._rung, self._offset
        bid = int((self._ticks * (1 - self.half_spread) - offset) // rung) * rung + offset
        ask = int((self._ticks * (1 + self.half_spread) - offset) // rung + 1) * rung + offset
        wanted = [
            place
            for level in range(self.levels)
            for place in ((True, bid - level * rung), (False, ask + level * rung))
            if place[1] > 0
        ]
        for place in sorted(self._quotes.keys() - set(wanted)):
            self.cancel(self._quotes[place])
            self._forget(self._quotes[place])
        for buy, ticks in wanted:
            if (buy, ticks) not in self._quotes:
                price = ticks * self.market.tick
                qty = lots_for(self, self.size * self.random.uniform(0.3, 1.7), float(price))
                id = self._quotes[buy, ticks] = (self.buy if buy else self.sell)(qty, price)
                self._places[id] = (buy, ticks)

    def _forget(self, id: str) -> None:
        if id in self._places:
            del self._quotes[self._places.pop(id)]


def lots_for(bot: Strategy, money: float, price: float) -> int:
    """As many as that buys, and enough for the market's minimum."""
    money = max(money, 1.05 * float(bot.market.min_notional or 0))
    return min(MAX_QTY, int(money / (price * float(bot.market.lot))) + 1)
