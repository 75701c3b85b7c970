"""Adaptive micro auctions (Sellberg 2010).

An order that crosses opens a call. The auction runs X after the last restart, and no later than Y
after the opening. Y is drawn for each call, so nobody can time an order to be the last.
As a circuit breaker, both grow with the move from a reference price.
"""

from mypy_extensions import mypyc_attr

from engine.core.book import Order
from engine.core.market import Market
from engine.core.mechanisms.auction import AuctionMechanism
from engine.core.mechanisms.breaker import Breaker
from protocol.reading.durations import duration_us, range_us


@mypyc_attr(allow_interpreted_subclasses=True)
class AdaptiveMicro(AuctionMechanism):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.transparency = market.settings.transparency
        self._breaker = Breaker(market)
        self._restart_on: str = market.settings.restart_on
        self._call_us = duration_us(market.settings.call)
        self._shortest_us, self._longest_us = range_us(market.settings.limit)

    def on_order(self, order: Order) -> None:
        market = self.market
        self.admit(order)
        if market.call is not None:
            market.rest(order)
            self._review(order.left > 0)
        elif order.left and market.book.next_match(order) is not None:
            market.start_batch(order)
            market.rest(order)
            drawn_us = market.draw("limit", self._longest_us - self._shortest_us + 1)
            market.remember("deadline_us", market.now_us + self._shortest_us + drawn_us)
            market.remember("extra_us", 0)
            self._review(True)
        elif order.tif != "gtc":
            market.cancel_unfilled(order)

    def on_withdrawal(self) -> None:
        if self.market.call is not None:
            self._review(False)

    def on_timer(self) -> None:
        self.run_auction()

    def on_clear(self) -> None:
        if self.market.call is not None:
            self.run_auction()

    def _review(self, order_arrived: bool) -> None:
        market = self.market
        before, now = market.call, self.indicate()
        if not now.crossed:
            self.cancel_fleeting()
            market.wake_at(None)
            market.announce_no_call()
            market.start_batch()
            return
        new_price = before is None or now.price != before.price
        new_imbalance = before is None or now.imbalance != before.imbalance
        if before is None or new_price or new_imbalance or now.volume != before.volume:
            market.announce_call(now.price, now.volume, now.imbalance)
        # The paper calls the other two triggers more sensitive, so each includes a new price.
        if (
            new_price
            or (self._restart_on == "imbalance" and new_imbalance)
            or (self._restart_on == "order" and order_arrived)
        ):
            extra_us = self._breaker.extra_us(now.price, now.volume)
            # Y keeps the most that it has gained, so that a deadline never moves into the past.
            market.remember("extra_us", max(extra_us, market.recall("extra_us")))
            deadline_us = market.recall("deadline_us") + market.recall("extra_us")
            due_us = min(market.now_us + self._call_us + extra_us, deadline_us)
            if due_us > market.now_us:
                market.wake_at(due_us)
