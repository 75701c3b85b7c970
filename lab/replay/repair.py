"""Brings the book in line with a recorded one.

A shallow file leaves out what happens beyond its levels. So a level comes into view with orders
that were never added, and without some that were never cancelled.
"""

from typing import Final

from engine.core.book import Level, Order
from lab.replay.messages import BookRow
from lab.replay.shadow import UNSEEN, Shadow, Takes

_MOST_ORDERS: Final = 50_000


def repair(shadow: Shadow, row: BookRow) -> int:
    """Returns how many levels had to be changed."""
    changed = 0
    missing: list[tuple[bool, int, int]] = []
    for buy in (True, False):
        if shadow.has(buy, row.side(buy), row.depth):
            continue
        wanted, side = dict(row.side(buy)), shadow.book.side(buy)
        ours: list[Level] = []
        while (level := side.at(len(ours))) is not None and row.shows(buy, level.price):
            ours.append(level)
        for level in ours:
            price, lacking = level.price, wanted.pop(level.price, 0) - level.qty
            if lacking < 0:
                changed += 1
                shrink(shadow, level, -lacking)
            elif lacking:
                missing.append((buy, price, lacking))
        missing += [(buy, price, qty) for price, qty in wanted.items()]
    # Only once both sides have shed what is stale, or a new level could cross it.
    for buy, price, qty in missing:
        shadow.add(UNSEEN, buy, price, qty)
    if shadow.size() > _MOST_ORDERS:
        _forget_the_farthest(shadow, row)
    return changed + len(missing)


def shrink(shadow: Shadow, level: Level, qty: int) -> None:
    for order, taken in likeliest(level.orders(), qty):
        shadow.reduce(order, taken)


def likeliest(orders: list[Order], qty: int) -> Takes:
    """Nobody knows whose shares these were: an order's of just that size, or else the unseen's."""
    if len(orders) > 1:
        orders.sort(key=lambda order: (order.left != qty, order.number != UNSEEN))
    return first_shares(orders, qty)


def first_shares(orders: list[Order], qty: int) -> Takes:
    takes: Takes = []
    for order in orders:
        if qty > 0:
            takes.append((order, min(qty, order.left)))
            qty -= order.left
    return takes


def _forget_the_farthest(shadow: Shadow, row: BookRow) -> None:
    """What the price has left far behind would otherwise pile up."""
    for buy in (True, False):
        beyond = shadow.book.side(buy).levels()[row.depth :]
        for level in beyond[len(beyond) // 2 :]:
            shrink(shadow, level, level.qty)
