"""Each market's best prices over time, and who moved them."""

from typing import Final, TypeAlias

from engine.core.engine import Engine
from protocol.journal.events import Event

Series: TypeAlias = list[tuple[int, int, int]]  # The time, and the best bid and ask in ticks, or 0.
Top: TypeAlias = tuple[int, int]  # The same without the time.
NO_TOP: Final[Top] = (0, 0)


class Quotes:
    def __init__(self, engine: Engine, markets: int = 0) -> None:
        self.series: list[Series] = []
        self.movers: list[list[str]] = []  # For each quote, an account, or "" for an auction.
        self._engine = engine
        self._batches: list[int] = []
        self._grow(markets)

    def look(self, happened: list[Event]) -> None:
        """A sealed book counts only as a clear leaves it, and a crossed one not at all."""
        now_us = self._engine.context.now_us
        self._grow(len(self._engine.markets))
        for market in self._engine.markets:
            if market.sealed and market.batch == self._batches[market.index]:
                continue
            self._batches[market.index] = market.batch
            bid, ask = market.book.bids.at(0), market.book.asks.at(0)
            top = (now_us, bid.price if bid else 0, ask.price if ask else 0)
            quotes = self.series[market.index]
            last = quotes[-1]
            if (top[1] != last[1] or top[2] != last[2]) and not market.book.crossed():
                if last[0] == now_us:
                    quotes[-1] = top
                else:
                    quotes.append(top)
                    is_auction = market.sealed or not happened
                    mover = "" if is_auction else getattr(happened[0], "account", "")
                    self.movers[market.index].append(mover)

    def top(self, market: int) -> Top:
        """As it was last seen."""
        if not 0 <= market < len(self.series):
            return NO_TOP
        _, bid, ask = self.series[market][-1]
        return bid, ask

    def _grow(self, markets: int) -> None:
        while len(self.series) < markets:
            self.series.append([(0, 0, 0)])
            self.movers.append([""])
            self._batches.append(0)
