"""The traders of Sun (2023, 3.4.2 and 5.2). In a turn one buys a share, sells one or passes."""

from functools import partial
from math import ceil, floor, log
from typing import Annotated, Literal

from msgspec import Meta

from clients.bots.terms import Positive
from clients.bots.turns import table as t
from clients.bots.turns.inference import Inference, chances
from clients.strategy import Strategy
from protocol.api.marketdata import Headline, Value

_ALONE_EVERY_S = 0.2


class _Trader(Strategy):
    """The maker calls its turns. Without one in its process, it looks at the book by itself."""

    wants_book = False
    _role = t.RANDOM

    def on_start(self) -> None:
        self._tick = float(self.market.tick)
        self._table = self._host.shared.find(t.Table, self.market.symbol, self.market.venue)
        self._table.join(self._host.name, self)
        self.after(_ALONE_EVERY_S, self._play_alone)

    @property
    def role(self) -> int:
        return self._role

    def choose(self, bid: float, ask: float) -> tuple[int, float]:
        raise NotImplementedError

    def send_in(self, delay_us: int, action: int, signal: float) -> None:
        self._host.after(delay_us, partial(self._send, action, signal))

    def _send(self, action: int, signal: float) -> None:
        price = None
        if signal:
            ticks = (floor if action == t.BUY else ceil)(signal / self._tick)
            price = max(1, ticks) * self.market.tick
        # Two turns in one batch may go opposite ways, and a cancelled order would pass for a pass.
        (self.buy if action == t.BUY else self.sell)(1, price, tif="ioc", self_trade="allow")

    def _play_alone(self) -> None:
        if self._table.maker is None:
            self.after(_ALONE_EVERY_S, self._play_alone)
            bid, ask = self.book.bid, self.book.ask
            if bid is not None and ask is not None:
                action, signal = self.choose(float(bid), float(ask))
                if action != t.PASS:
                    self._send(action, signal)


class RandomTrader(_Trader):
    """The thesis's zero-intelligence trader: buys or sells at the market, on the toss of a coin."""

    def choose(self, bid: float, ask: float) -> tuple[int, float]:
        return t.BUY if self.random.random() < 0.5 else t.SELL, 0.0


class _Fundamental(_Trader):
    noise: Positive = 0.1

    _value: float | None = None

    def choose(self, bid: float, ask: float) -> tuple[int, float]:
        if self._value is None:
            return t.PASS, 0.0
        signal = self.random.gauss(self._value, self.noise)
        return t.BUY if signal > ask else t.SELL if signal < bid else t.PASS, signal


class InformedTrader(_Fundamental):
    """Trades on a noisy signal of the true value."""

    _role = t.INFORMED

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)


class CredulousTrader(_Fundamental):
    """Trades on a noisy signal of what the headlines say."""

    _role = t.UNINFORMED

    def on_start(self) -> None:
        super().on_start()
        self.subscribe("headlines")

    def on_headline(self, headline: Headline) -> None:
        self._value = float(headline.value)


class LearningTrader(CredulousTrader):
    """Believes the headlines until the order flow shows, with `certainty`, that they were fake."""

    network: Literal["messy", "cycle", "complete"] = "messy"
    certainty: Annotated[float, Meta(gt=0.5, lt=1)] = 0.9999

    def __init__(self) -> None:
        self._before = 0.0
        self._prior = 0.5
        self._inference: Inference | None = None
        self._seats: list[t.Player] = []

    def on_headline(self, headline: Headline) -> None:
        before = self._value
        super().on_headline(headline)
        if before is not None and before != self._value:
            self._before, self._prior, self._inference = before, self.random.random(), None
            if self not in self._table.learners:
                self._table.learners.append(self)

    def observe(self, batch: t.Batch) -> None:
        table = self._table
        if len(table.seats) < 2 or self._value is None:
            return
        if self._inference is None or self._seats is not table.seats:
            self._inference = self._begin()
        tally = [0, 0, 0]
        for chosen, actions in zip(batch.chosen, batch.actions, strict=True):
            tally[actions[chosen]] += chosen != self._seat
        seen = []
        if self._neighbours:
            seen = [[actions[seat] for seat in self._neighbours] for actions in batch.actions]
        believers = chances(self._value, self.noise, batch.bid, batch.ask)
        doubters = chances(self._before, self.noise, batch.bid, batch.ask)
        self._inference.observe(believers, doubters, tally, seen)
        odds = self._inference.log_odds_fake()
        if abs(odds) > self._enough:
            table.learners.remove(self)
            self._value = self._before if odds > 0 else self._value
            self._host.note("verdict", odds > 0)

    def _begin(self) -> Inference:
        self._seats = seats = self._table.seats
        self._seat = seat = seats.index(self)
        self._enough = log(self.certainty / (1 - self.certainty))
        beside = {(seat - 1) % len(seats), (seat + 1) % len(seats)}
        within = {"messy": set(), "cycle": beside, "complete": set(range(len(seats)))}
        self._neighbours = sorted(within[self.network] - {seat})
        self._host.note("neighbours", [seats[each].role for each in self._neighbours])
        others = [count - (role == t.UNINFORMED) for role, count in enumerate(self._table.census)]
        return Inference(self._prior, others, len(self._neighbours))
