"""A bot that acts at a steady pace, on a policy of its own or on a learner's."""

from collections.abc import Callable, Collection
from decimal import Decimal
from math import ceil
from typing import Any, NamedTuple

from gymnasium import Space

from clients.strategy import Strategy
from protocol.api.marketdata import Level
from protocol.api.trading import OpenOrder, Rejected
from protocol.errors import TickyardError
from protocol.reading.durations import positive_us
from protocol.terms import Side


class Top(NamedTuple):
    """The best prices in ticks, or 0, and the quantity at each."""

    bid: int
    bid_qty: int
    ask: int
    ask_qty: int

    def imbalance(self) -> float:
        return (self.bid_qty - self.ask_qty) / (self.bid_qty + self.ask_qty or 1)


class Agent(Strategy):
    """Give it the two spaces, `observe` and `act`. With a `policy` it trades like any bot."""

    step = "100ms"

    observation_space: Space[Any]
    action_space: Space[Any]

    _on_turn: Callable[[], None] | None = None  # An environment takes the policy's place.

    def observe(self) -> Any:
        """It is called once at each step."""
        raise NotImplementedError(f"{type(self).__name__} needs a method observe(self)")

    def act(self, action: Any) -> None:
        raise NotImplementedError(f"{type(self).__name__} needs a method act(self, action)")

    def reward(self, gain: float) -> float:
        """`gain` is how much profit has changed in this step."""
        return gain

    def is_done(self) -> bool:
        """Whether the task is over before the scenario is."""
        return False

    def policy(self, observation: Any) -> Any:
        name = type(self).__name__
        raise TickyardError(
            f"outside an environment, {name} needs a method policy(self, observation)"
        )

    def on_start(self) -> None:
        """If you override it, call `super().on_start()`."""
        positive_us(self.step, "step")
        self.every(self.step, self._on_turn or self._take_turn)

    def on_stop(self) -> None:
        self.cancel_own()

    def on_rejected(self, report: Rejected) -> None:
        if report.code != "unknown_order":  # A fill can overtake a cancel.
            self._host.log_rejection(report.request, report.code, report.message)

    def others_top(self) -> Top:
        """The best prices in the book without this bot's own orders."""
        host = self._host
        book, tick, own = host.book(host.market), host.market.tick, host.holdings.orders.values()
        depth = len(own) + 1
        bid = _best("buy", book.bids(depth), own, tick)
        return Top(*bid, *_best("sell", book.asks(depth), own, tick))

    def _least_qty(self, ticks: int | None = None) -> int:
        """Of an order that is not reduce-only: at this price, or else at about the market's."""
        market = self._host.market
        if not market.min_notional:
            return 1
        price = ticks * market.tick if ticks else self._host.mark(market.symbol)
        return ceil(market.min_notional / (price * market.lot)) if price else 1

    def _check_settings(self) -> None:
        """An environment calls it at the first turn, when the agent has seen the market."""

    def _check_size(self, size: int) -> None:
        if size < (least := self._least_qty()):
            raise TickyardError(
                f"an order of {size} is worth less than the min_notional of {self.market.symbol}, "
                f"so none would be accepted; give a size above {least}"
            )

    def _outstanding(self, side: Side) -> int:
        """All that may yet fill, which includes an order that is being cancelled."""
        host = self._host
        resting = sum([each.left for each in host.holdings.orders.values() if each.side == side])
        return resting + sum([each.qty for each in host.in_flight.values() if each.side == side])

    def _take_turn(self) -> None:
        observation = self.observe()
        if not self.is_done():
            self.act(self.policy(observation))


def _best(
    side: Side, levels: list[Level], own: Collection[OpenOrder], tick: Decimal
) -> tuple[int, int]:
    for price, qty in levels:
        for order in own:
            if order.price == price and order.side == side:
                qty -= order.left
        if qty > 0:
            return int(price / tick), qty
    return 0, 0


def clipped(value: float) -> float:
    return -1.0 if value < -1 else 1.0 if value > 1 else value
