"""The market rules again, as slowly and plainly as possible: one list, sorted whenever needed."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from math import ceil, floor, inf


@dataclass(eq=False)
class Order:
    id: str
    account: str
    buy: bool
    price: int | None
    qty: int
    left: int
    tif: str
    post_only: bool
    rule: str
    expires: int | None
    batch: int = 0
    stop: int | None = None
    take_profit: bool = False
    reduce_only: bool = False
    fired_as: float = 0  # A stop counts as having arrived when it fired.

    @property
    def limit(self):
        return self.price or (inf if self.buy else -inf)


def crosses(a, b):
    return a.buy != b.buy and (a.limit >= b.limit if a.buy else b.limit >= a.limit)


class Reference:
    """`fills` counts quantity by (time, order, price).

    The lottery cannot be foreseen, so `lottery` gives the engine's fills. They are followed only
    after being checked against each order's fair share.
    """

    def __init__(self, settings, interval, call, limit):
        self.settings, self.interval, self.call, self.limit = settings, interval, call, limit
        self.orders = []
        self.fills, self.lottery = Counter(), Counter()
        self.now = self.batch = 0
        self.last = self.due = self.deadline = self.shown = None

    def side(self, buy):
        own = [order for order in self.orders if order.buy == buy and order.left]
        return sorted(own, key=lambda order: -order.limit if buy else order.limit)

    def find(self, id):
        return next((order for order in self.orders if order.id == id and order.left), None)

    def advance(self, now):
        while True:
            expiring = [order for order in self.orders if order.left and order.expires]
            first = min(expiring, key=lambda o: (o.expires, o.fired_as or int(o.id)), default=None)
            if first and first.expires <= min(now, self.due or inf):
                self.now = first.expires
                self.cancel(first.id)
            elif self.due and self.due <= now:
                self.now = self.due
                self.auction()
            else:
                self.now = now
                return

    def new(self, order):
        if order.post_only and (order.tif != "gtc" or not order.price):
            return
        if self.settings["mode"] != "cda" and (order.post_only or order.tif == "fok"):
            return
        if not (order.post_only and self.crossed_by(order)):
            self.enter(order)

    def cancel(self, id):
        if order := self.find(id):
            order.left = 0
            self.changed(False)

    def amend(self, id, price, qty):
        order = self.find(id)
        if order is None or (price and not order.price):
            return
        price, qty = price or order.price, order.qty if qty is None else qty
        left = qty - (order.qty - order.left)
        if left <= 0:
            self.cancel(id)
        elif price == order.price and qty <= order.qty:
            order.qty, order.left = qty, left
            self.changed(False)
        else:
            moved = Order(**{**vars(order), "price": price, "qty": qty, "left": left})
            if not (moved.post_only and self.crossed_by(moved)):
                order.left = 0
                self.enter(moved)

    def crossed_by(self, order):
        return [resting for resting in self.side(not order.buy) if crosses(order, resting)]

    def prevent(self, order, resting):
        if resting.account != order.account or order.rule == "allow":
            return False
        if order.rule in ("cancel_resting", "cancel_both"):
            resting.left = 0
        if order.rule in ("cancel_incoming", "cancel_both"):
            order.left = 0
        return True

    def fill(self, order, qty, price):
        if qty:
            order.left -= qty
            self.fills[self.now, order.id, price] += qty
            self.last = price

    def enter(self, order):
        if self.settings["mode"] == "cda":
            self.match(order)
        else:
            for resting in self.crossed_by(order):
                if order.left:
                    self.prevent(order, resting)
        if self.settings["mode"] == "ama" and self.due is None:
            if order.left and self.crossed_by(order):
                self.batch += 1
                self.deadline, self.shown = self.now + self.limit, None
                self.due = inf
            elif order.tif != "gtc" or not order.price:
                order.left = 0
        order.batch = self.batch
        self.orders.append(order)
        self.changed(order.left > 0)

    def match(self, order):
        before = [(each, each.left) for each in self.orders], self.fills.copy(), self.last
        traded = 0
        for resting in self.crossed_by(order):
            if order.left and not self.prevent(order, resting):
                qty = min(order.left, resting.left)
                traded += qty
                self.fill(order, qty, resting.price)
                self.fill(resting, qty, resting.price)
        if order.tif == "fok" and traded < order.qty:
            lefts, self.fills, self.last = before
            for each, left in lefts:
                each.left = left
        if order.tif != "gtc" or not order.price:
            order.left = 0

    def changed(self, order_arrived):
        if self.settings["mode"] == "fba":
            self.due = (self.now // self.interval + 1) * self.interval if not self.due else self.due
        elif self.due is not None:
            volume, price, imbalance = self.equilibrium()
            if not volume:
                self.end_batch()
                return
            trigger = self.settings["restart_on"]
            if (
                self.shown is None
                or price != self.shown[0]
                or (trigger == "imbalance" and imbalance != self.shown[1])
                or (trigger == "order" and order_arrived)
            ):
                self.due = min(self.now + self.call, self.deadline)
            self.shown = price, imbalance

    def equilibrium(self):
        """Works share by share."""
        bids, asks = ([o.limit for o in self.side(b) for _ in range(o.left)] for b in (True, False))
        volume = sum(bid >= ask for bid, ask in zip(bids, asks, strict=False))
        if not volume:
            return 0, None, 0
        low = max((p for p in asks[:volume] + bids[volume:] if abs(p) != inf), default=None)
        high = min((p for p in bids[:volume] + asks[volume:] if abs(p) != inf), default=None)
        if low and high and (self.settings["pricing"] == "midpoint" or not self.last):
            middle = Fraction(low + high, 2)
            price = ceil(middle) if self.last and self.last > middle else floor(middle)
        elif self.last:
            price = min(max(self.last, low or 0), high or inf)
        else:
            price = low or high
        if not price:
            return volume, None, 0
        return volume, price, sum(p >= price for p in bids) - sum(p <= price for p in asks)

    def auction(self):
        volume, price, _ = self.equilibrium()
        by_time = self.settings["allocation"] == "time"
        for buy in (True, False) if price else ():
            wanted = volume
            for _, same in groupby(
                self.side(buy), lambda o: o.id if by_time else (o.limit, o.batch)
            ):
                group = list(same)
                total = sum(order.left for order in group)
                shared = min(wanted, total)
                fair = [Fraction(order.left * shared, total) for order in group]
                drawn = [self.lottery[self.now, order.id, price] for order in group]
                assert sum(drawn) == shared
                for order, share, qty in zip(group, fair, drawn, strict=True):
                    assert floor(share) <= qty <= ceil(share)
                    self.fill(order, qty, price)
                wanted -= shared
        self.end_batch()

    def end_batch(self):
        for order in self.orders:
            if order.tif != "gtc" or not order.price:
                order.left = 0
        self.batch += 1
        self.due = None
