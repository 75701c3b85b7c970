"""A letter as a FIX message."""

from typing import Final

from gateway.reports import Reporter
from protocol.api import trading
from protocol.fix.codec import fields_of, plain_text, time_text
from protocol.fix.instruments import instrument, units
from protocol.journal import events, ids, rows
from protocol.journal.history import OrderRow
from protocol.journal.letters import CANCEL, MASS_CANCEL, NEW, Letter, Request, Ticket, order_type
from protocol.journal.listing import Listing
from protocol.money import amount, exact_nanos
from protocol.terms import DEFAULT_VENUE

_TIMES: Final = {"gtc": "1", "ioc": "3", "fok": "4"}
_NO_ORDER: Final = "37=NONE\x0139=8\x01151=0\x0114=0\x016=0\x01"
_IN_LOTS: Final = ("min_notional", "not_held", "order_limit", "position_limit")
_ORDER_REASONS: Final = {
    "unknown_symbol": 1,
    "unknown_venue": 1,
    "halted": 2,
    "buying_power": 3,
    "order_limit": 3,
    "position_limit": 3,
    "too_many_orders": 3,
    "expired": 4,
    "duplicate_id": 6,
    "unsupported": 11,
    "bad_qty": 13,
}


class Numbering:
    """An account's ExecIDs and OrderIDs, which no other account has."""

    def __init__(self, account: int, bare_until: int) -> None:
        self._account = account
        self._bare_until = bare_until

    def of(self, seq: int) -> int:
        return ids.shown(self._account, seq, self._bare_until)


def worded(
    letter: Letter, account: str, numbering: Numbering, reporter: Reporter
) -> tuple[str, str]:
    """Its MsgType, and its body."""
    event, ticket, request = letter.event, letter.ticket, letter.request
    if letter.said is not None:
        return letter.said.kind, letter.said.body
    if request is not None:
        return _answer(letter, request, numbering, reporter)
    assert event is not None
    if ticket is None:
        return "B", _news(reporter.report(account, letter.seq, event))
    listing = reporter.listings[ticket.order.market]
    former = f"41={plain_text(letter.former_id)}\x01" if letter.former_id else ""
    what = _execution(letter, ticket.order, listing)
    head = f"17={numbering.of(letter.seq)}\x01{former}150={what}\x01"
    return "8", f"{head}{_order(ticket, numbering, listing)}60={time_text(event.ts_us)}\x01"


def news(headline: str, text: str) -> str:
    return fields_of({148: headline, 33: 1, 58: text})


def _execution(letter: Letter, order: OrderRow, listing: Listing) -> str:
    """The ExecType, and the fields that go with it."""
    event = letter.event
    if type(event) is events.Accepted:
        return "0\x0158=closure" if event.closure else "0"
    if type(event) is events.Traded:
        last = f"F\x0132={units(listing, event.qty)}\x0131={listing.grid.price(event.price)!s}"
        last += f"\x01527={event.trade_id}"
        if event.taker:
            last += "\x01851=2" if (event.taker == "buy") == order.buy else "\x01851=1"
        if fee := event.buy_fee if order.buy else event.sell_fee:
            last += f"\x0112={amount(exact_nanos(fee))!s}\x0113=3"
        return last
    if type(event) is events.Cancelled and order.reason:
        return f"{_status(order)}\x0158={plain_text(order.reason)}"
    if letter.former_id:
        return "5"
    if type(event) is events.Amended and event.reason:
        return f"D\x01378=5\x0158={event.reason}"
    return f"D\x01378=99\x0158={'amended' if type(event) is events.Amended else 'triggered'}"


def _order(ticket: Ticket, numbering: Numbering, listing: Listing) -> str:
    named = f"11={plain_text(ticket.client_id)}\x01"
    return f"{named}{_terms(ticket, listing)}{_state(ticket.order, numbering, listing)}"


def _terms(ticket: Ticket, listing: Listing) -> str:
    order, grid = ticket.order, listing.grid
    text = f"{ticket.echo or _as_if_sent(order, listing)}38={units(listing, order.qty)}\x01"
    if order.price:
        text += f"44={grid.price(order.price)!s}\x01"
    if stop_nanos := rows.conditions(order).stop_nanos:
        text += f"99={grid.price(stop_nanos // grid.tick_nanos)!s}\x01"
    return text if listing.venue == DEFAULT_VENUE else f"{text}30={listing.venue}\x01"


def _as_if_sent(order: OrderRow, listing: Listing) -> str:
    """For an order that came by another protocol, or is the exchange's own."""
    return instrument(listing) + fields_of(
        {
            54: 1 if order.buy else 2,
            40: order_type(order),
            59: 6 if order.expires_us else _TIMES[order.tif],
            126: time_text(order.expires_us) if order.expires_us else None,
            18: 6 if order.post_only else None,
            77: "C" if rows.conditions(order).reduce_only else None,
        }
    )


def _state(order: OrderRow, numbering: Numbering, listing: Listing) -> str:
    left = units(listing, 0 if order.key else order.qty - order.filled)
    average = "0"
    if order.priced:
        average = str(amount(int(order.turnover) * listing.grid.tick_nanos // order.priced))
    done = f"151={left}\x0114={units(listing, order.filled)}\x016={average}\x01"
    return f"37={numbering.of(order.serial)}\x0139={_status(order)}\x01{done}"


def _status(order: OrderRow) -> str:
    if order.reason:
        return "C" if order.reason == "expired" else "4"
    return "2" if order.key else "1" if order.filled else "0"


def _answer(
    letter: Letter, request: Request, numbering: Numbering, reporter: Reporter
) -> tuple[str, str]:
    event, ticket = letter.event, letter.ticket
    asked, when = f"11={request.client_id}\x01", f"60={time_text(letter.ts_us)}\x01"
    if type(event) is events.AllCancelled:
        kind = "1" if "530=1\x01" in request.echo else "7"
        done = f"531={kind}\x01533={event.count}\x01"
        return "r", f"37={numbering.of(letter.seq)}\x01{asked}{request.echo}{done}{when}"
    if type(event) is not events.Rejected:
        head = f"17=0\x01150=I\x01{request.more}"
        if ticket is None:
            why = "103=5\x0158=unknown_order: no order has this ClOrdID\x01"
            return "8", f"{head}{asked}{request.echo}{_NO_ORDER}{why}{when}"
        order = _order(ticket, numbering, reporter.listings[ticket.order.market])
        return "8", f"{head}{order}{when}"
    why = fields_of({58: f"{event.code}: {_why(event, request, ticket)}"}) + when
    if request.kind == NEW:
        # The refusal of a duplicate tells how the first order stands.
        state = _NO_ORDER
        if ticket is not None:
            state = _state(ticket.order, numbering, reporter.listings[ticket.order.market])
        reason = _ORDER_REASONS.get(event.code, 99)
        head = f"17={numbering.of(letter.seq)}\x01150=8\x01103={reason}\x01"
        return "8", f"{head}{asked}{request.echo}{request.more}{state}{why}"
    if request.kind == MASS_CANCEL:
        reason = {"unknown_symbol": 1, "unknown_venue": 1, "unsupported": 0}.get(event.code, 99)
        return "r", f"37=NONE\x01{asked}{request.echo}531=0\x01532={reason}\x01{why}"
    order = "37=NONE\x0139=8\x01"
    if ticket is not None:
        order = f"37={numbering.of(ticket.order.serial)}\x0139={_status(ticket.order)}\x01"
    codes = f"434={1 if request.kind == CANCEL else 2}\x01102={_cancel_reason(event.code, ticket)}"
    return "9", f"{order}{asked}41={request.former_id}\x01{codes}\x01{why}"


def _why(refusal: events.Rejected, request: Request, ticket: Ticket | None) -> str:
    """The core speaks of lots, of its own fields and of an order's first ID."""
    if refusal.code == "unknown_order" and ticket is not None and ticket.order.key:
        return "the order has filled or been cancelled"
    if refusal.code == "expired":
        return "the ExpireTime or ExpireDate has passed"
    if request.lot and refusal.code in _IN_LOTS:
        return f"{refusal.message} (quantities here are in lots of {request.lot})"
    return refusal.message


def _cancel_reason(code: str, ticket: Ticket | None) -> int:
    if code == "duplicate_id":
        return 6
    if ticket is None:
        return 1
    return 0 if ticket.order.key else 1 if code == "unknown_order" else 99


def _news(report: trading.Report) -> str:
    if isinstance(report, trading.MarginCall):
        return news("margin_call", report.message)
    assert isinstance(report, trading.PositionClosed)
    text = f"the position in {report.symbol} is closed, with a deficit of {report.deficit!s}"
    return news("position_closed", text)
