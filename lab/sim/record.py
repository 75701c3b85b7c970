"""All that is kept of one run. Measures and studies read it."""

from collections import defaultdict
from decimal import Decimal
from typing import Any, NamedTuple

from engine.core.engine import Engine
from protocol.journal.events import Event, Traded
from protocol.journal.notices import Notice, ValueSet
from protocol.scenario import Scenario


class Note(NamedTuple):
    """Something that only a bot knew."""

    ts_us: int
    account: str
    what: Any


class Record:
    def __init__(self, scenario: Scenario, seed: int, engine: Engine) -> None:
        self.scenario = scenario
        self.seed = seed
        self.engine = engine
        self.end_us = 0
        self.kinds = {seat.account: seat.bot.kind for seat in scenario.seats()}
        self.events: list[Event] = []
        self.notes: defaultdict[str, list[Note]] = defaultdict(list)
        self.values: defaultdict[str, list[tuple[int, Decimal]]] = defaultdict(list)
        # For each market: the time, and the best bid and ask in ticks, or 0.
        self.quotes: list[list[tuple[int, int, int]]] = [[(0, 0, 0)] for _ in scenario.markets]
        self.ticks = [float(market.tick) for market in scenario.markets]
        self._batches = [0] * len(scenario.markets)

    def trades(self) -> list[Traded]:
        return [event for event in self.events if type(event) is Traded]

    def price(self, trade: Traded) -> float:
        return trade.price * self.ticks[trade.market]

    def hear(self, notice: Notice) -> None:
        if isinstance(notice, ValueSet) and not notice.fake:
            for symbol in notice.symbols:
                self.values[symbol].append((notice.ts_us, notice.value))

    def look_at_books(self) -> None:
        """A sealed book counts only as a clear leaves it, and a crossed one not at all."""
        now_us = self.engine.context.now_us
        for market in self.engine.markets:
            if market.sealed and market.batch == self._batches[market.index]:
                continue
            self._batches[market.index] = market.batch
            bid, ask = market.book.bids.at(0), market.book.asks.at(0)
            top = (now_us, bid.price if bid else 0, ask.price if ask else 0)
            quotes = self.quotes[market.index]
            last = quotes[-1]
            if (top[1] != last[1] or top[2] != last[2]) and not market.book.crossed():
                if last[0] == now_us:
                    quotes.pop()
                quotes.append(top)
