"""An account's routes: `/v1/trade`, `/v1/orders`, `/v1/fills` and `/v1/account`."""

import secrets
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Request, Response, WebSocket
from msgspec import Raw
from starlette.convertors import PathConvertor, register_url_convertor

from engine.port import AskAccount, AskClosedOrders, AskFills, AskOrder, Query
from gateway.native.faults import by_rest, meet
from gateway.native.session import Session
from gateway.service import Gateway
from gateway.trader import Trader
from protocol.api import trading
from protocol.api.codec import JSON, Reader
from protocol.api.wire import Error
from protocol.errors import Refused, unknown
from protocol.journal.history import KEPT_ROWS
from protocol.live.http import Key, answer, body_bytes, described, parse, status_of
from protocol.live.paging import span_of

_reader = Reader[trading.OrderRequest](JSON, trading.OrderRequest)
_REPORTS = list[trading.Report]
_REFUSAL = trading.Rejected | Error


class _AnyText(PathConvertor):
    regex = r"[\s\S]*"  # The usual one stops at a line break, and would name another order.


register_url_convertor("text", _AnyText())


def trading_routes(gateway: Gateway) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["trading"])

    async def look(key: str, query: Callable[[str], Query]) -> Any:
        trader = gateway.trader_for(key)
        await meet(gateway.faults, trader, asked := query(trader.name))
        async with gateway.outage.guard(changes=False):
            return await trader.look(asked, JSON)

    def markets(symbol: str | None, venue: str | None) -> list[int] | None:
        if symbol is None and venue is None:
            return None
        listings = gateway.reporter.directory.matching(symbol or "", venue or "")
        return [listing.rules.market for listing in listings]

    @router.websocket("/trade")
    async def trade(socket: WebSocket) -> None:
        await Session(gateway, socket).run()

    @router.get("/account", **described(trading.Account))
    async def account(key: Key) -> Response:
        """Cash, margin and positions."""
        return answer((await look(key, lambda name: AskAccount(name, [])))[0])

    @router.get("/orders", **described(list[trading.OpenOrder]))
    async def orders(
        key: Key,
        status: str | None = None,
        symbol: str | None = None,
        venue: str | None = None,
        limit: str | None = None,
        after: str | None = None,
        before: str | None = None,
        since_us: str | None = None,
        until_us: str | None = None,
    ) -> Response:
        """The account's open orders, or with `status=closed` a page of its closed ones."""
        paging = (limit, since_us, until_us, after, before)
        if _status(status, "closed") == "closed":
            span, chosen = span_of(*paging), markets(symbol, venue)
            return answer(await look(key, lambda name: AskClosedOrders(name, span, chosen)))
        if any(each is not None for each in paging):
            raise Refused("bad_request", "only closed orders come in pages; give status=closed")
        markets(symbol, venue)
        found = (await look(key, AskAccount))[1]
        return answer(
            [o for o in found if (symbol or o.symbol, venue or o.venue) == (o.symbol, o.venue)]
        )

    @router.get("/orders/{id:text}", **described(trading.OpenOrder))
    async def one_order(key: Key, id: str, status: str | None = None) -> Response:
        """One open order. With `status=any` it may be closed, and comes with what it filled."""
        if _status(status, "closed", "any") == "open":
            if found := (await look(key, lambda name: AskAccount(name, [id[:65]])))[1]:
                return answer(found[0])
            why = "none by that id is open; status=any finds a closed one too"
        else:
            found = await look(key, lambda name: AskOrder(name, id[:65]))
            if found and (status == "any" or found[0].status != "open"):
                return answer(found[0])
            why = (
                "it is still open" if found else f"it is not among the last {KEPT_ROWS:,} to close"
            )
        raise Refused("unknown_order", f"unknown order {id[:64]!r}: {why}")

    @router.get("/fills", **described(list[trading.Fill]))
    async def fills(
        key: Key,
        symbol: str | None = None,
        venue: str | None = None,
        limit: str | None = None,
        after: str | None = None,
        before: str | None = None,
        since_us: str | None = None,
        until_us: str | None = None,
    ) -> Response:
        """A page of the account's fills, the oldest first. `after` and `before` take a `seq`."""
        span, chosen = span_of(limit, since_us, until_us, after, before), markets(symbol, venue)
        return answer(await look(key, lambda name: AskFills(name, span, chosen)))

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


def _status(given: str | None, *others: str) -> str:
    if given not in (None, "open", *others):
        raise Refused("bad_request", unknown("status", given, ["open", *others], list_all=True))
    return given or "open"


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
        reports = await by_rest(gateway.faults, trader, command, len(body))
    if reports and isinstance(reports[0], trading.Rejected):
        return answer(reports[0], status_of(reports[0].code))
    return answer(reports)
