"""A halted market. Orders gather for the reopening auction, and nothing trades."""

from engine.core.book import Order
from engine.core.mechanisms.auction import AuctionMechanism
from protocol.errors import Refused


class Halted(AuctionMechanism):
    def check(self, order: Order) -> None:
        if order.tif == "fok" or order.post_only:
            raise Refused("halted", "the market is halted, and takes neither fok nor post_only")

    def takes_closure(self, buy: bool) -> bool:
        return True

    def on_order(self, order: Order) -> None:
        self.admit(order)
        self.market.rest(order)
        self.on_withdrawal()

    def on_withdrawal(self) -> None:
        market = self.market
        call, now = market.call, self.indicate()
        if market.sealed or not now.crossed:
            market.announce_no_call()
        elif call is None or (
            (call.price, call.volume, call.imbalance) != (now.price, now.volume, now.imbalance)
        ):
            market.announce_call(now.price, now.volume, now.imbalance)

    def on_clear(self) -> None:
        """Only the end of the halt runs its auction."""
