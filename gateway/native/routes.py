"""An account's routes: `/v1/trade`, `/v1/orders` and `/v1/account`."""

import secrets

from fastapi import APIRouter, Request, Response, WebSocket
from msgspec import Raw
from starlette.convertors import PathConvertor, register_url_convertor

from gateway.native.session import Session
from gateway.service import Gateway
from gateway.trader import Trader
from protocol.api import trading
from protocol.api.codec import JSON, Reader
from protocol.api.wire import Error
from protocol.errors import Refused
from protocol.live.http import Key, answer, body_bytes, described, parse, status_of

_reader = Reader[trading.OrderRequest](JSON, trading.OrderRequest)
_REPORTS = list[trading.Report]
_REFUSAL = trading.Rejected | Error


class _AnyText(PathConvertor):
    regex = r"[\s\S]*"  # The usual one stops at a line break, and would name another order.


register_url_convertor("text", _AnyText())


def trading_routes(gateway: Gateway) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["trading"])

    async def look(
        key: str, order_ids: list[str] | None
    ) -> tuple[trading.Account, list[trading.OpenOrder]]:
        trader = gateway.trader_for(key)
        async with gateway.outage.guard(changes=False):
            return await trader.look(order_ids, JSON)

    @router.websocket("/trade")
    async def trade(socket: WebSocket) -> None:
        await Session(gateway, socket).run()

    @router.get("/account", **described(trading.Account))
    async def account(key: Key) -> Response:
        """Cash, margin and positions."""
        return answer((await look(key, []))[0])

    @router.get("/orders", **described(list[trading.OpenOrder]))
    async def open_orders(key: Key) -> Response:
        """The account's open orders."""
        return answer((await look(key, None))[1])

    @router.get("/orders/{id:text}", **described(trading.OpenOrder))
    async def open_order(key: Key, id: str) -> Response:
        """One open order."""
        if found := (await look(key, [id[:65]]))[1]:
            return answer(found[0])
        raise Refused("unknown_order", f"unknown order {id[:64]!r}: none by that id is open")

    @router.post("/orders", **described(_REPORTS, trading.New, ("type", "id"), _REFUSAL))
    async def place(key: Key, request: Request) -> Response:
        """Answers with the reports that the order brought at once. Give an `id` to retry safely."""
        trader = gateway.trader_for(key)
        return await _act(gateway, trader, await body_bytes(request), {"type": "new"})

    @router.patch(
        "/orders/{id:text}", **described(_REPORTS, trading.Amend, ("type", "id"), _REFUSAL)
    )
    async def amend(key: Key, id: str, request: Request) -> Response:
        """`qty` is the new total, fills included."""
        trader = gateway.trader_for(key)
        return await _act(gateway, trader, await body_bytes(request), {"type": "amend", "id": id})

    @router.delete("/orders/{id:text}", **described(_REPORTS, refusal=_REFUSAL))
    async def cancel(key: Key, id: str) -> Response:
        """Cancels one order."""
        return await _act(gateway, gateway.trader_for(key), b"{}", {"type": "cancel", "id": id})

    @router.delete("/orders", **described(_REPORTS, refusal=_REFUSAL))
    async def cancel_all(
        key: Key, request: Request, symbol: str | None = None, venue: str | None = None
    ) -> Response:
        """Cancels every open order, or those of one symbol or venue."""
        if await body_bytes(request):
            raise Refused("bad_request", "this takes no body; filter with ?symbol= or ?venue=")
        body = JSON.encode({"symbol": symbol, "venue": venue})
        return await _act(gateway, gateway.trader_for(key), body, {"type": "cancel_all"})

    return router


async def _act(gateway: Gateway, trader: Trader, body: bytes, fixed: dict[str, str]) -> Response:
    """Completes the body into a WebSocket message, so that both roads check it the same way."""
    try:
        fields: dict[str, object] = {**parse(body, dict[str, Raw])}
        for name, value in fixed.items():
            given = fields.get(name)
            if isinstance(given, Raw) and parse(bytes(given), str) != value:
                raise Refused("bad_request", f"{name}: this route takes {value[:64]!r} alone")
    except Refused as refusal:
        return answer(await trader.refuse(Error(refusal.code, refusal.message), JSON), 400)
    if fixed["type"] == "new":
        fields.setdefault("id", secrets.token_hex(8))
    (request,) = _reader.read(JSON.encode(fields | fixed))
    command = trader.command(request)
    if not trader.throttle.admits_ahead():
        limit = f"the limit is {trader.throttle.per_second} messages a second"
        command = Error("rate_limited", f"{limit}; this one was not passed on")
    if isinstance(command, Error):
        return answer(await trader.refuse(command, JSON), status_of(command.code))
    async with gateway.outage.guard(id=request.id):
        reports = await trader.request(command, len(body), JSON)
    if reports and isinstance(reports[0], trading.Rejected):
        return answer(reports[0], status_of(reports[0].code))
    return answer(reports)
