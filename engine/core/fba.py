"""Frequent batch auctions: a sealed book, cleared by the clock, by a count or by the operator."""

from mypy_extensions import mypyc_attr

from engine.core.auction import AuctionMechanism
from engine.core.book import Order
from engine.core.market import Market


@mypyc_attr(allow_interpreted_subclasses=True)
class FrequentBatch(AuctionMechanism):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.sealed = True
        self._interval_us = market.settings.interval_us()
        self._count = market.settings.count or 0

    def on_order(self, order: Order) -> None:
        market = self.market
        self.admit(order)
        market.rest(order)
        self._await_next_clear()
        is_new = order.place == order.number
        if self._count and is_new:
            market.remember("orders", market.recall("orders") + 1)
            if market.recall("orders") >= self._count:
                self.on_clear()

    def on_withdrawal(self) -> None:
        self._await_next_clear()

    def on_timer(self) -> None:
        self.on_clear()

    def on_clear(self) -> None:
        self.market.remember("orders", 0)
        self.run_auction()

    def _await_next_clear(self) -> None:
        # A clear of an unchanged book does nothing, so an idle market sets no timer.
        if self._interval_us and self.market.timer_us is None:
            self.market.wake_at((self.market.now_us // self._interval_us + 1) * self._interval_us)
