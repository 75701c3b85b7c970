"""All that is kept of one run. Measures and studies read it."""

from collections import Counter, defaultdict
from decimal import Decimal
from typing import Any, Final, NamedTuple, TypeAlias

from engine.core.engine import Engine
from lab.debrief.orders import OrderLog
from lab.debrief.quotes import Quotes
from lab.replay.player import Player
from protocol.journal.events import Accepted, Amended, Cancelled, Event, Rejected, Traded, Triggered
from protocol.journal.notices import Notice, ValueSet
from protocol.scenario import Scenario

Waits: TypeAlias = dict[tuple[int, int], tuple[int, int]]
_MOST_EVENTS: Final = 200  # Few enough to be still in the processor's cache.


class Note(NamedTuple):
    """Something that only a bot knew."""

    ts_us: int
    account: str
    what: Any


class Record:
    """Unless it `keeps_events`, it drops them as it goes, and has only what it sums up of them."""

    def __init__(self, scenario: Scenario, seed: int, engine: Engine, keeps_events: bool) -> None:
        self.keeps_events = keeps_events
        self.scenario = scenario
        self.seed = seed
        self.engine = engine
        self.end_us = 0
        self.kinds = scenario.bot_kinds()
        self.events: list[Event] = []
        self.notes: defaultdict[str, list[Note]] = defaultdict(list)
        self.values: defaultdict[str, list[tuple[int, Decimal]]] = defaultdict(list)
        self.best_prices = Quotes(engine, len(scenario.markets))
        self.quotes = self.best_prices.series
        self.orders: OrderLog | None = None  # Of the accounts that are to be debriefed.
        self.measures: dict[str, dict[str, float]] = {}  # Bots' own, by account.
        self.ticks = [float(market.tick) for market in scenario.markets]
        self.players: list[tuple[str, Player]] = []  # Of recorded flow, with their symbols.
        self._summed_up = 0  # How many of the events.
        self._trades: list[Traded] = []
        self._waits: Waits = {}
        self._rejections: Counter[str] = Counter()
        # For each market's open orders: the event that gave the order its price.
        self._priced_by: list[dict[int, Accepted | Amended | Triggered]] = [
            {} for _ in scenario.markets
        ]

    def add(self, happened: list[Event]) -> None:
        self.events.extend(happened)
        if len(self.events) > _MOST_EVENTS and not self.keeps_events:
            self._sum_up()
            self.events, self._summed_up = [], 0

    def trades(self) -> list[Traded]:
        self._sum_up()
        return list(self._trades)

    def waits(self) -> Waits:
        """For each trade, by market and ID: how long its buy and its sell had had their prices."""
        self._sum_up()
        return self._waits

    def rejections(self) -> Counter[str]:
        self._sum_up()
        return self._rejections

    def price(self, trade: Traded) -> float:
        return trade.price * self.ticks[trade.market]

    def hear(self, notice: Notice) -> None:
        if isinstance(notice, ValueSet) and not notice.fake:
            for symbol in notice.symbols:
                self.values[symbol].append((notice.ts_us, notice.value))

    def _sum_up(self) -> None:
        for event in self.events[self._summed_up :]:
            if type(event) is Accepted:
                self._priced_by[event.market][event.number] = event
            elif type(event) is Cancelled:
                del self._priced_by[event.market][event.number]
            elif type(event) is Traded:
                self._add_trade(event)
            elif type(event) is Amended:
                if self._priced_by[event.market][event.number].price != event.price:
                    self._priced_by[event.market][event.number] = event
            elif type(event) is Triggered:
                del self._priced_by[event.market][event.stop_number]
                self._priced_by[event.market][event.number] = event
            elif type(event) is Rejected:
                self._rejections[event.account] += 1
        self._summed_up = len(self.events)

    def _add_trade(self, trade: Traded) -> None:
        self._trades.append(trade)
        orders = self._priced_by[trade.market]
        buy = orders[trade.buy_number] if trade.buy_left else orders.pop(trade.buy_number)
        sell = orders[trade.sell_number] if trade.sell_left else orders.pop(trade.sell_number)
        waits = (trade.ts_us - buy.ts_us, trade.ts_us - sell.ts_us)
        self._waits[trade.market, trade.trade_id] = waits
