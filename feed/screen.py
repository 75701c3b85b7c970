"""The dashboard's market data: one frame each quarter second, whatever the rate of orders.

All pages share the parts of a frame, which are encoded once. A frame crosses the feed link of the
key that its page has shown, and holds nothing that the feed would keep from that key.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Annotated, Literal

from fastapi import WebSocket
from msgspec import Meta, Raw, Struct, structs

from feed.columns import STEP_US, Columns
from feed.market import MarketFeed
from feed.outlet import MAX_BACKLOG_BYTES, Outlet
from feed.service import Feed
from protocol.api.codec import JSON
from protocol.api.wire import Error, Label
from protocol.errors import Refused
from protocol.live.audience import Audience
from protocol.live.callers import OPERATOR
from protocol.live.http import parse
from protocol.live.peer import Frames, Peer
from protocol.network.links import EVERY_VENUE
from protocol.network.scheduling import next_beat

_PAGES_EACH = 32
_MARKETS_AT_ONCE = 8


class Watch(Struct, forbid_unknown_fields=True):
    """A page says this once. Without a symbol it gets the prices of all markets, and no book."""

    key: Annotated[str, Meta(max_length=256)] | None = None
    symbol: Label | None = None
    venue: Label | None = None
    span: Literal["1m", "5m", "30m"] = "1m"


class Screens:
    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.audience = Audience(feed.clock, STEP_US, _PAGES_EACH)
        self._columns: dict[MarketFeed, Columns] = {}
        self._parts: dict[Hashable, bytes] = {}
        self._step(feed.clock.now_us())

    def columns(self, market: MarketFeed) -> Columns:
        if market not in self._columns:
            self._sample([market])
        return self._columns[market]

    def markets(self, account: str | None) -> bytes:
        feed = self.feed

        def make() -> object:
            tapes = feed.tape(feed.clock.now_us() + STEP_US, account).markets
            return [
                structs.asdict(summary)
                | {name: getattr(tape, name) for name in ("nbbo", "headline", "status", "auction")}
                for summary, tape in zip(feed.summaries(account), tapes, strict=True)
            ]

        known = [feed.knows_value(account, market.listing.symbol) for market in feed.markets]
        return self._shared((feed.hears_news(account), *known), make)

    def recent(self, market: MarketFeed) -> bytes:
        def make() -> object:
            tape = market.tape(self.feed.clock.now_us() + STEP_US, None, None)
            trades = [(t.ts_us, t.price, t.qty, t.taker, t.closure) for t in tape.trades]
            return {"trades": trades, "calls": tape.calls[-8:], "halts": tape.halts[-3:]}

        return self._shared(market, make)

    def _shared(self, name: Hashable, make: Callable[[], object]) -> bytes:
        if name not in self._parts:
            self._parts[name] = JSON.encode(make())
        return self._parts[name]

    def _step(self, due_us: int) -> None:
        clock = self.feed.clock
        next_us = next_beat(due_us, STEP_US, now_us := clock.now_us())
        clock.call_at(next_us, lambda: self._step(next_us))
        self._parts.clear()
        markets = self.feed.markets
        self._sample(markets[:_MARKETS_AT_ONCE])
        # Many markets are spread over the step, so that orders get their turn between them.
        for first in range(_MARKETS_AT_ONCE, len(markets), _MARKETS_AT_ONCE):
            sample = partial(self._sample, markets[first : first + _MARKETS_AT_ONCE])
            clock.call_at(now_us + STEP_US * first // len(markets), sample)
        self.audience.show_all()

    def _sample(self, markets: list[MarketFeed]) -> None:
        for market in markets:
            columns = self._columns.get(market) or self._columns.setdefault(market, Columns(market))
            columns.step(self.feed.clock.now_us(), self.feed.value(market.listing.symbol))


class Screen:
    """One page."""

    def __init__(self, screens: Screens, socket: WebSocket) -> None:
        self._screens, self._feed = screens, screens.feed
        self._peer = Peer(socket, MAX_BACKLOG_BYTES, native=False)
        self._outlet: Outlet | None = None  # The operator has no link.
        self._account: str | None = ""
        self._market: MarketFeed | None = None
        self._span = ""
        self._shown_us = 0
        self._shown: dict[str, bytes] = {}

    async def run(self) -> None:
        try:
            with self._screens.audience.seating(self._show, self._peer.caller):
                await self._peer.serve(self._on_frames)
        finally:
            if self._outlet is not None:
                self._outlet.line.close()

    async def _on_frames(self, frames: Frames) -> None:
        try:
            if self._span or len(frames) > 1:
                raise Refused("bad_request", "a page says only once what it watches")
            for frame in frames:
                await self._peer.caller.turns.take()
                self._begin(parse(frame.encode() if isinstance(frame, str) else frame, Watch))
        except Refused as refusal:
            self._peer.tell(Error(refusal.code, refusal.message))
            self._peer.close(None)

    def _begin(self, watch: Watch) -> None:
        feed, caller = self._feed, self._peer.caller
        if watch.symbol is not None:
            self._market = feed.directory.find(watch.symbol, watch.venue)
        self._account = feed.keys.holder(watch.key)
        if watch.key is not None:
            caller.callers.log_in(caller, self._account or OPERATOR)
        if self._account is not None:
            link = feed.network.open("feed" if self._account else "public_feed", self._account)
            self._outlet = Outlet(self._peer, feed.clock, link)
        self._span = watch.span
        self._show()

    def _show(self) -> None:
        if not self._span or self._peer.closed:
            return
        screens, chosen, now_us = self._screens, self._market, self._feed.clock.now_us()
        parts = {"markets": screens.markets(self._account)}
        parts |= {} if chosen is None else {"recent": screens.recent(chosen)}
        frame: dict[str, object] = {"ts_us": now_us}
        frame |= {name: Raw(part) for name, part in parts.items() if part != self._shown.get(name)}
        frame["columns"] = shown = []
        for market in self._feed.markets if chosen is None else [chosen]:
            columns = screens.columns(market)
            wanted = (
                chosen is not None,
                self._feed.knows_value(self._account, market.listing.symbol),
            )
            shown.append(
                [each.encoded(*wanted) for each in columns.after(self._span, self._shown_us)]
            )
            if chosen is not None and self._span != "1m":
                frame["latest"] = columns.latest().encoded(*wanted)
        self._shown, self._shown_us = parts, now_us
        if self._outlet is None:
            self._peer.send_one(JSON.encode(frame))
        else:
            venue = EVERY_VENUE if chosen is None else chosen.listing.venue
            self._outlet.send(JSON.encode(frame), venue)
