"""The market-data routes: `/v1/feed`, `/v1/markets` and `/v1/book`."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from fastapi import APIRouter, Response, WebSocket

from feed.service import Feed
from feed.session import Session
from protocol.errors import Refused
from protocol.links import EVERY_VENUE, LinkName
from protocol.live.futures import cross
from protocol.live.http import (
    OptionalKey,
    answer,
    answer_refusal,
    described,
)
from protocol.marketdata import MarketSummary, Snapshot
from protocol.scheduling import Line


def feed_routes(feed: Feed) -> APIRouter:
    keys = feed.keys
    router = APIRouter(prefix="/v1")

    @cache
    def line(name: LinkName, account: str) -> Line:
        return Line(feed.clock, feed.network.open(name, account))

    async def over_links(key: str | None, venue: str, look: Callable[[], object]) -> Response:
        """The question travels as an order does, and the answer as the feed does."""
        if key is not None and keys.is_operator(key):
            return answer(look())
        account = "" if key is None else keys.account(key)
        if account:
            await cross(line("order", account), 0, venue)
        try:
            response = answer(look())
        except Refused as refusal:
            response = answer_refusal(refusal)
        await cross(line("feed" if account else "public_feed", account), len(response.body), venue)
        return response

    @router.websocket("/feed")
    async def stream(socket: WebSocket) -> None:
        await Session(feed, socket).run()

    @router.get("/markets", tags=["market data"], **described(list[MarketSummary]))
    async def markets(key: OptionalKey) -> Response:
        """Every market, with its rules, best prices and volume. No key is needed."""
        return await over_links(key, EVERY_VENUE, feed.summaries)

    @router.get("/book/{symbol}", tags=["market data"], **described(Snapshot))
    async def book(
        key: OptionalKey, symbol: str, venue: str | None = None, depth: str | None = None
    ) -> Response:
        """The book as the feed shows it, whole or to `depth` levels. No key is needed."""

        def look() -> Snapshot:
            if depth is not None and not (depth.isdecimal() and len(depth) < 10 and int(depth)):
                raise Refused("bad_request", f"depth must be 1 or more, not {depth[:20]!r}")
            return feed.directory.find(symbol, venue).snapshot(int(depth) if depth else None)

        lane = EVERY_VENUE
        with suppress(Refused):
            lane = feed.directory.find(symbol, venue).listing.venue
        return await over_links(key, lane, look)

    return router
