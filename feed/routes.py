"""The market-data routes: the stream, and the state of the markets for those who poll."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import cache

from fastapi import APIRouter, Request, Response, WebSocket

from feed.candles import interval_us
from feed.hearings import Hearings
from feed.relay import Relay
from feed.screen import Screen, Screens
from feed.service import Feed
from feed.session import Session
from feed.snapshots import LARGE, Snapshots
from protocol.api.codec import JSON
from protocol.api.marketdata import Candle, MarketSummary, Snapshot, Trade
from protocol.api.operating import LinkReading
from protocol.api.tape import Tape
from protocol.api.watching import Hearing
from protocol.errors import Refused
from protocol.live.callers import caller_of
from protocol.live.faults import Faults
from protocol.live.futures import cross
from protocol.live.http import (
    Key,
    OptionalKey,
    answer,
    answer_refusal,
    described,
)
from protocol.live.paging import span_of, time_us
from protocol.live.trace import Call
from protocol.network.links import EVERY_VENUE, LinkName
from protocol.network.scheduling import Line


def feed_routes(feed: Feed, faults: Faults) -> APIRouter:
    keys, relay, snapshots = feed.keys, Relay(), Snapshots()
    hearings, screens = Hearings(feed.clock), Screens(feed)
    router, whole = APIRouter(prefix="/v1"), APIRouter()

    @cache
    def line(name: LinkName, account: str) -> Line:
        return Line(feed.clock, feed.network.open(name, account))

    def via(symbol: str, venue: str | None) -> str:
        with suppress(Refused):
            return feed.directory.find(symbol, venue).listing.venue
        return EVERY_VENUE

    async def over_links(
        key: str | None, venue: str, look: Callable[[], Awaitable[object]], book: str = ""
    ) -> Response:
        """The question travels as an order does, and the answer as the feed does."""
        if (account := keys.holder(key)) is None:
            return answer(await look())
        if account:
            await cross(line("order", account), 0, venue)
        try:
            faults.meet(account, Call("book", symbol=book[:64]) if book else Call("other"))
            response = answer(await look())
        except Refused as refusal:
            response = answer_refusal(refusal)
        await cross(line("feed" if account else "public_feed", account), len(response.body), venue)
        return response

    @router.websocket("/feed")
    async def stream(socket: WebSocket) -> None:
        await Session(feed, socket, relay, snapshots, faults, hearings).run()

    @whole.websocket("/dashboard/feed")
    async def screen(socket: WebSocket) -> None:
        await Screen(screens, socket).run()

    @router.get("/markets", tags=["market data"], **described(list[MarketSummary]))
    async def markets(key: OptionalKey) -> Response:
        """Every market, with its rules, best prices and volume. No key is needed."""

        async def look() -> list[MarketSummary]:
            return feed.summaries(keys.holder(key))

        return await over_links(key, EVERY_VENUE, look)

    @router.get("/book/{symbol}", tags=["market data"], **described(Snapshot))
    async def book(
        request: Request,
        key: OptionalKey,
        symbol: str,
        venue: str | None = None,
        depth: str | None = None,
    ) -> Response:
        """The book as the feed shows it, whole or to `depth` levels. No key is needed."""

        async def look() -> Snapshot | bytes:
            if depth is not None and not (depth.isdecimal() and len(depth) < 10 and int(depth)):
                raise Refused("bad_request", f"depth must be 1 or more, not {depth[:20]!r}")
            market, levels = feed.directory.find(symbol, venue), int(depth) if depth else None
            if market.size("book") <= LARGE or (levels and 2 * levels <= LARGE):
                return market.snapshot(levels)
            caller = caller_of(request.scope)
            return await snapshots.make(caller, lambda: JSON.encode(market.snapshot(levels)))

        return await over_links(key, via(symbol, venue), look, symbol)

    @router.get("/trades/{symbol}", tags=["market data"], **described(list[Trade]))
    async def trades(
        key: OptionalKey,
        symbol: str,
        venue: str | None = None,
        limit: str | None = None,
        after: str | None = None,
        before: str | None = None,
        since_us: str | None = None,
        until_us: str | None = None,
    ) -> Response:
        """A page of trades, the oldest first. `after` and `before` take a `trade_id`."""

        async def look() -> list[Trade]:
            span = span_of(limit, since_us, until_us, after, before)
            return feed.directory.find(symbol, venue).past_trades(span)

        return await over_links(key, via(symbol, venue), look)

    @router.get("/candles/{symbol}", tags=["market data"], **described(list[Candle]))
    async def candles(
        key: OptionalKey,
        symbol: str,
        interval: str = "1m",
        venue: str | None = None,
        limit: str | None = None,
        since_us: str | None = None,
        until_us: str | None = None,
    ) -> Response:
        """A page of candles, the oldest first. The last may not have closed yet."""

        async def look() -> list[Candle]:
            length_us, span = interval_us(interval), span_of(limit, since_us, until_us)
            return feed.directory.find(symbol, venue).candles.page(length_us, span)

        return await over_links(key, via(symbol, venue), look)

    @router.get("/tape", tags=["market data"], **described(Tape))
    async def tape(key: OptionalKey, since_us: str | None = None) -> Response:
        """Every market's latest trades, auctions and halts, and its prices in quarter seconds."""

        async def look() -> Tape:
            if since_us is not None and not (since_us.isdecimal() and len(since_us) < 20):
                raise Refused("bad_request", f"since_us must be a time, not {since_us[:20]!r}")
            return feed.tape(int(since_us or 0), keys.holder(key))

        return await over_links(key, EVERY_VENUE, look)

    @router.get("/admin/feed-links", tags=["operator"], **described(list[LinkReading]))
    async def links(key: Key) -> Response:
        """The feed's and the SIP's links, as set and as measured."""
        keys.check_operator(key)
        return answer(feed.network.readings("feed", "sip", "public_feed"))

    @router.get("/admin/hearings", tags=["operator"], **described(list[Hearing]))
    async def heard(key: Key, news_us: str | None = None) -> Response:
        """When this feed delivered the news of that time to each account."""
        keys.check_operator(key)
        return answer(hearings.of(time_us("news_us", news_us)))

    whole.include_router(router)
    return whole
