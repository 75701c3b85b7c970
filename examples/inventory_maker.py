"""A market maker that leans against its inventory, and amends its quotes instead of cancelling.

tickyard sim sniping --bot examples/inventory_maker.py
"""

from decimal import Decimal
from typing import Literal

from tickyard import Accepted, Amended, Cancelled, Fill, Rejected, Strategy, Value

Side = Literal["buy", "sell"]


class AmendingMaker(Strategy):
    size = 10  # Shares on each side.
    half_spread = 0.03
    lean = 0.04  # How far both quotes have shifted when the position is at the limit.
    limit = 30  # The largest position, long or short.

    def on_start(self) -> None:
        self.value: float | None = None
        self.quotes: dict[Side, str] = {}  # The ID of the latest order on each side.
        self.unanswered: set[str] = set()  # Orders whose last request has had no answer yet.

    def on_value(self, news: Value) -> None:
        self.value = float(news.value)
        self.requote()

    def on_fill(self, fill: Fill) -> None:
        self.requote()

    def on_accepted(self, report: Accepted) -> None:
        self.answered(report.id)

    def on_amended(self, report: Amended) -> None:
        self.answered(report.id)

    def on_cancelled(self, report: Cancelled) -> None:
        self.answered(report.id)

    def on_rejected(self, report: Rejected) -> None:
        if report.code == "unknown_order":  # The order filled before the amend arrived.
            self.answered(report.id)
        else:  # Asking again at once would only be refused again, so wait for news or a fill.
            self.unanswered.discard(report.id)
            print(f"{report.request} refused: {report.message}")

    def on_stop(self) -> None:
        self.cancel_own()

    def answered(self, order_id: str) -> None:
        self.unanswered.discard(order_id)
        self.requote()

    def requote(self) -> None:
        if self.value is None:
            return
        centre = self.value - self.lean * self.position / self.limit
        bid = self.to_tick(centre - self.half_spread, "buy")
        ask = self.to_tick(centre + self.half_spread, "sell")
        old_ask = self.orders.get(self.quotes.get("sell", ""))
        if old_ask and old_ask.price and bid >= old_ask.price:
            self.quote("sell", ask)  # The ask moves first, or the new bid would meet it.
            self.quote("buy", bid)
        else:
            self.quote("buy", bid)
            self.quote("sell", ask)

    def quote(self, side: Side, price: Decimal) -> None:
        order_id = self.quotes.get(side, "")
        if order_id in self.unanswered:
            return  # Its answer will bring us back here.
        room = self.limit - self.position if side == "buy" else self.limit + self.position
        wanted = max(0, min(self.size, room))
        order = self.orders.get(order_id)
        if order is None:
            if wanted:
                place = self.buy if side == "buy" else self.sell
                self.quotes[side] = place(wanted, price)
                self.unanswered.add(self.quotes[side])
        elif order.price != price:
            # The quantity is the new total, so a fill that we have yet to hear of counts toward it.
            filled = order.qty - order.left
            self.amend(order_id, price=price, qty=filled + wanted)
            self.unanswered.add(order_id)
