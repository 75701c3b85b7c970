"""The inventory-driven maker of Clack, Court and Zaparanuks (2020, 4.2 and appendix A)."""

from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from clients.bots.rounds.base import RoundTrader
from clients.bots.terms import Positive, Whole
from protocol.api.marketdata import Trade
from protocol.money import NANOS, share_nanos

_POWERS = {"linear": 1.0, "early": 0.5, "late": 2.0}


class InventoryMaker(RoundTrader):
    """Quotes all that it could trade and stay within its limit. At the limit it panics.

    It goes by the fills that have been reported, so late reports can carry it past the limit.
    """

    limit: Annotated[int, Meta(ge=2, le=10**8)] = 100
    skew: Whole = 6  # The paper's zeta, in ticks.
    pricing: Literal["linear", "early", "late"] = "linear"  # When in its range it leans the most.
    varied: bool = False  # Each size is drawn from zero up to the largest safe one.
    start: Positive = 100.0  # The price, until there is a book or a trade.

    def __init__(self) -> None:
        self._last_bid = self._last_ask = self.start
        self._last: Decimal | None = None

    def on_trade(self, trade: Trade) -> None:
        """These stand in for an empty side. A trade at the ask says nothing of a swept bid."""
        self._last = trade.price
        if trade.taker != "buy":
            self._last_bid = float(trade.price)
        if trade.taker != "sell":
            self._last_ask = float(trade.price)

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
        mid = (float(self.book.bid or self._last_bid) + float(self.book.ask or self._last_ask)) / 2
        power = _POWERS[self.pricing]
        bid = self._to_tick(mid - tick * (1 + self.skew * (1 - room) ** power))
        ask = self._to_tick(max(mid + tick * (1 + self.skew * room**power), 2 * tick))
        bid, ask = self._in_band(bid, ask)
        self._limits([("buy", sizes[0], bid), ("sell", sizes[1], ask)])

    def _in_band(self, bid: Decimal, ask: Decimal) -> tuple[Decimal, Decimal]:
        """A band around the last trade couples its quotes to the price (5.1)."""
        band, tick = self.market.band, self.market.tick
        if not band or "%" not in band or self._last is None:
            return bid, ask
        reach = int(self._last / tick) * share_nanos(band, "band") // NANOS * tick
        lowest, highest = max(tick, self._last - reach), self._last + reach
        return max(lowest, min(bid, highest - tick)), min(highest, max(ask, lowest + tick))
