"""The agent of `tickyard/MarketMaking-v0`."""

from math import ceil, floor
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from clients.bots.terms import Count, Whole
from protocol.errors import TickyardError
from protocol.terms import Side
from tickyard.gym.agent import Agent, Top, clipped


class MarketMaking(Agent):
    """Keeps at most one bid and one ask, each at a chosen distance from the others' mid price."""

    size: Count = 5
    limit: Count = 50  # It does not quote a side whose fill would take its inventory past this.
    distances: tuple[Whole, ...] = (1, 2, 3, 5, 12)  # In ticks.
    scale: Count = 20  # The ticks that an observation shows as 1.

    observation_space: Space[Any] = spaces.Box(-1, 1, (6,), np.float32)

    def __init__(self) -> None:
        if not hasattr(self, "action_space"):
            self.action_space = spaces.MultiDiscrete([1 + len(self.distances)] * 2)
        self._quotes: dict[Side, tuple[str, int]] = {}  # The ID and the price in ticks.
        self._mid = 0.0
        self._looked_us = -1
        self._opening = 0

    @property
    def inventory(self) -> int:
        """Its position, less what it began with, such as a spot account's coins."""
        return self.position - self._opening

    def on_start(self) -> None:
        super().on_start()
        self._opening = self.position

    def observe(self) -> Any:
        before = self._mid
        top = self._look()
        mid, scale = self._mid, self.scale
        bid, ask = self._quoted("buy"), self._quoted("sell")
        features = (
            clipped(self.inventory / self.limit),
            clipped((top.ask - top.bid) / scale) if top.bid and top.ask else 1.0,
            top.imbalance(),
            clipped((mid - before) / scale) if before else 0.0,
            clipped((mid - bid) / scale) if bid else 1.0,
            clipped((ask - mid) / scale) if ask else 1.0,
        )
        return np.array(features, np.float32)

    def act(self, action: Any) -> None:
        """For the bid and for the ask: 0 is no quote, and n is the nth of the distances."""
        if self._looked_us != self.now_us:
            self._look()
        to_bid, to_ask = int(action[0]), int(action[1])
        mid, held, room = self._mid, self.inventory, self.limit - self.size
        bid = floor(mid - self.distances[to_bid - 1]) if mid and to_bid and held <= room else 0
        ask = ceil(mid + self.distances[to_ask - 1]) if mid and to_ask and held >= -room else 0
        bid, old_bid, old_ask = max(0, bid), self._quoted("buy"), self._quoted("sell")
        # A quote that stays keeps its place. Old ones go first, or a new one might meet them.
        if old_bid and old_bid != bid:
            self.cancel(self._quotes.pop("buy")[0])
        if old_ask and old_ask != ask:
            self.cancel(self._quotes.pop("sell")[0])
        if bid and bid != old_bid and held + self._outstanding("buy") <= room:
            self._quotes["buy"] = self.buy(self.size, bid * self._host.market.tick), bid
        if ask and ask != old_ask and held - self._outstanding("sell") >= -room:
            self._quotes["sell"] = self.sell(self.size, ask * self._host.market.tick), ask

    def _check_settings(self) -> None:
        if self.size > self.limit:
            raise TickyardError(f"a size of {self.size} is over the limit, so it would never quote")
        self._check_size(self.size)

    def _look(self) -> Top:
        top, self._looked_us = self.others_top(), self.now_us
        if top.bid and top.ask:
            self._mid = (top.bid + top.ask) / 2
        elif not self._mid and (mark := self._host.mark(self.market.symbol)):
            self._mid = float(mark / self.market.tick)
        return top

    def _quoted(self, side: Side) -> int:
        id, ticks = self._quotes.get(side, ("", 0))
        return ticks if id in self._host.holdings.orders or id in self._host.in_flight else 0
