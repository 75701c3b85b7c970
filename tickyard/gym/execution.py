"""The agent of `tickyard/Execution-v0`."""

from decimal import Decimal
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from clients.bots.terms import Count
from protocol.api.trading import Fill, Rejected
from protocol.reading.durations import positive_us
from protocol.terms import Side
from tickyard.gym.agent import Agent, clipped

WAIT, JOIN, IMPROVE, TAKE = range(4)


class Execution(Agent):
    """Trades `qty` by a deadline, after which it sends market orders for what is left."""

    side: Side = "sell"
    qty: Count = 200
    size: Count = 20  # Of each order before the deadline.
    deadline = "10s"
    scale: Count = 20  # The ticks that an observation shows as 1.

    observation_space: Space[Any] = spaces.Box(-1, 1, (6,), np.float32)
    action_space: Space[Any] = spaces.Discrete(4)

    def __init__(self) -> None:
        self._allowed_us = positive_us(self.deadline, "deadline")
        self._sign = 1 if self.side == "buy" else -1
        self._start_us = self._done = self._last_qty = 0
        self._largest = self.qty  # Of one order.
        self._paid = Decimal(0)  # Less what it has been paid.
        self._arrival: Decimal | None = None
        self._resting: tuple[str, int] = ("", 0)

    @property
    def left(self) -> int:
        """How much it has yet to trade, as far as the reports have told."""
        return self.qty - self._done

    def on_start(self) -> None:
        super().on_start()
        self._start_us = self.now_us
        self.after(0, self._note_arrival)

    def on_fill(self, fill: Fill) -> None:
        self._note_arrival()
        self._done += fill.qty if fill.side == self.side else -fill.qty
        cost = fill.qty * self.market.lot * fill.price
        self._paid += (cost if fill.side == "buy" else -cost) + fill.fee

    def on_rejected(self, report: Rejected) -> None:
        if report.code == "order_limit":  # An account is not told this limit of its own.
            self._largest = max(1, self._last_qty // 2)
        super().on_rejected(report)

    def on_stop(self) -> None:
        """What is left counts at the last price that it knew."""
        super().on_stop()
        if self._arrival is not None and (mark := self._host.mark(self.market.symbol)):
            units = self._sign * self.market.lot
            shortfall = self._paid + units * (self.left * mark - self.qty * self._arrival)
            self._host.measure("shortfall", shortfall)
        self._host.measure("unfinished", self.left)

    def is_done(self) -> bool:
        """Also when what is left is too small for the market to take."""
        if self.left <= 0:
            return True
        is_too_small = self._closable() < self.left < self._least_qty()
        return is_too_small and not self._outstanding(self.side)

    def observe(self) -> Any:
        self._note_arrival()
        top, scale = self.others_top(), self.scale
        is_quoted, drift = top.bid and top.ask, 0.0
        if is_quoted and self._arrival is not None:
            drift = float(self._arrival / self.market.tick) - (top.bid + top.ask) / 2
        features = (
            clipped(self.left / self.qty),
            max(0.0, 1 - (self.now_us - self._start_us) / self._allowed_us),
            clipped((top.ask - top.bid) / scale) if is_quoted else 1.0,
            -self._sign * top.imbalance(),
            clipped(self._sign * drift / scale),
            float(self._resting[0] in self.orders),
        )
        return np.array(features, np.float32)

    def act(self, action: Any) -> None:
        """Waits, joins the best price of its side, improves on it by a tick, or takes."""
        top, action = self.others_top(), int(action)
        own, facing = (top.bid, top.ask) if self.side == "buy" else (top.ask, top.bid)
        if self.now_us - self._start_us >= self._allowed_us:
            self._rest_at(0)
            self._send(self.qty, None, "ioc")
        elif action == TAKE:
            self._rest_at(0)
            if facing:
                self._send(self.size, facing, "ioc")
        else:
            is_better = action == IMPROVE and own + self._sign != facing
            self._rest_at(own + self._sign * is_better if own and action != WAIT else 0)

    def _rest_at(self, ticks: int) -> None:
        id, resting = self._resting
        is_there = id in self.orders or id in self._host.in_flight
        if is_there and resting != ticks:
            self.cancel(id)
            self._resting = ("", 0)
        if ticks and not (is_there and resting == ticks):
            self._resting = self._send(self.size, ticks, "gtc"), ticks

    def _send(self, most: int, ticks: int | None, tif: Any) -> str:
        """An order that only closes the position is reduce-only, for which there is no minimum."""
        outstanding = self._outstanding(self.side)
        unsent = self.left - outstanding
        if (qty := min(most, unsent, self._largest)) <= 0:
            return ""
        closes = qty + outstanding <= self._closable()
        if not closes and unsent - qty < (least := self._least_qty(ticks)):
            # What this one would leave could never be traded.
            qty = unsent if unsent <= self._largest else unsent - least
            if qty < least:
                return ""
        place, self._last_qty = self.buy if self.side == "buy" else self.sell, qty
        price = None if ticks is None else ticks * self.market.tick
        return place(qty, price, tif=tif, reduce_only=closes)

    def _closable(self) -> int:
        return -self._sign * self.position

    def _check_settings(self) -> None:
        if self._closable() < self.qty:
            self._check_size(min(self.size, self.qty))

    def _note_arrival(self) -> None:
        """In a scenario it is the price at which the position was opened."""
        if self._arrival is None:
            self._arrival = self._host.mark(self.market.symbol)

    def _opening_qty(self) -> int:
        return -self._sign * self.qty
