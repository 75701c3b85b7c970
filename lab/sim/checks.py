"""A simulated bot's request meets the same checks as one on the wire."""

from decimal import Decimal
from typing import Any, Final

from msgspec import structs

from protocol.api import trading
from protocol.api.codec import MSGPACK, Reader, Unreadable
from protocol.money import MAX_QTY

_READER: Final = Reader[trading.OrderRequest](MSGPACK, trading.OrderRequest)
_USUAL_REST: Final = structs.astuple(trading.New("", "", "buy", 1))[6:]


def as_received(request: trading.OrderRequest) -> trading.OrderRequest | Unreadable:
    """It is encoded and read back, unless that would plainly change nothing."""
    return request if _is_plain(request) else _READER.read(MSGPACK.encode(request))[0]


def _is_plain(request: Any) -> bool:
    # Compiled code would trust the fields' declared types, which a bot need not have kept to.
    fields: tuple[Any, ...] = structs.astuple(request)
    if type(request) is trading.CancelAll:
        id, symbol, venue, own = fields
        return _is_name(id) and _is_name(symbol) and _is_name(venue) and type(own) is bool
    if type(request) is not trading.New:
        return type(request) is trading.Cancel and _is_name(fields[0])
    id, symbol, side, qty, price, venue = fields[:6]
    return (
        _is_name(id)
        and _is_name(symbol)
        and _is_name(venue)
        and type(side) is str
        and (side == "buy" or side == "sell")
        and type(qty) is int
        and 1 <= qty <= MAX_QTY
        and type(price) is Decimal
        and fields[7] is False  # post_only and the other flags, which 0 would equal.
        and fields[12] is False
        and fields[13] is False
        and fields[6:] == _USUAL_REST
    )


def _is_name(value: object) -> bool:
    return type(value) is str and 0 < len(value) <= 64 and value.isascii()
