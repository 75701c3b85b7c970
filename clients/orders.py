"""Builds a new order, the same way for the client and for a strategy."""

from typing import Any, TypedDict

from clients.prices import Price, optional_decimal
from protocol.api.trading import New, Publish
from protocol.api.wire import MAX_TEXT, MAX_TOPIC_NAME
from protocol.errors import Refused
from protocol.terms import SelfTrade, Side, TimeInForce


class OrderOptions(TypedDict, total=False):
    id: str
    venue: str
    tif: TimeInForce
    post_only: bool
    ttl: str
    expires_us: int
    self_trade: SelfTrade
    stop_price: Price
    take_profit: bool
    reduce_only: bool


def check_topic(topic: object) -> None:
    """A mistake is told here, where the traceback still shows the caller's own line."""
    if not (isinstance(topic, str) and 0 < len(topic) <= MAX_TOPIC_NAME and _is_unicode(topic)):
        raise Refused("bad_request", f"a topic is 1 to {MAX_TOPIC_NAME} characters, not {topic!r}")


def publication(symbol: str, venue: str | None, topic: str, text: str) -> Publish:
    check_topic(topic)
    if not isinstance(text, str):
        problem = f"is a str, not {type(text).__name__}; try json.dumps"
    elif len(text) > MAX_TEXT:
        problem = f"has at most {MAX_TEXT:,} characters, not {len(text):,}"
    elif not _is_unicode(text):
        problem = "cannot hold half of a surrogate pair"
    else:
        return Publish(symbol, topic, text, venue)
    raise Refused("bad_request", f"a message {problem}")


def _is_unicode(text: str) -> bool:
    return text.isascii() or text.encode(errors="replace").decode() == text


def new_order(
    default_id: str, symbol: str, side: Side, qty: int, price: Price | None, options: OrderOptions
) -> New:
    named: dict[str, Any] = {"id": default_id, **options}
    named["stop_price"] = optional_decimal(options.get("stop_price"))
    return New(symbol=symbol, side=side, qty=qty, price=optional_decimal(price), **named)
