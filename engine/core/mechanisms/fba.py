"""Frequent batch auctions: a sealed book, cleared by the clock, by a count or by the operator."""

from mypy_extensions import mypyc_attr

from engine.core.book import Order
from engine.core.market import Market
from engine.core.mechanisms.auction import AuctionMechanism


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
        # A closure that nothing can absorb waits in the book, and must not keep the clock busy.
        if not order.closure or (market.timer_us is None and self.indicate().price):
            self._await_next_clear()
        if self._count and order.place == order.number and not order.closure:
            counted = market.recall("orders") if market.recall("of_batch") == market.batch else 0
            market.remember("of_batch", market.batch)
            market.remember("orders", counted + 1)
            if counted + 1 >= self._count:
                self.run_auction()

    def takes_closure(self, buy: bool) -> bool:
        return True

    def on_withdrawal(self) -> None:
        self._await_next_clear()

    def on_timer(self) -> None:
        self.run_auction()

    def _await_next_clear(self) -> None:
        # A clear of an unchanged book does nothing, so an idle market sets no timer.
        if self._interval_us and self.market.timer_us is None:
            self.market.wake_at((self.market.now_us // self._interval_us + 1) * self._interval_us)
