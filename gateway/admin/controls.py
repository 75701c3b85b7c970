"""The operator's routes for markets: clearing, halting and changing the rules."""

import asyncio
from collections.abc import Callable

from fastapi import APIRouter, Request, Response
from msgspec import Raw, structs

from gateway.admin.access import operator_router
from gateway.service import Gateway
from protocol.api.codec import JSON
from protocol.api.operating import Cleared, Halted, HaltFor
from protocol.errors import Refused, TickyardError
from protocol.journal import commands
from protocol.journal.events import AuctionHeld, HaltChanged
from protocol.live.http import answer, body_bytes, described, parse
from protocol.money import without_exponents
from protocol.settings.markets import MarketSettings

_FIXED = ("symbol", "venue", "partition", "tick", "lot", "base")


def control_routes(gateway: Gateway, check_rules: Callable[[MarketSettings], None]) -> APIRouter:
    router = operator_router(gateway, "/v1/admin/markets", "operator")
    directory, changing = gateway.reporter.directory, asyncio.Lock()

    async def auction(
        symbol: str, venue: str | None, kind: type[commands.Clear | commands.Resume]
    ) -> Response:
        listing = directory.find(symbol, venue)
        for event in await gateway.operate(kind(listing.rules.market)):
            if isinstance(event, AuctionHeld) and event.market == listing.rules.market:
                return answer(Cleared(listing.grid.optional(event.price), event.volume))
        return answer(Cleared(None, 0))

    @router.get("/{symbol}", **described(MarketSettings))
    async def rules(symbol: str, venue: str | None = None) -> Response:
        """The rules in force."""
        return answer(without_exponents(directory.find(symbol, venue).rules.settings))

    @router.patch("/{symbol}", **described(MarketSettings, MarketSettings, ("symbol",)))
    async def change(symbol: str, request: Request, venue: str | None = None) -> Response:
        """Changes the keys given. A crossed book is auctioned first, and queues are kept."""
        changes = parse(await body_bytes(request), dict[str, Raw])
        # One at a time, or of two changes to different keys the second would undo the first.
        async with changing:
            rules = directory.find(symbol, venue).rules
            old = rules.settings
            new = parse(JSON.encode(structs.asdict(old) | changes), MarketSettings)
            if any(getattr(new, key) != getattr(old, key) for key in _FIXED):
                raise Refused("bad_request", f"a market's {', '.join(_FIXED)} cannot change")
            try:
                check_rules(new)
            except TickyardError as error:
                raise Refused("bad_request", str(error)) from None
            await gateway.operate(commands.ChangeMarket(rules.market, new))
        return answer(without_exponents(new))

    @router.post("/{symbol}/clear", **described(Cleared))
    async def clear(symbol: str, venue: str | None = None) -> Response:
        """Runs the market's auction now. Where none is pending, or in a halt, nothing trades."""
        return await auction(symbol, venue, commands.Clear)

    @router.post("/{symbol}/halt", **described(Halted, HaltFor))
    async def halt(symbol: str, request: Request, venue: str | None = None) -> Response:
        """Stops trading for `duration`, or until it is resumed."""
        duration_us = parse(await body_bytes(request) or b"{}", HaltFor).duration_us()
        happened = await gateway.operate(commands.Halt(gateway.market(symbol, venue), duration_us))
        until_us = next(event.until_us for event in happened if isinstance(event, HaltChanged))
        return answer(Halted(until_us or None))

    @router.post("/{symbol}/resume", **described(Cleared))
    async def resume(symbol: str, venue: str | None = None) -> Response:
        """Ends a halt with the reopening auction."""
        return await auction(symbol, venue, commands.Resume)

    return router
