"""A market's recent past as columns of a chart: the book as the public saw it, and its trades."""

from array import array
from collections import deque
from decimal import Decimal
from itertools import chain, takewhile

from msgspec import Raw

from feed.market import MarketFeed
from feed.tape import Flow
from protocol.api.codec import JSON
from protocol.money import NANOS

STEP_US = 250_000
SPANS = {"1m": 1, "5m": 5, "30m": 30}  # How many steps make a column.
_COLUMNS, _LEVELS = 240, 50


class Column:
    def __init__(self, market: MarketFeed, ts_us: int, flow: Flow, value: Decimal | None) -> None:
        self.ts_us = ts_us
        self._tick_nanos = market.listing.grid.tick_nanos
        self._book = [array("q", chain(*side)) for side in market.levels(_LEVELS)]
        self._last = market.last_price
        self._flow = flow
        self._value = value
        self._encoded: dict[tuple[bool, bool], Raw] = {}

    def encoded(self, with_book: bool, with_value: bool) -> Raw:
        """Once, however many pages are sent it. Quantities are in lots."""
        if (with_book, with_value) not in self._encoded:
            flow, price = self._flow, self._price
            fields: dict[str, object] = {"ts_us": self.ts_us, "last": price(self._last)}
            fields["value"] = float(self._value) if self._value and with_value else None
            fields["range"] = [price(flow.low), price(flow.high)] if flow.qty else None
            fields["trades"] = [
                (taker, price(flow.turnover[taker] / qty), qty) for taker, qty in flow.qty.items()
            ]
            for name, side in zip(("bids", "asks"), self._book if with_book else (), strict=False):
                fields[name] = list(zip(map(price, side[::2]), side[1::2], strict=True))
            self._encoded[with_book, with_value] = Raw(JSON.encode(fields))
        return self._encoded[with_book, with_value]

    def _price(self, ticks: float) -> float | None:
        return round(ticks * self._tick_nanos) / NANOS or None


class Columns:
    def __init__(self, market: MarketFeed) -> None:
        self._market = market
        self._kept: dict[str, deque[Column]] = {span: deque(maxlen=_COLUMNS) for span in SPANS}
        self._flows = {span: Flow() for span in SPANS}
        self._steps = 0

    def step(self, now_us: int, value: Decimal | None) -> None:
        flow = self._market.recent.take_flow()
        for span, steps in SPANS.items():
            self._flows[span].absorb(flow)
            if not self._steps % steps:
                self._kept[span].append(Column(self._market, now_us, self._flows[span], value))
                self._flows[span] = Flow()
        self._steps += 1

    def latest(self) -> Column:
        return self._kept["1m"][-1]

    def after(self, span: str, ts_us: int) -> list[Column]:
        return list(takewhile(lambda each: each.ts_us > ts_us, reversed(self._kept[span])))[::-1]
