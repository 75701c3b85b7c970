"""Binance's market streams. Each runs only while it has listeners, and encodes an event once."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from feed.binance import tickers
from feed.binance.klines import INTERVALS, Interval
from feed.binance.market import Market, Shape
from feed.binance.methods import MarketData
from feed.candles import GRACE_US
from feed.relay import Listener, Relay
from feed.topics import Publication, Topic
from protocol.api import marketdata as md
from protocol.api.codec import JSON
from protocol.journal.history import CandleRow, Span
from protocol.network.links import EVERY_VENUE

_SECOND_US, _FAST_US = 10**6, 100_000
_DEPTH = re.compile(r"depth(5|10|20)?(@100ms|@1000ms)?")
_EVERY_TICKER = re.compile(r"!(ticker|miniTicker)@arr(@1000ms)?")
_MOST_CLOSED = 100


class Event(NamedTuple):
    stream: str
    data: bytes


class Source(NamedTuple):
    """How a stream's events come about: from a topic's messages, on a beat, or both."""

    topic: Topic | None = None
    hear: Callable[..., Shape | None] = lambda message: None
    period_us: int = 0
    beat: Callable[[int], list[object]] = lambda now_us: []


def book_of(name: str) -> str:
    """The symbol, if the stream has changes to a book, which are no use with one missing."""
    lower, _, kind = name.partition("@")
    depth = _DEPTH.fullmatch(kind)
    return lower.upper() if depth and not depth[1] else ""


class Streams:
    def __init__(self, data: MarketData) -> None:
        self.relay = Relay()
        self.clock = data.feed.clock
        self._data = data
        self._running: dict[str, _Stream] = {}

    def exists(self, name: str) -> bool:
        return name in self._running or self._source(name) is not None

    def join(self, name: str, listener: Listener) -> None:
        if name not in self._running:
            source = self._source(name)
            assert source is not None
            self._running[name] = _Stream(name, source, self)
        self._running[name].listeners += (listener,)

    def leave(self, name: str, listener: Listener) -> None:
        stream = self._running[name]
        stream.listeners = tuple(each for each in stream.listeners if each is not listener)
        if not stream.listeners:
            self._running.pop(name).stop()

    def _source(self, name: str) -> Source | None:
        if every := _EVERY_TICKER.fullmatch(name):
            return Source(
                period_us=_SECOND_US, beat=partial(self._every_ticker, every[1] != "ticker")
            )
        lower, _, kind = name.partition("@")
        symbol = self._data.symbols.named(lower.upper())
        if symbol is None or lower != lower.lower():
            return None
        market = self._data.market(symbol)
        topics = market.feed.topics
        if kind in ("trade", "aggTrade"):
            return Source(topics["trades"], partial(_trade, market, kind))
        if kind == "bookTicker":
            return Source(topics["quotes"], lambda _: market.top())
        if depth := _DEPTH.fullmatch(kind):
            period_us = _FAST_US if depth[2] == "@100ms" else _SECOND_US
            if depth[1]:
                return Source(period_us=period_us, beat=lambda _: [market.depth(int(depth[1]))])
            changes = _Changes(market)
            return Source(topics["book"], changes.hear, period_us, changes.beat)
        if kind.startswith("kline_") and (interval := INTERVALS.get(kind.removeprefix("kline_"))):
            klines = _Klines(market, interval, self.clock.now_us())
            return Source(period_us=_SECOND_US, beat=klines.beat)
        if kind in ("ticker", "miniTicker"):
            show = partial(tickers.streamed, market, is_mini=kind != "ticker")
            return Source(period_us=_SECOND_US, beat=lambda now_us: [show(now_us)])
        if kind == "avgPrice":
            return Source(period_us=_SECOND_US, beat=partial(_average_price, market))
        return None

    def _every_ticker(self, is_mini: bool, now_us: int) -> list[object]:
        markets = map(self._data.market, self._data.symbols.listed())
        return [[tickers.streamed(market, now_us, is_mini) for market in markets]]


class _Stream:
    def __init__(self, name: str, source: Source, streams: Streams) -> None:
        self.listeners: tuple[Listener, ...] = ()
        self._name = name
        self._source = source
        self._streams = streams
        if source.topic is not None:
            source.topic.join(self)
        if source.period_us:
            self._beat_later()

    def stop(self) -> None:
        if self._source.topic is not None:
            del self._source.topic.subscribers[self]

    def send(self, publication: Publication, venue: str) -> None:
        if (event := self._source.hear(publication.message)) is not None:
            self._tell(event)

    def _tell(self, event: object) -> None:
        publication = Publication(Event(self._name, JSON.encode(event)))
        self._streams.relay.send(self.listeners, publication, EVERY_VENUE)

    def _beat_later(self) -> None:
        """Just after the round time, when the trades from before it have reached the feed."""
        clock, period_us = self._streams.clock, self._source.period_us
        now_us = clock.now_us()
        clock.call_at(now_us - (now_us - GRACE_US) % period_us + period_us, self._beat)

    def _beat(self) -> None:
        if self.listeners:
            self._beat_later()
            for event in self._source.beat(self._streams.clock.now_us()):
                self._tell(event)


class _Changes:
    """The levels that have changed since the last beat."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._bids: dict[Decimal, int] = {}
        self._asks: dict[Decimal, int] = {}
        self._first = self._last = 0

    def hear(self, update: md.Update) -> None:
        self._first, self._last = self._first or update.seq, update.seq
        self._bids.update(update.bids)
        self._asks.update(update.asks)

    def beat(self, now_us: int) -> list[object]:
        if not self._first:
            return []
        market = self._market
        event = {
            **_head("depthUpdate", market, now_us),
            "U": market.first_update_id + self._first,
            "u": market.first_update_id + self._last,
            "b": market.levels(sorted(self._bids.items(), reverse=True)),
            "a": market.levels(sorted(self._asks.items())),
        }
        self._bids, self._asks, self._first = {}, {}, 0
        return [event]


class _Klines:
    def __init__(self, market: Market, interval: Interval, now_us: int) -> None:
        self._market = market
        self._interval = interval
        self._open_us = interval.start_us(now_us)
        self._told: CandleRow | None = None

    def beat(self, now_us: int) -> list[object]:
        """Each kline that has closed, and the open one if it has changed."""
        market, interval, events = self._market, self._interval, list[object]()
        for row in interval.rows(market, Span(_MOST_CLOSED, since_us=self._open_us), now_us):
            is_closed = interval.end_us(row.key) <= now_us
            self._open_us = interval.end_us(row.key) if is_closed else row.key
            if is_closed or row != self._told:
                self._told = row
                kline = interval.streamed(market, row, is_closed)
                events.append({**_head("kline", market, now_us), "k": kline})
        return events


def _head(kind: str, market: Market, ts_us: int) -> Shape:
    return {"e": kind, "E": ts_us // 1000, "s": market.symbol.name}


def _trade(market: Market, kind: str, trade: md.Trade) -> Shape:
    body = (
        {"t": trade.trade_id, **market.brief(trade)} if kind == "trade" else market.aggregate(trade)
    )
    return _head(kind, market, trade.ts_us) | body


def _average_price(market: Market, now_us: int) -> list[object]:
    found = tickers.average_price(market, now_us)
    body = {"i": f"{found['mins']}m", "w": found["price"], "T": found["closeTime"]}
    return [_head("avgPrice", market, now_us) | body]
