"""The operator's routes. They cross no injected link."""

from decimal import Decimal

from fastapi import APIRouter, Depends, Request, Response
from msgspec import Struct

from engine.port import AskAccounts, ask, submit
from gateway.service import Gateway
from protocol import trading
from protocol.commands import Clear
from protocol.delays import Latency, SharedLatency
from protocol.events import AuctionHeld
from protocol.live.http import Key, answer, body_bytes, described, parse


class Cleared(Struct):
    price: Decimal | None
    volume: int


def admin_routes(gateway: Gateway) -> APIRouter:
    async def operator(key: Key) -> None:
        gateway.keys.check_operator(key)

    router = APIRouter(prefix="/v1/admin", tags=["operator"], dependencies=[Depends(operator)])
    network, directory = gateway.network, gateway.reporter.directory

    @router.get("/accounts", **described(list[trading.Account]))
    async def accounts() -> Response:
        """Every account's cash, margin and positions."""
        return answer(await ask(gateway.port, AskAccounts()))

    @router.get("/accounts/{name}/latency", **described(Latency))
    async def latency(name: str) -> Response:
        """An account's links."""
        return answer(network.accounts[gateway.desk(name).name])

    @router.put("/accounts/{name}/latency", **described(Latency, Latency))
    async def set_latency(name: str, request: Request) -> Response:
        """Replaces the settings of an account's links, until the exchange stops."""
        desk, latency = gateway.desk(name), parse(await body_bytes(request), Latency)
        for venue in latency.venues:
            directory.matching("", venue or "?")
        network.change_account(desk.name, latency, gateway.clock.now_us())
        return answer(latency)

    @router.get("/latency", **described(SharedLatency))
    async def shared_latency() -> Response:
        """The links of the SIP and of the anonymous feed."""
        return answer(network.shared)

    @router.put("/latency", **described(SharedLatency, SharedLatency))
    async def set_shared_latency(request: Request) -> Response:
        """Replaces the settings of both links, until the exchange stops."""
        shared = parse(await body_bytes(request), SharedLatency)
        network.change_shared(shared, gateway.clock.now_us())
        return answer(shared)

    @router.post("/markets/{symbol}/clear", **described(Cleared))
    async def clear(symbol: str, venue: str | None = None) -> Response:
        """Runs the market's auction now. Where none is pending, nothing trades."""
        listing = directory.find(symbol, venue)
        for event in await submit(gateway.port, [Clear(listing.rules.market)]):
            if isinstance(event, AuctionHeld):
                return answer(Cleared(listing.grid.optional(event.price), event.volume))
        return answer(Cleared(None, 0))

    return router
