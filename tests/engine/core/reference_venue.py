"""The plain matcher again, with stops, reduce-only orders, spot accounts, lots and fees."""

from collections import Counter
from fractions import Fraction

from tests.engine.core.reference import Reference


class ReferenceVenue(Reference):
    """`fees` gives an account's fee for a role, a value and a quantity."""

    def __init__(self, *timing, lot, least, fees, spot, positions):
        super().__init__(*timing)
        self.lot, self.least, self.fees, self.spot = lot, least, fees, spot
        self.positions, self.cash = Counter(positions), Counter()
        self.stops, self.prices, self.latest_id = [], [], 0

    def reducible(self, order):
        return self.positions[order.account] * (-1 if order.buy else 1)

    def waiting(self):
        return [o for o in self.stops if o.left and not (o.expires and o.expires <= self.now)]

    def is_reached(self, order, price, stop=None):
        stop = stop or order.stop
        return price is not None and (
            price >= stop if order.buy != order.take_profit else price <= stop
        )

    def is_too_small(self, order, price, qty, stop):
        price = price or stop or self.last or self.best_seen(order)
        return price and not order.reduce_only and price * qty * self.lot < self.least

    def best_seen(self, order):
        """With none, a market order is left for the auction to check."""
        mode, others = self.settings["mode"], self.side(not order.buy)
        is_dark = mode == "fba" or (mode == "ama" and self.settings["transparency"] == "price")
        if others and not (is_dark or self.due):
            return others[0].price
        return None

    def sells_short(self, order, left):
        if order.buy or order.account not in self.spot:
            return False
        open = [o for o in self.side(False) + self.waiting() if o.account == order.account]
        sells = [(o.reduce_only, o.left) for o in open if not o.buy and o.id != order.id]
        sells.append((order.reduce_only, left))
        held, reducing = self.positions[order.account], sum(qty for only, qty in sells if only)
        return sum(qty for only, qty in sells if not only) + min(held, reducing) > held

    def new(self, order):
        self.latest_id = int(order.id)
        if (
            (order.reduce_only and self.reducible(order) <= 0)
            or self.is_too_small(order, order.price, order.qty, order.stop)
            or self.sells_short(order, order.qty)
        ):
            return
        if not order.stop:
            super().new(order)
        elif not (order.post_only or self.is_reached(order, self.last)):
            self.stops += [order] * (order.tif != "fok" or self.settings["mode"] == "cda")
        self.fire()

    def cancel(self, id):
        self.stops = [order for order in self.stops if order.id != id]
        super().cancel(id)

    def amend(self, id, price, qty, stop):
        waiting = next((order for order in self.waiting() if order.id == id), None)
        order = waiting or self.find(id)
        if order is None or (price and not order.price) or (stop and not waiting):
            return
        if stop and self.is_reached(order, self.last, stop):
            return
        new = (price or order.price, order.qty if qty is None else qty, stop or order.stop)
        left = new[1] - (order.qty - order.left)
        if left > 0 and new != (order.price, order.qty, order.stop):
            worth = (*new[:2], new[2] if waiting else None)
            if self.is_too_small(order, *worth) or self.sells_short(order, left):
                return
        if waiting:
            (order.price, order.qty, order.stop), order.left = new, left
        else:
            super().amend(id, price, qty)
            self.fire()

    def cut(self, order, most):
        less = max(0, order.left - max(0, most))
        order.left, order.qty = order.left - less, order.qty - less
        return less

    def enter(self, order):
        if not order.reduce_only or not self.cut(order, self.reducible(order)) or order.left:
            super().enter(order)

    def fill(self, order, qty, price, role="auction"):
        super().fill(order, qty, price)
        signed, value = qty if order.buy else -qty, Fraction(price * qty) * self.lot
        fee = self.fees(order.account, role, value, qty)
        self.positions[order.account] += signed
        self.cash[order.account] -= signed * price * self.lot + fee
        self.cash["house:fees"] += fee
        self.prices += [price] * bool(qty)

    def shrink_reduce_only(self, *others):
        for order in (*self.orders, *others):
            if order.reduce_only:
                self.cut(order, self.reducible(order))

    def match(self, order):
        orders = [(each, each.left, each.qty) for each in self.orders]
        kept = {
            name: getattr(self, name).copy() for name in ("fills", "positions", "cash", "prices")
        }
        last, wanted, traded = self.last, order.left, 0
        for resting in self.crossed_by(order):
            if order.left and resting.left and not self.prevent(order, resting):
                qty = min(order.left, resting.left)
                traded += qty
                self.fill(order, qty, resting.price, "taker")
                self.fill(resting, qty, resting.price, "maker")
                self.shrink_reduce_only(order)
        if order.tif == "fok" and traded < wanted:
            vars(self).update(kept, last=last)
            for each, left, qty in orders:
                each.left, each.qty = left, qty
        if order.tif != "gtc" or not order.price:
            order.left = 0

    def auction(self):
        while (price := self.equilibrium()[1]) and (self.cut_for(price) or self.drop_small(price)):
            pass
        super().auction()
        self.shrink_reduce_only()
        self.fire()

    def drop_small(self, price):
        unchecked = [o for o in self.orders if o.left and not (o.price or o.stop or self.last)]
        small = [order for order in unchecked if self.is_too_small(order, price, order.qty, None)]
        for order in small:
            order.left = 0
        return small

    def cut_for(self, price):
        cut = 0
        for buy in (True, False):
            sign = 1 if buy else -1
            crossing = [order for order in self.side(buy) if sign * order.limit >= sign * price]
            crossing.sort(key=lambda order: (-sign * order.limit, order.reduce_only))
            for at, order in enumerate(crossing):
                ahead = sum(o.left for o in crossing[:at] if o.account == order.account)
                cut += order.reduce_only and self.cut(order, self.reducible(order) - ahead)
        return cut

    def fire(self):
        queue = []
        while True:
            prices, self.prices = self.prices, []
            reached = [o for o in self.waiting() if any(self.is_reached(o, p) for p in prices)]
            self.stops = [order for order in self.stops if order not in reached]
            rising = [order for order in reached if order.buy != order.take_profit]
            queue += sorted((o for o in reached if o not in rising), key=lambda o: -o.stop)
            queue += sorted(rising, key=lambda o: o.stop)
            if not queue:
                return
            self.latest_id += 0.001
            queue[0].fired_as = self.latest_id
            self.enter(queue.pop(0))
