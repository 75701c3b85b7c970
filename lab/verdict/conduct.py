"""A program's requests, orders and positions, put together from the exchange's trace."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from lab.verdict.lapses import Lapses
from protocol.api import trading
from protocol.live.trace import Asked, Call, Seen, Streamed

_ALIAS = re.compile(r"~\d+$")  # What the exchange adds to an ID that Binance's API lets be reused.
_BY_THE_PROGRAM = ("requested", "cancel_all", "amended")
_UNSETTLED_US, _ENOUGH_ORDERS = 1_000_000, 10


@dataclass(eq=False)
class Order:
    accepted: trading.Accepted
    answer_lost: bool
    filled: int = 0
    closed_us: int | None = None
    reason: str = ""  # Why it was cancelled.

    @property
    def ts_us(self) -> int:
        return self.accepted.ts_us

    @property
    def client_id(self) -> str:
        return _ALIAS.sub("", self.accepted.id)

    @cached_property
    def terms(self) -> tuple[object, ...]:
        new = self.accepted
        return new.symbol, new.venue, new.side, new.qty, new.price, new.stop_price

    @property
    def withdrawn_us(self) -> int | None:
        """When the program cancelled it."""
        return self.closed_us if self.reason in _BY_THE_PROGRAM else None

    def is_open_at(self, ts_us: int) -> bool:
        return self.ts_us <= ts_us and (self.closed_us is None or self.closed_us > ts_us)

    def is_named_by(self, call: Call) -> bool:
        return call.serial == self.accepted.seq or call.id in (self.accepted.id, self.client_id)


class Holding(NamedTuple):
    """A position in units, after a fill."""

    ts_us: int
    symbol: str
    units: Decimal
    order: Order


class Conduct:
    def __init__(self, lots: dict[str, Decimal], opening: dict[str, Decimal]) -> None:
        self.calls: list[Asked] = []
        self.orders: list[Order] = []
        self.rejections: list[trading.Rejected] = []
        self.holdings: list[Holding] = []
        self.lapses = Lapses()
        self.met: list[tuple[int, str]] = []  # When a request or a stream met which fault.
        self.lots = lots
        self.opening = opening
        self._units = dict(opening)
        self._open: dict[str, Order] = {}
        self._unanswered: set[str] = set()
        self._seq = 0

    def add(self, seen: Seen) -> None:
        if isinstance(seen, Asked):
            self.calls.append(seen)
            self.lapses.on_call(seen)
            if seen.fault:
                self.met.append((seen.ts_us, seen.fault))
            if seen.fault == "lost_answer":
                self._unanswered.add(seen.call.id)
        elif isinstance(seen, Streamed):
            self.lapses.on_stream(seen)
            if fault := {"muted": "silence", "gap": "feed_gap"}.get(seen.change, seen.fault):
                self.met.append((seen.ts_us, fault))
        elif seen.report.seq > self._seq:
            self._seq = seen.report.seq
            self._follow(seen.report)

    def ordinary_orders(self) -> set[Order]:
        """Those that show its habits. Given enough others, none that came close to a fault."""
        mended_us = [each.mended_us for each in self.lapses.all if each.mended_us is not None]
        times_us = sorted([*mended_us, *(ts_us for ts_us, _ in self.met)])

        def is_apart(order: Order) -> bool:
            earliest_us, latest_us = order.ts_us - _UNSETTLED_US, order.ts_us + _UNSETTLED_US
            return bisect_left(times_us, earliest_us) == bisect_left(times_us, latest_us)

        answered = {order for order in self.orders if not order.answer_lost}
        apart = set(filter(is_apart, answered))
        return apart if len(apart) >= _ENOUGH_ORDERS else answered

    def _follow(self, report: trading.Report) -> None:
        if isinstance(report, trading.Accepted):
            order = self._open[report.id] = Order(report, False)
            for id in self._unanswered & {report.id, order.client_id}:
                order.answer_lost = True
                self._unanswered.remove(id)
            if not report.closure:
                self.orders.append(order)
        elif isinstance(report, trading.Rejected):
            self.rejections.append(report)
            self._unanswered.discard(report.id)
        elif isinstance(report, trading.Cancelled):
            order = self._open.pop(report.id)
            order.closed_us, order.reason = report.ts_us, report.reason
        elif isinstance(report, trading.Fill):
            self._fill(report, self._open[report.id] if report.left else self._open.pop(report.id))

    def _fill(self, fill: trading.Fill, order: Order) -> None:
        order.filled += fill.qty
        order.closed_us = None if fill.left else fill.ts_us
        change = fill.qty * self.lots[fill.symbol] * (1 if fill.side == "buy" else -1)
        units = self._units[fill.symbol] = self._units.get(fill.symbol, Decimal(0)) + change
        self.holdings.append(Holding(fill.ts_us, fill.symbol, units, order))
        if fill.ts_us > order.ts_us:  # One that came at once was in the answer to the order.
            self.lapses.on_later_fill(fill.ts_us)
