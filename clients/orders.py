"""Builds a new order, the same way for the client and for a strategy."""

from typing import TypedDict

from clients.prices import Price, optional_decimal
from protocol.api.trading import New
from protocol.terms import SelfTrade, Side, TimeInForce


class OrderOptions(TypedDict, total=False):
    id: str
    venue: str
    tif: TimeInForce
    post_only: bool
    ttl: str
    expires_us: int
    self_trade: SelfTrade


def new_order(
    default_id: str, symbol: str, side: Side, qty: int, price: Price | None, options: OrderOptions
) -> New:
    if len(options) == 1 and "venue" in options:  # The usual order, which is quicker by position.
        return New(default_id, symbol, side, qty, optional_decimal(price), options["venue"])
    named: OrderOptions = {"id": default_id, **options}
    return New(symbol=symbol, side=side, qty=qty, price=optional_decimal(price), **named)
