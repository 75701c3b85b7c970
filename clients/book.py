"""A market's book on the client's side, checked against every update."""

from copy import deepcopy
from decimal import Decimal

from protocol.api.depth import CHECKED_LEVELS, Ladder, checksum
from protocol.api.marketdata import Level, Snapshot, Update


class LocalBook:
    """`live` is false before the first snapshot, and from a fault until the next one."""

    def __init__(self, symbol: str, venue: str) -> None:
        self.symbol = symbol
        self.venue = venue
        self.live = False
        self.seq = 0
        self.ts_us = 0
        self._bids: Ladder[Decimal] = Ladder(True)
        self._asks: Ladder[Decimal] = Ladder(False)

    def __repr__(self) -> str:
        return f"<LocalBook {self.symbol} on {self.venue}: {self.bid} / {self.ask}>"

    def __copy__(self) -> "LocalBook":
        """A copy stands still. One that shared its levels would go on moving."""
        return deepcopy(self)

    def bids(self, depth: int | None = None) -> list[Level]:
        """Pairs of price and quantity, the best first."""
        return self._bids.best(depth)

    def asks(self, depth: int | None = None) -> list[Level]:
        return self._asks.best(depth)

    @property
    def bid(self) -> Decimal | None:
        return self._bids.top()

    @property
    def ask(self) -> Decimal | None:
        return self._asks.top()

    @property
    def mid(self) -> Decimal | None:
        bid, ask = self.bid, self.ask
        return None if bid is None or ask is None else (bid + ask) / 2

    def apply(self, message: Snapshot | Update, *, check: bool = True) -> bool:
        """Returns whether the book is right. If it is not, only a new snapshot mends it."""
        if isinstance(message, Snapshot):
            self._bids, self._asks = Ladder(True), Ladder(False)
        elif not self.live or message.seq != self.seq + 1:
            self.live = False
            return False
        self._bids.set_all(message.bids)
        self._asks.set_all(message.asks)
        self.seq, self.ts_us = message.seq, message.ts_us
        self.live = not check or message.checksum == checksum(
            self.bids(CHECKED_LEVELS), self.asks(CHECKED_LEVELS)
        )
        return self.live
