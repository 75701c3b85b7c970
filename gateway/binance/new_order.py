"""A new order's parameters as a command, once they have passed the market's filters."""

import secrets
from typing import NamedTuple

from gateway.binance.shapes import SELF_TRADE_MODES
from protocol.binance.errors import BinanceError, filter_failure, missing_both, not_offered
from protocol.binance.params import CLIENT_ID, Params
from protocol.binance.symbols import Symbol
from protocol.journal.commands import Conditions, Place
from protocol.money import MAX_PRICE_NANOS, MAX_QTY, NANOS

_NEEDS = {
    "LIMIT": ("timeInForce", "quantity", "price"),
    "LIMIT_MAKER": ("quantity", "price"),
    "MARKET": (),
    "STOP_LOSS": ("quantity", "stopPrice"),
    "STOP_LOSS_LIMIT": ("timeInForce", "quantity", "price", "stopPrice"),
    "TAKE_PROFIT": ("quantity", "stopPrice"),
    "TAKE_PROFIT_LIMIT": ("timeInForce", "quantity", "price", "stopPrice"),
}
_TYPES = {name: name for name in _NEEDS}
_TIFS = {"GTC": "gtc", "IOC": "ioc", "FOK": "fok"}
_DETAILS = {name: name for name in ("ACK", "RESULT", "FULL")}
_SELF_TRADE = {theirs: ours for ours, theirs in SELF_TRADE_MODES.items()}
_OTHER_MODE = (-1013, "This symbol does not allow the specified self-trade prevention mode.")
_NOT_OFFERED = {
    "icebergQty": "Iceberg orders are not supported for this symbol.",
    "trailingDelta": "Trailing stop orders are not supported for this symbol.",
    "pegPriceType": "Pegged orders are not supported for this symbol.",
}


class NewOrder(NamedTuple):
    command: Place
    detail: str  # How much the answer tells.


def new_order(account: str, symbol: Symbol, params: Params) -> NewOrder:
    params.require("side", "type")
    buy = params.choice("side", {"BUY": True, "SELL": False}, (-1117, "Invalid side."))
    kind = params.choice("type", _TYPES, (-1116, "Invalid orderType.")) or ""
    _check_composition(kind, params)
    if not symbol.is_continuous and (
        kind == "LIMIT_MAKER" or params.given.get("timeInForce") == "FOK"
    ):
        why = f"A market in the mode {symbol.settings.mode} takes neither LIMIT_MAKER nor FOK."
        raise BinanceError(-1014, f"Unsupported order combination. {why}")
    price, stop = (_price(symbol, params, name) for name in ("price", "stopPrice"))
    worth = params.scaled("quoteOrderQty", 9, symbol.places)
    qty = _lots(symbol, params) if worth is None else 0
    # Only the engine knows what a quantity is worth at the market.
    if price or stop or worth is not None:
        notional = worth or (price or stop) * qty * symbol.lot_nanos // NANOS
        if not max(1, symbol.least_nanos) <= notional <= MAX_PRICE_NANOS:
            raise filter_failure("NOTIONAL")
    conditions = Conditions(stop, kind.startswith("TAKE"), worth_nanos=worth or 0)
    id = params.text("newClientOrderId", CLIENT_ID) or secrets.token_hex(11)
    if id in (".", ".."):
        raise not_offered("the IDs . and .., which no URL of its own protocol can carry")
    command = Place(
        account,
        id,
        symbol.listing.symbol,
        symbol.listing.venue,
        bool(buy),
        price,
        qty,
        params.choice("timeInForce", _TIFS, (-1115, "Invalid timeInForce.")) or "gtc",
        kind == "LIMIT_MAKER",
        self_trade=params.choice("selfTradePreventionMode", _SELF_TRADE, _OTHER_MODE) or "",
        conditions=conditions if stop or worth else None,
    )
    usual = "FULL" if kind in ("LIMIT", "MARKET") else "ACK"
    return NewOrder(command, params.choice("newOrderRespType", _DETAILS) or usual)


def _check_composition(kind: str, params: Params) -> None:
    given, needs = params.given, _NEEDS[kind]
    for name, msg in _NOT_OFFERED.items():
        if name in given:
            raise BinanceError(-2010, msg)
    if "strategyId" in given or "strategyType" in given:
        raise not_offered("strategyId and strategyType")
    if kind == "MARKET":
        needs = ("quantity",) if "quantity" in given else ("quoteOrderQty",)
        if not given.get(needs[0]):
            raise missing_both("quantity", "quoteOrderQty")
    params.require(*needs)
    for name in ("timeInForce", "quantity", "quoteOrderQty", "price", "stopPrice"):
        if name in given and name not in needs:
            raise BinanceError(-1106, f"Parameter '{name}' sent when not required.")


def _price(symbol: Symbol, params: Params, name: str) -> int:
    nanos, (lowest, highest) = params.scaled(name, 9, symbol.places), symbol.band_nanos
    if nanos == 0:
        raise BinanceError(-1013, "Invalid price.")
    if nanos is not None and (nanos % symbol.tick_nanos or not lowest <= nanos <= highest):
        raise filter_failure("PRICE_FILTER")
    return nanos or 0


def _lots(symbol: Symbol, params: Params) -> int:
    if not (nanos := params.scaled("quantity", 9, symbol.places)):
        raise BinanceError(-1013, "Invalid quantity.")
    if nanos % symbol.lot_nanos or nanos // symbol.lot_nanos > MAX_QTY:
        raise filter_failure("LOT_SIZE")
    return nanos // symbol.lot_nanos
