"""Made-up Databento files in CME's manner, from a plain matcher that shares no code with ours."""

from collections import Counter
from random import Random
from typing import NamedTuple

START_NS = 1_700_006_400 * 10**9  # A midnight.
HEADER = "ts_recv,ts_event,instrument_id,publisher_id,action,side,price,size,order_id,flags,"
HEADER += "sequence,symbol\n"
LAST, SNAPSHOT = 128, 40


class Row(NamedTuple):
    seconds: float
    action: str
    side: str
    price: float
    size: int
    order: int
    flags: int = LAST
    id: int = 1
    symbol: str = "FUT"


def write(path, rows):
    lines = [HEADER]
    for row in (Row(*each) for each in rows):
        at = START_NS + round(row.seconds * 10**9)
        what = f"{row.action},{row.side},{row.price:.9f},{row.size},{row.order},{row.flags}"
        lines.append(f"{at},{at},{row.id},1,{what},{at // 1000 % 10**9},{row.symbol}\n")
    path.write_text("".join(lines))
    return path


def book_after(rows):
    """Bids and asks, by Databento's rule: only adds, cancels, modifies and clears count."""
    orders = {}
    for row in rows:
        if row.action == "R":
            orders.clear()
        elif row.action in "AM":
            orders[row.order] = (row.side, row.price, row.size)
        elif row.action == "C":
            side, price, size = orders.pop(row.order)
            if size > row.size:
                orders[row.order] = (side, price, size - row.size)
    levels = {"B": Counter(), "A": Counter()}
    for side, price, size in orders.values():
        levels[side][price] += size
    return sorted(levels["B"].items(), reverse=True), sorted(levels["A"].items())


class Order:
    def __init__(self, id, side, price, shown, hidden):
        self.id, self.side, self.price = id, side, price
        self.shown, self.peak, self.hidden = shown, shown, hidden


def session(seed, events=150, after=None):
    """Icebergs, repriced aggressors, remainders, stops that follow, and fills out of turn.

    Events are 0.1 s apart, and each takes 2 ms. From the event `after` on, it goes another way.
    """
    random, book, rows, ids = Random(seed), [], [], iter(range(1, 10**6))
    for number in range(events):
        if number == after:
            random = Random(-1 - seed)
        shown = {order.id: (order.side, order.price, order.shown) for order in book}
        trades, toss = [], random.random()
        if book and toss < 0.2:
            book.remove(random.choice(book))
        elif book and toss < 0.4:
            book.remove(order := random.choice(book))
            order.price += random.choice((-0.5, -0.25, 0.25, 0.5))
            _enter(book, order, trades, random, is_known=True)
        else:
            for _ in range(1 + (toss > 0.9)):
                side, size = random.choice("AB"), random.randint(1, 9)
                price = 100 + random.randint(-2, 7) * (0.25 if side == "A" else -0.25)
                order = Order(next(ids), side, price, size, random.choice((0, 0, 0, 12)))
                _enter(book, order, trades, random, is_known=False)
        now = {order.id: (order.side, order.price, order.shown) for order in book}
        filled = {order for action, *_, order in trades if action == "F"}
        changes = [("A", *now[id], id) for id in now if id not in shown]
        changes += [
            ("M", *now[id], id) if id in now else ("C", *was, id)
            for id, was in shown.items()
            if now.get(id) != was or id in filled
        ]
        event = trades + changes
        for at, what in enumerate(event):
            is_last = at == len(event) - 1
            is_late = is_last and bool(trades) and what[-1] in filled and what[0] != "A"
            rows.append(Row(number / 10 + 0.002 * is_late, *what, LAST * is_last))
    return rows


def _enter(book, incoming, trades, random, is_known):
    sign, left = (1 if incoming.side == "B" else -1), incoming.shown + incoming.hidden
    while left:
        others = [
            o for o in book if o.side != incoming.side and sign * o.price <= sign * incoming.price
        ]
        if not others:
            incoming.shown = min(incoming.shown, left)
            incoming.hidden = left - incoming.shown
            book.append(incoming)
            return
        price, fills = sign * min(sign * o.price for o in others), Counter()
        while left and (queue := [o for o in book if o.side != incoming.side and o.price == price]):
            resting = random.choice(queue) if random.random() < 0.1 else queue[0]
            qty = min(left, resting.shown)
            left, resting.shown = left - qty, resting.shown - qty
            fills[resting.side, resting.id] += qty
            if not resting.shown:
                book.remove(resting)
                resting.shown = min(resting.peak, resting.hidden)
                resting.hidden -= resting.shown
                book += [resting] * bool(resting.shown)
        trades.append(("T", incoming.side, price, fills.total(), incoming.id))
        trades += [("F", incoming.side, price, fills.total(), incoming.id)] * is_known
        trades += [("F", side, price, qty, id) for (side, id), qty in fills.items()]
