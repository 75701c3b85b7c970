"""The continuous double auction: price, then time, at the resting order's price."""

from mypy_extensions import mypyc_attr

from engine.core.book import Order
from engine.core.mechanisms.mechanism import Mechanism
from engine.core.sweep import sweep
from protocol.errors import Refused


@mypyc_attr(allow_interpreted_subclasses=True)
class Continuous(Mechanism):
    def check(self, order: Order) -> None:
        if order.post_only and self.market.book.next_match(order) is not None:
            raise Refused("would_cross", "this post_only order would trade at once")

    def on_order(self, order: Order) -> None:
        market = self.market
        if order.tif != "fok" or self._can_fill(order):
            while order.left:
                resting = market.book.next_match(order)
                if resting is None:
                    break
                if not market.prevent_self_trade(order, resting):
                    qty = min(order.left, resting.left)
                    if order.buy:
                        market.trade(order, resting, resting.price, qty, "buy")
                    else:
                        market.trade(resting, order, resting.price, qty, "sell")
        if order.tif != "gtc":
            market.cancel_unfilled(order)

    def _can_fill(self, order: Order) -> bool:
        if self.market.reduce_only_orders:
            return sum([qty for _, qty in sweep(self.market, order)]) == order.left
        side = self.market.book.side(not order.buy)
        wanted, depth = order.left, 0
        level = side.at(0)
        while level is not None and level.rank + order.rank >= 0:
            resting = level.first
            while resting is not None:
                if resting.account != order.account or order.self_trade == "allow":
                    wanted -= resting.left
                    if wanted <= 0:
                        return True
                elif order.self_trade != "cancel_resting":
                    return False
                resting = resting.behind
            depth += 1
            level = side.at(depth)
        return False
