"""Finds orders that were sent again because their answer was lost.

A like order proves nothing by itself, since many programs repeat themselves. So each is held
against the repeats that the same program makes when its answers arrive.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from lab.verdict.conduct import Conduct, Order
from lab.verdict.findings import Charge

_WITHIN_ORDERS, _WITHIN_US = 20, 30_000_000
_LEAST_HABIT = 3  # Orders whose answers arrived.


class _Repeat(NamedTuple):
    first: Order
    second: Order
    is_next: bool

    @property
    def gap_us(self) -> int:
        return self.second.ts_us - self.first.ts_us

    @property
    def both_open(self) -> bool:
        return self.first.is_open_at(self.second.ts_us)


def duplicates(conduct: Conduct) -> Iterator[Charge]:
    orders = conduct.orders
    repeats = list(filter(None, (_repeat_of(orders, at) for at in range(len(orders)))))
    suspects = [r for r in repeats if r.first.answer_lost and not _has_asked(conduct, r)]
    ordinary = conduct.ordinary_orders() - {each.second for each in suspects}
    usual = [each for each in repeats if each.first in ordinary]
    has_habit = len(ordinary) >= _LEAST_HABIT
    unusual = [each for each in suspects if has_habit and _is_unusual(each, usual)]
    is_only_try = sum(order.answer_lost for order in orders) == 1
    for each in suspects:
        first, second = each.first, each.second
        # One quick repeat can be chance, unless the program's others come like clockwork.
        is_confirmed = len(unusual) > 1 or (is_only_try and each.is_next and _is_regular(usual))
        is_certain = _has_same_id(each, orders) or (each in unusual and is_confirmed)
        message = (
            f"the answer to {first.client_id} was lost, and {each.gap_us / 1e3:.0f} ms later the "
            f"program placed the same order again as {second.client_id}"
        )
        excuse = "" if is_certain else ", which could be its ordinary way"
        yield Charge(
            "duplicate_order",
            second.ts_us,
            message + excuse,
            [first, second],
            "lost_answer",
            is_certain,
        )


def _repeat_of(orders: list[Order], at: int) -> _Repeat | None:
    """The next like order, unless the first had been cancelled by then without trading."""
    first = orders[at]
    for second in orders[at + 1 : at + 1 + _WITHIN_ORDERS]:
        if second.terms == first.terms and second.ts_us - first.ts_us <= _WITHIN_US:
            stands = first.is_open_at(second.ts_us) or (first.filled and not first.withdrawn_us)
            return _Repeat(first, second, second is orders[at + 1]) if stands else None
    return None


def _has_asked(conduct: Conduct, repeat: _Repeat) -> bool:
    """Whether it had an answer that told of the first, so that it may have meant the second."""
    first, calls = repeat.first, conduct.calls
    for asked in calls[bisect_right(calls, first.ts_us, key=lambda each: each.ts_us) :]:
        if asked.ts_us > repeat.second.ts_us:
            break
        call, is_open = asked.call, first.is_open_at(asked.ts_us)
        tells = {"history": True, "open_orders": is_open, "account": not is_open}.get(call.does)
        if tells and not asked.fault and (first.is_named_by(call) or not (call.id or call.serial)):
            return True
    return False


def _has_same_id(repeat: _Repeat, orders: list[Order]) -> bool:
    """Binance refuses an ID only while its order is open. Some programs always use the same few."""
    if repeat.first.client_id != repeat.second.client_id:
        return False
    lost = Counter(order.client_id for order in orders if order.answer_lost)
    used = Counter(order.client_id for order in orders)
    return len(used) > _LEAST_HABIT and all(count <= 1 + lost[id] for id, count in used.items())


def _is_regular(usual: list[_Repeat]) -> bool:
    gaps_us = [each.gap_us for each in usual]
    return not gaps_us or 2 * min(gaps_us) >= median(gaps_us)


def _is_unusual(repeat: _Repeat, usual: list[_Repeat]) -> bool:
    alike = [each for each in usual if each.both_open == repeat.both_open]
    share = 0.8 if repeat.is_next and not any(each.is_next for each in alike) else 0.5
    return all(repeat.gap_us < share * each.gap_us for each in alike)
