"""The inventory-driven maker of Clack, Court and Zaparanuks (2020, 4.2 and appendix A)."""

from typing import Annotated

from msgspec import Meta

from clients.bots.rounds.base import RoundTrader
from clients.bots.terms import Positive, Whole
from protocol.api.marketdata import Trade


class InventoryMaker(RoundTrader):
    """Quotes all that it could trade and stay within its limit. At the limit it panics.

    It goes by the fills that have been reported, so late reports can carry it past the limit.
    """

    limit: Annotated[int, Meta(ge=2, le=10**8)] = 100
    skew: Whole = 6  # The paper's zeta, in ticks.
    varied: bool = False  # Each size is drawn from zero up to the largest safe one.
    start: Positive = 100.0  # The price, until there is a book or a trade.

    def __init__(self) -> None:
        self._last = self.start

    def on_trade(self, trade: Trade) -> None:
        self._last = float(trade.price)

    def _play(self) -> None:
        held, limit = self.position, self.limit
        shares = self.random.random(), self.random.random()
        self._host.note("inventory", held)
        if abs(held) >= limit:
            self._at_market("sell" if held > 0 else "buy", limit)
            return
        sizes = [limit - 1 - held, limit - 1 + held]
        if self.varied:
            sizes = [int(share * (most + 1)) for share, most in zip(shares, sizes, strict=True)]
        tick, room = float(self.market.tick), (limit - 1 - held) / (2 * limit - 2)
        mid = (float(self.book.bid or self._last) + float(self.book.ask or self._last)) / 2
        bid = self.to_tick(mid - tick * (1 + self.skew * (1 - room)))
        ask = self.to_tick(max(mid + tick * (1 + self.skew * room), 2 * tick))
        self._limits([("buy", sizes[0], bid), ("sell", sizes[1], ask)])
