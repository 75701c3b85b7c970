"""A trader whose occasional large sale is the push that starts a cascade."""

from clients.bots.terms import Count, Rate
from clients.strategy import Strategy


class BlockSeller(Strategy):
    """Sells `size` at the market every `period` seconds, and buys it back in `slices` meanwhile."""

    size: Count = 300
    period: Rate = 5.0
    slices: Count = 6

    def on_start(self) -> None:
        self.every(self.period, self._sell)

    def _sell(self) -> None:
        self.sell(self.size)
        for number in range(1, self.slices + 1):
            self.after(number * self.period / (2 * self.slices), self._cover)

    def _cover(self) -> None:
        if self.position < 0:
            self.buy(min(-self.position, -(-self.size // self.slices)))
