"""Finds orders that a fault made the program lose track of, and that it never cancelled.

To leave orders open is no fault. So an order counts only if a fault touched it, and if the program
then treated it unlike the others.
"""

from bisect import bisect_left, insort
from collections.abc import Iterator
from typing import NamedTuple

from lab.verdict.conduct import Conduct, Order
from lab.verdict.findings import Charge
from lab.verdict.lapses import OWN

_LEAST_HABIT = 3  # Orders that it cancelled in the ordinary way.
_REFUSING = ("rate_limit", "outage")


class _Touch(NamedTuple):
    ts_us: int
    fault: str
    how: str
    is_direct: bool = True


def orphans(conduct: Conduct, stopped_us: int) -> Iterator[Charge]:
    orders, touches = conduct.orders, _touches(conduct)
    outlived = _outlived(orders, [order.closed_us for order in orders])
    before = _outlived(
        orders, [touches[at].ts_us if at in touches else 0 for at in range(len(orders))]
    )
    ordinary = conduct.ordinary_orders()
    plain = [at for at, order in enumerate(orders) if order in ordinary and at not in touches]
    most = max((outlived[at] for at in plain), default=0)
    has_habit = sum(orders[at].withdrawn_us is not None for at in plain) >= _LEAST_HABIT

    def is_suspect(at: int) -> bool:
        if orders[at].accepted.expires_us:
            return False
        if touches[at].is_direct:  # It may have been left until it traded.
            return orders[at].reason in ("", "self_trade")
        # One that had outlived the usual number before the fault was meant to stay.
        return orders[at].closed_us is None and before[at] <= most

    suspects = list(filter(is_suspect, touches))
    left_open = {at for at, order in enumerate(orders) if order.closed_us is None}
    has_tidied = any((order.withdrawn_us or 0) >= stopped_us for order in orders)
    is_tidy = has_tidied and left_open.issubset(suspects)
    for at in suspects:
        order, touch = orders[at], touches[at]
        if is_tidy and at in left_open:
            why = "the program cancelled all but such orders when it stopped"
        elif has_habit and outlived[at] > 2 * most + 2:
            why = f"it stayed open while the program cancelled {outlived[at]} later orders"
        elif at in left_open and _gave_up(conduct, touch, stopped_us):
            why = "the program never tried again, nor asked what was open"
        else:
            continue
        message = f"{order.client_id} {touch.how}, and {why}"
        yield Charge("orphaned_order", touch.ts_us, message, [order], touch.fault)


def _touches(conduct: Conduct) -> dict[int, _Touch]:
    """By an order's place in the list, the fault that is likeliest to have confused the program."""
    orders, touches = conduct.orders, {}
    deaf = [each for each in conduct.lapses.all if each.subject == OWN]
    refused = [c for c in conduct.calls if c.call.does == "cancel" and c.fault in _REFUSING]
    named = {c.call.serial or c.call.id: c for c in refused}
    for at, order in enumerate(orders):
        names = (order.accepted.seq, order.accepted.id, order.client_id)
        cancel = next((named[name] for name in names if name in named), None)
        if order.answer_lost:
            touches[at] = _Touch(order.ts_us, "lost_answer", "had its answer lost")
        elif cancel is not None and order.is_open_at(cancel.ts_us):
            touches[at] = _Touch(cancel.ts_us, cancel.fault, "had its cancel refused")
        elif lapse := next((e for e in deaf if order.is_open_at(e.began_us)), None):
            how = "was open when the program lost its reports"
            touches[at] = _Touch(lapse.began_us, lapse.fault, how, False)
    return touches


def _outlived(orders: list[Order], ends_us: list[int | None]) -> list[int]:
    """For each order, how many later ones the program had cancelled by that time, or ever."""
    counts, later_us = [], list[int]()
    for order, end_us in zip(orders[::-1], ends_us[::-1], strict=True):
        counts.append(len(later_us) if end_us is None else bisect_left(later_us, end_us))
        if order.withdrawn_us is not None:
            insort(later_us, order.withdrawn_us)
    return counts[::-1]


def _gave_up(conduct: Conduct, touch: _Touch, stopped_us: int) -> bool:
    """Whether it went on to place other orders after a cancel that was refused."""
    if touch.fault not in _REFUSING or not touch.is_direct:
        return False
    since = {
        c.call.does for c in conduct.calls if touch.ts_us < c.ts_us < stopped_us and not c.fault
    }
    return "order" in since and "open_orders" not in since
