"""A matching rule of one's own: continuous, but at each price the largest order trades first.

tickyard up --mode examples/largest_first.py:LargestFirst
"""

from tickyard import Mechanism, Order, Refused


class LargestFirst(Mechanism):
    def check(self, order: Order) -> None:
        if order.tif == "fok" or order.post_only:
            raise Refused("not_supported", "this market takes neither fok nor post_only")

    def on_order(self, order: Order) -> None:
        market = self.market
        for level in market.book.side(not order.buy).crossing(order.rank):
            for resting in sorted(level.orders(), key=lambda each: -each.left):
                if order.left and not market.prevent_self_trade(order, resting):
                    buy, sell = (order, resting) if order.buy else (resting, order)
                    qty = min(order.left, resting.left)
                    market.trade(buy, sell, level.price, qty, "buy" if order.buy else "sell")
        if order.tif != "gtc":
            market.cancel_unfilled(order)
