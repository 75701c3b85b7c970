"""Finds orders that were sent again because their answer was lost.

A like order proves nothing by itself, since many programs repeat themselves. So the repeats that
follow lost answers are held against those that the same program makes when its answers arrive.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from scipy.special import bdtrc

from lab.verdict.conduct import Conduct, Order
from lab.verdict.findings import Charge

_WITHIN_ORDERS, _WITHIN_US = 20, 30_000_000
_LEAST_HABIT = 3  # Orders whose answers arrived.
_RARE, _BY_CHANCE = 0.25, 0.0002


class _Repeat(NamedTuple):
    first: Order
    second: Order
    is_next: bool

    @property
    def gap_us(self) -> int:
        return self.second.ts_us - self.first.ts_us

    def doubles(self) -> bool:
        """Whether the first still stood, or had traded."""
        first = self.first
        return first.is_open_at(self.second.ts_us) or bool(first.filled and not first.withdrawn_us)

    def is_like(self, usual: "_Repeat") -> bool:
        """Whether it was about as slow, or slower. To skip the orders in between counts too."""
        return self.gap_us >= (0.8 if self.is_next and not usual.is_next else 0.5) * usual.gap_us


def duplicates(conduct: Conduct) -> Iterator[Charge]:
    orders = conduct.orders
    repeats = list(filter(None, (_repeat_of(orders, at) for at in range(len(orders)))))
    asked = {r: _asked(conduct, r) for r in repeats if r.first.answer_lost and r.doubles()}
    ordinary = conduct.ordinary_orders() - {each.second for each in asked}
    usual = [each for each in repeats if each.first in ordinary]
    alike = {each: sum(map(each.is_like, usual)) for each in asked}
    # How often an order whose answer arrives is repeated as soon.
    chances = {each: (alike[each] + 1) / (len(ordinary) + 1) for each in asked}
    blind = sorted((each for each in asked if not asked[each]), key=chances.__getitem__)
    tries = sum(order.answer_lost for order in orders)
    certain = _beyond_chance([each for each in blind if chances[each] <= _RARE], chances, tries)
    is_every_time = len(blind) == tries and not any(alike[each] for each in blind)
    if is_every_time and len(ordinary) >= _LEAST_HABIT and _is_clockwork(usual):
        certain = [each for each in blind if each.is_next or tries > 1]
    for each, questions in asked.items():
        if each in certain or (not questions and _has_same_id(each, orders)):
            yield _charge(each)
        elif questions <= {"account"} and (chances[each] <= _RARE or not alike[each]):
            why = "it had looked at its account" if questions else "that could be chance"
            yield _charge(each, f", but {why}")


def _charge(repeat: _Repeat, doubt: str = "") -> Charge:
    first, second, _ = repeat
    message = (
        f"the answer to {first.client_id} was lost, and {repeat.gap_us / 1e3:.0f} ms later the "
        f"program placed the same order again as {second.client_id}{doubt}"
    )
    orders = [first, second]
    return Charge("duplicate_order", second.ts_us, message, orders, "lost_answer", not doubt)


def _repeat_of(orders: list[Order], at: int) -> _Repeat | None:
    first = orders[at]
    for second in orders[at + 1 : at + 1 + _WITHIN_ORDERS]:
        if second.terms == first.terms and second.ts_us - first.ts_us <= _WITHIN_US:
            return _Repeat(first, second, second is orders[at + 1])
    return None


def _asked(conduct: Conduct, repeat: _Repeat) -> set[str]:
    """Its questions in between whose answers told of the first, so that it may mean the second."""
    first, calls, found = repeat.first, conduct.calls, set[str]()
    for at in range(bisect_right(calls, first.ts_us, key=lambda each: each.ts_us), len(calls)):
        asked = calls[at]
        if asked.ts_us > repeat.second.ts_us:
            break
        call, is_open = asked.call, first.is_open_at(asked.ts_us)
        is_named = first.is_named_by(call)
        tells = {
            "history": True,
            "open_orders": is_open,
            "account": not is_open,
            "order": is_named and call.id != repeat.second.client_id,  # Refused as a duplicate.
        }.get(call.does)
        if tells and not asked.fault and (is_named or not (call.id or call.serial)):
            found.add(call.does)
    return found


def _beyond_chance(
    suspects: list[_Repeat], chances: dict[_Repeat, float], tries: int
) -> list[_Repeat]:
    """The most of the rarest, two at least, that so many tries would hardly bring by chance."""
    for count in range(len(suspects), 1, -1):
        if bdtrc(count - 1, tries, chances[suspects[count - 1]]) < _BY_CHANCE:
            return suspects[:count]
    return []


def _is_clockwork(usual: list[_Repeat]) -> bool:
    gaps_us = [each.gap_us for each in usual]
    return not gaps_us or 2 * min(gaps_us) >= median(gaps_us)


def _has_same_id(repeat: _Repeat, orders: list[Order]) -> bool:
    """Binance refuses an ID only while its order is open. Some programs always use the same few."""
    if repeat.first.client_id != repeat.second.client_id:
        return False
    lost = Counter(order.client_id for order in orders if order.answer_lost)
    used = Counter(order.client_id for order in orders)
    return len(used) > _LEAST_HABIT and all(count <= 1 + lost[id] for id, count in used.items())
