"""A request about orders as an errand for the engine. One that we cannot take is an errand too."""

from decimal import Decimal
from typing import Final

from engine.port import Errand
from gateway.requests import to_command
from protocol.api import trading
from protocol.directory import Directory
from protocol.errors import Refused
from protocol.fix.codec import MAX_ECHO, Message, is_count, read_time
from protocol.journal import commands
from protocol.journal.letters import CANCEL, MASS_CANCEL, NEW, REPLACE, STATUS, Request
from protocol.journal.listing import Listing
from protocol.money import MAX_QTY, NANOS, plain
from protocol.terms import TimeInForce

KINDS: Final = {NEW, CANCEL, REPLACE, STATUS, MASS_CANCEL}
_LONGEST_ID: Final = 64
_DAY_US: Final = 86_400_000_000
_ECHOED: Final = ("526", "1", "55", "207", "54", "40", "59", "432", "126", "18", "528", "77")
_SIZES: Final = ("38", "44", "99")
_SIDES: Final = {"1": True, "2": False, "5": False, "6": False}
# Whether each has a Price, and a StopPx.
_TYPES: Final = {
    "1": (False, False),
    "2": (True, False),
    "3": (False, True),
    "4": (True, True),
    "J": (False, True),
}
_TIMES: Final[dict[str, TimeInForce]] = {
    "": "gtc",
    "0": "gtc",
    "1": "gtc",
    "3": "ioc",
    "4": "fok",
    "6": "gtc",
}
# Fields that would change how an order trades, each with the value that changes nothing.
_NOT_OFFERED: Final = {
    "110": ("MinQty", "0"),
    "111": ("MaxFloor", "0"),
    "152": ("CashOrderQty", ""),
    "168": ("EffectiveTime", ""),
    "210": ("MaxShow", "0"),
    "211": ("PegOffsetValue", "0"),
    "386": ("NoTradingSessions", "0"),
    "388": ("DiscretionInst", ""),
    "389": ("DiscretionOffsetValue", "0"),
    "423": ("PriceType", "2"),
    "516": ("OrderPercent", ""),
    "847": ("TargetStrategy", ""),
    "854": ("QtyType", "0"),
}


def errand_of(account: str, message: Message, markets: Directory[Listing]) -> Errand:
    kind, get = message.type, message.get
    request = Request(kind, get("11")[:MAX_ECHO], get("41")[:MAX_ECHO])
    errand = Errand(request, None, get("97") == "Y")
    try:
        if kind == STATUS:
            request.echo, request.more = message.echo(("55", "207", "54")), message.echo(("790",))
            return errand
        if kind == MASS_CANCEL:
            request.echo = message.echo(("530", "55", "207"))
        elif kind != CANCEL:
            request.echo, request.more = message.echo(_ECHOED), message.echo(_SIZES)
        if len(request.client_id) > _LONGEST_ID:
            raise Refused("bad_request", f"a ClOrdID has at most {_LONGEST_ID} characters")
        if kind == MASS_CANCEL:
            errand.command = _mass_cancel(account, message)
        else:
            _complete(errand, account, message, markets)
    except Refused as refusal:
        errand.command = errand.refusal(account, refusal.code, refusal.message)
    return errand


def _complete(errand: Errand, account: str, message: Message, markets: Directory[Listing]) -> None:
    get, request = message.get, errand.request
    venue = get("207") or get("100")
    if get("100") not in ("", venue):
        raise Refused("unknown_venue", "SecurityExchange (207) and ExDestination (100) differ")
    listing = markets.find(get("55"), venue)
    errand.venue = listing.venue
    if listing.lot_nanos != NANOS:
        request.lot = str(plain(listing.lot_nanos))
    if (buy := _SIDES.get(get("54"))) is None:
        raise Refused("unsupported", "Side must be 1 (buy), or 2, 5 or 6 (sell)")
    if request.kind != NEW:
        errand.terms = {"Symbol or venue": listing.rules.market, "Side": int(buy)}
        if get("37") not in ("", "NONE"):
            errand.terms["OrderID"] = get("37")[:MAX_ECHO]
    if request.kind == CANCEL:
        errand.command = commands.Cancel(account, request.former_id)
        return
    new = _order(message, listing, buy)
    wish: trading.OrderRequest = new
    if request.kind == REPLACE:
        wish = trading.Amend(
            request.former_id, price=new.price, qty=new.qty, stop_price=new.stop_price
        )
        errand.terms |= {
            "OrdType": get("40"),
            "TimeInForce": "ioc" if new.price is None and new.tif == "gtc" else new.tif,
            "ExpireTime": (new.expires_us or 0) // 1000,
            "ExecInst": int(new.post_only),
            "PositionEffect": int(new.reduce_only),
        }
    errand.command = to_command(account, wish, markets)  # type: ignore[assignment]


def _order(message: Message, listing: Listing, buy: bool) -> trading.New:
    get = message.get
    for tag in message.tags:
        if tag in _NOT_OFFERED and get(tag) != _NOT_OFFERED[tag][1]:
            raise Refused("unsupported", f"{_NOT_OFFERED[tag][0]} ({tag}) is not offered")
    if get("15") and listing.rules.currency not in ("", get("15")):
        raise Refused("unsupported", f"the Currency is {listing.rules.currency}")
    if (has := _TYPES.get(get("40"))) is None:
        raise Refused("unsupported", "OrdType must be 1, 2, 3, 4 or J")
    if (tif := _TIMES.get(get("59"))) is None:
        raise Refused("unsupported", "TimeInForce must be 0, 1, 3, 4 or 6")
    if get("18") not in ("", "6"):
        raise Refused("unsupported", "the only ExecInst is 6, which is post-only")
    return trading.New(
        id=get("11"),
        symbol=listing.symbol,
        venue=listing.venue,
        side="buy" if buy else "sell",
        qty=_lots(get("38"), listing),
        price=_price(get("44"), has[0], "Price (44)"),
        stop_price=_price(get("99"), has[1], "StopPx (99)"),
        tif=tif,
        expires_us=_expiry(message),
        post_only=get("18") == "6",
        take_profit=get("40") == "J",
        reduce_only=get("77") == "C",
    )


def _lots(text: str, listing: Listing) -> int:
    if not text:
        raise Refused("bad_qty", "the order has no OrderQty (38)")
    top, bottom = (int(text), 1) if is_count(text) else Decimal(text).as_integer_ratio()
    lots, rest = divmod(top * NANOS, bottom * listing.lot_nanos)
    if rest or not 1 <= lots <= MAX_QTY:
        lot, most = plain(listing.lot_nanos), plain(MAX_QTY * listing.lot_nanos)
        raise Refused("bad_qty", f"OrderQty must be a multiple of {lot}, from {lot} to {most}")
    return lots


def _price(text: str, is_wanted: bool, name: str) -> Decimal | None:
    """Many clients send 0 for a price that an order does not have."""
    price = Decimal(text) if text else None
    if is_wanted and price is None:
        raise Refused("bad_price", f"this OrdType needs a {name}")
    if price and not is_wanted:
        raise Refused("bad_price", f"this OrdType takes no {name}")
    return price if is_wanted else None


def _expiry(message: Message) -> int | None:
    time, date = message.get("126"), message.get("432")
    if bool(time) + bool(date) != (message.get("59") == "6"):
        why = "TimeInForce 6, and no other, takes either ExpireTime (126) or ExpireDate (432)"
        raise Refused("bad_request", why)
    if not (time or date):
        return None
    moment_us = read_time(time or f"{date}-00:00:00") or 0
    return max(1, moment_us + _DAY_US * bool(date))


def _mass_cancel(account: str, message: Message) -> commands.Command:
    kind, symbol = message.get("530"), message.get("55")[:MAX_ECHO]
    if kind not in ("1", "7") or message.get("54"):
        raise Refused("unsupported", "MassCancelRequestType must be 1 or 7, with no Side")
    if kind == "1" and not symbol:
        raise Refused("unknown_symbol", "MassCancelRequestType 1 needs a Symbol")
    venue = message.get("207")[:MAX_ECHO]
    return commands.CancelAll(account, message.get("11"), symbol if kind == "1" else "", venue)
