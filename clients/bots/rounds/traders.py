"""The other traders of Clack, Court and Zaparanuks (2020)."""

from clients.bots.rounds.base import RoundTrader
from clients.bots.terms import Count, Positive, Share, Whole
from protocol.api.marketdata import Trade
from protocol.errors import TickyardError


class FundamentalSeller(RoundTrader):
    """After `wait` rounds it sells `size` at the market in each of `rounds` rounds (4.2.3)."""

    size: Count = 100
    rounds: Count = 10
    wait: Whole = 0
    repeat: Whole = 0  # Rounds from the start of one sell-off to the next. 0 is never.

    wants_book = False
    _played = 0

    def _play(self) -> None:
        into = self._played - self.wait
        self._played += 1
        if into >= 0 and (into % self.repeat if self.repeat else into) < self.rounds:
            self._at_market("sell", self.size)


class Contrarian(RoundTrader):
    """Bids halfway up to `high` until the price is there, then offers halfway down to `low` (3.2).

    Each phase steadies the price. Together they make it swing.
    """

    low: Positive = 99.0
    high: Positive = 101.0
    size: Count = 10

    wants_book = False

    def __init__(self) -> None:
        if self.low >= self.high:
            raise TickyardError("Contrarian: low must be below high")
        self._last = (self.low + self.high) / 2
        self._buying = True

    def on_trade(self, trade: Trade) -> None:
        self._last = float(trade.price)

    def _play(self) -> None:
        self._buying = self._last <= self.low or (self._buying and self._last < self.high)
        # Rounded toward the aim, or the price would never quite get there.
        if self._buying:
            self._limits([("buy", self.size, self.to_tick((self._last + self.high) / 2, "sell"))])
        else:
            self._limits([("sell", self.size, self.to_tick((self._last + self.low) / 2, "buy"))])


class Opportunist(RoundTrader):
    """In some rounds it buys or sells at the market, leaning toward a flat position.

    The paper names these traders and gives no rule for them, so this one is assumed.
    """

    chance: Share = 0.3
    max_size: Count = 20
    max_position: Count = 200

    wants_book = False

    def _play(self) -> None:
        acts, toss = self.random.random() < self.chance, self.random.uniform(-1, 1)
        qty = self.random.randint(1, self.max_size)
        if acts:
            self._at_market("buy" if toss > self.position / self.max_position else "sell", qty)
