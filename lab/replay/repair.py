"""Brings the book in line with a recorded one.

A shallow file leaves out what happens beyond its levels. So a level comes into view with orders
that were never added, and without some that were never cancelled.
"""

from engine.core.book import Level
from lab.replay.messages import BookRow
from lab.replay.shadow import Shadow

_MOST_ORDERS = 50_000


def repair(shadow: Shadow, row: BookRow) -> int:
    """Returns how many levels had to be changed."""
    changed, missing = 0, []
    for buy in (True, False):
        if shadow.levels(buy, row.depth) == row.side(buy):
            continue
        wanted, side, at = dict(row.side(buy)), shadow.book.side(buy), 0
        ours = []
        while (level := side.at(at)) is not None and row.shows(buy, level.price):
            ours.append(level)
            at += 1
        for level in ours:
            price, lacking = level.price, wanted.pop(level.price, 0) - level.qty
            if lacking < 0:
                changed += 1
                shrink(shadow, level, -lacking)
            elif lacking:
                missing.append((buy, price, lacking))
        missing += [(buy, price, qty) for price, qty in wanted.items()]
    # Only once both sides have shed what is stale, or a new level could trade with it.
    for buy, price, qty in missing:
        if row.crossed():
            shadow.suspend()
        shadow.add_unseen(buy, price, qty)
    if len(shadow.orders) > _MOST_ORDERS:
        _forget_the_farthest(shadow, row)
    return changed + len(missing)


def shrink(shadow: Shadow, level: Level, qty: int) -> None:
    """Nobody knows whose shares these were: an order's of just that size, or else the unseen's."""
    orders = level.orders()
    for order in sorted(orders, key=lambda o: (o.left != qty, not shadow.is_unseen(o))):
        if qty <= 0:
            return
        taken = min(qty, order.left)
        shadow.reduce(order, taken)
        qty -= taken


def _forget_the_farthest(shadow: Shadow, row: BookRow) -> None:
    """What the price has left far behind would otherwise pile up."""
    for buy in (True, False):
        beyond = shadow.book.side(buy).levels()[row.depth :]
        for level in beyond[len(beyond) // 2 :]:
            shrink(shadow, level, level.qty)
