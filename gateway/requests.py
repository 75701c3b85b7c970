"""A client's request as a command for the engine."""

from typing import Any

from protocol import commands, trading
from protocol.codec import Unreadable
from protocol.directory import Directory
from protocol.durations import positive_us
from protocol.errors import Refused
from protocol.listing import Listing
from protocol.money import price_nanos
from protocol.wire import Error


def to_command(
    account: str, request: trading.OrderRequest | Unreadable, markets: Directory[Listing]
) -> commands.Command | Error:
    """A bad request that names an order is refused in sequence. Any other is a plain error."""
    if type(request) is trading.New:
        return _place(account, request)
    if type(request) is trading.Cancel:
        return commands.Cancel(account, request.id)
    if isinstance(request, trading.Amend):
        return _amend(account, request)
    if isinstance(request, trading.CancelAll):
        symbol, venue = request.symbol or "", request.venue or ""
        try:
            markets.matching(symbol, venue)
        except Refused as refusal:
            request = Unreadable(refusal.code, refusal.message, "cancel_all", request.id)
        else:
            return commands.CancelAll(account, request.id or "", symbol, venue)
    assert isinstance(request, Unreadable)
    if request.id is None or request.type is None or request.type in ("login", "ping"):
        return Error(request.code, request.message)
    return commands.Reject(account, request.id, request.type, request.code, request.message)


def naming(request: Any) -> tuple[str | None, str | None]:
    """A request's type and ID, as far as it has them."""
    kind = request.type if isinstance(request, Unreadable) else request.__struct_config__.tag
    return kind, getattr(request, "id", None)


def _place(account: str, new: trading.New) -> commands.Command:
    code = "bad_price"
    try:
        price = 0 if new.price is None else price_nanos(new.price)
        code = "bad_request"
        ttl_us = 0 if new.ttl is None else positive_us(new.ttl, "ttl")
        if ttl_us and new.expires_us:
            raise ValueError("give ttl or expires_us, not both")
    except ValueError as error:
        return commands.Reject(account, new.id, "new", code, str(error))
    return commands.Place(
        account,
        new.id,
        new.symbol,
        new.venue or "",
        new.side == "buy",
        price,
        new.qty,
        new.tif,
        new.post_only,
        new.expires_us or 0,
        ttl_us,
        new.self_trade or "",
    )


def _amend(account: str, amend: trading.Amend) -> commands.Command:
    if amend.price is None and amend.qty is None:
        message = "an amend needs a price, a qty or both"
        return commands.Reject(account, amend.id, "amend", "bad_request", message)
    try:
        price = 0 if amend.price is None else price_nanos(amend.price)
    except ValueError as error:
        return commands.Reject(account, amend.id, "amend", "bad_price", str(error))
    return commands.Amend(account, amend.id, price, amend.qty)
