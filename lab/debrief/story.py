"""One order's story, in a few sentences, from its rows in the tables."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import groupby, islice
from math import fsum
from operator import itemgetter

from lab.debrief.profit import Row
from lab.debrief.races import AUCTION

_EPOCH = datetime.fromtimestamp(0, UTC)
_LIVE_FROM_US = 10**15  # A simulation starts at 0, and cannot last as long as this.
_MOST_FILLS = 3
_KINDS = {"ioc": ", immediate or cancel", "fok": ", fill or kill"}
_ENDINGS = {
    "requested": "its owner cancelled it",
    "cancel_all": "its owner cancelled all its orders",
    "amended": "an amend left nothing of it",
    "expired": "it expired",
    "round": "it was cancelled with the round",
    "self_trade": "it was cancelled, since it would have traded with its own account",
    "ioc": "it was cancelled",
    "fok": "it was cancelled, since it could not fill whole",
    "no_liquidity": "it was cancelled, since nothing was left to trade with",
}


def story(order: Row, fills: Sequence[Row]) -> str:
    sentences = [*_arrival(order), *_trigger(order), *_queue(order), *_fills(order, fills)]
    return " ".join([*sentences, *_late_request(order, fills), *_end(order)])


def gain(fills: Sequence[Row]) -> float:
    """In money, at the horizon after each."""
    return fsum(fill["qty"] * fill["lot"] * fill["markout"] for fill in fills)


def lasting(us: float) -> str:
    if us >= 120 * 10**6:
        return f"{us / 60e6:,.0f} min"
    return f"{us / 1e6:.3g} s" if us >= 999_500 else f"{us / 1e3:.3g} ms"


def moment(ts_us: int) -> str:
    if ts_us < _LIVE_FROM_US:
        return f"{ts_us / 1e6:.4f} s"
    return f"{_EPOCH + timedelta(microseconds=ts_us):%Y-%m-%d %H:%M:%S.%f}"[:-3] + " UTC"


def figure(number: float) -> str:
    """A price or an amount, without a float's noise or an exponent."""
    whole, _, part = f"{Decimal(f'{number:z.12g}'):f}".partition(".")
    return f"{whole}.{part.rstrip('0'):0<2}"


def _arrival(order: Row) -> Iterator[str]:
    whose = f"Order {order['id']} of {order['trader']}"
    if order["side"] is None:
        yield f"{whose} could not be read as an order."
    else:
        limit = "at any price" if order["price"] is None else f"at {figure(order['price'])}"
        if order["price"] is not None:
            limit += _KINDS.get(order["tif"], "")
        if order["stop_price"] is not None:
            limit += f", once a trade reached {figure(order['stop_price'])}"
        if order["amends"]:
            limit += f", after {order['amends']:,} amend{'s' * (order['amends'] > 1)}"
        what = f"{order['side']} {order['qty']:,} {order['symbol'] or 'lots'}"
        yield f"{whose} was to {what} {limit}."
    sent_us, arrived_us = order["sent_us"], order["arrived_us"]
    if order["fate"] == "in_flight":
        yield f"It was sent at {moment(sent_us)}, and was still on its way at the end."
    elif order["reason"] == "liquidation":
        yield f"The exchange placed it at {moment(arrived_us)}, to liquidate the position."
    elif order["reason"] == "settlement":
        yield f"The exchange placed it at {moment(arrived_us)}, to settle a round."
    elif sent_us is not None:
        delay = lasting(arrived_us - sent_us)
        after = f"{delay} later" if arrived_us > sent_us else "at once"
        yield f"It was sent at {moment(sent_us)} and arrived {after}."
    elif arrived_us is not None:
        yield f"It arrived at {moment(arrived_us)}."


def _trigger(order: Row) -> Iterator[str]:
    """An amend may have queued it again since."""
    has_fired = order["stop_price"] is not None and order["queued_us"] is not None
    if has_fired and not order["amends"] and (us := order["queued_us"] - order["arrived_us"]):
        yield f"A trade set it off after {lasting(us)}."


def _queue(order: Row) -> Iterator[str]:
    if order["ahead"] is None or _crosses(order):
        return
    queue = "first in the queue" if not order["ahead"] else f"behind {order['ahead']:,}"
    better = f", with {order['better']:,} at better prices" * bool(order["better"])
    moved_us = order["queued_us"] - order["arrived_us"] if order["amends"] else 0
    subject = f"It last joined a queue {lasting(moved_us)} after that, and" if moved_us else "It"
    yield f"{subject} stood {queue} at its price{better}."


def _crosses(order: Row) -> bool:
    facing = order["ask" if order["side"] == "buy" else "bid"]
    if facing is None or order["price"] is None:
        return facing is not None
    return bool(order["price"] >= facing if order["side"] == "buy" else order["price"] <= facing)


def _fills(order: Row, fills: Sequence[Row]) -> Iterator[str]:
    verb, to = ("bought", "from") if order["side"] == "buy" else ("sold", "to")
    # One order may meet several of one trader's at one price, and that is told as one fill.
    alike = itemgetter("ts_us", "price", "counterparty", "liquidity")
    told = [list(group) for _, group in islice(groupby(fills, alike), _MOST_FILLS)]
    for group in told:
        fill, qty = group[0], sum(each["qty"] for each in group)
        waited_us = fill["ts_us"] - (order["arrived_us"] or 0)
        when = f"After {lasting(waited_us)}, it" if waited_us else "On arrival, it"
        when = when if _has_arrival(order) else f"At {moment(fill['ts_us'])}, it"
        whom = f" {to} {fill['counterparty']}" if fill["counterparty"] else ""
        how = " in an auction" * (fill["liquidity"] == "auction")
        yield f"{when} {verb} {qty:,}{whom} at {figure(fill['price'])}{how}."
    if rest := fills[sum(map(len, told)) :]:
        more = sum(fill["qty"] for fill in rest)
        yield f"It {verb} {more:,} more in {len(rest):,} further fill{'s' * (len(rest) > 1)}."
    if fills:
        made, fees = round(gain(fills), 9), sum(fill["fee"] for fill in fills)
        outcome = f"{'gained' if made >= 0 else 'lost'} {figure(abs(made))}"
        paid = f", before {'fees' if fees > 0 else 'a rebate'} of {figure(abs(fees))}" * bool(fees)
        each = "the fill" if len(fills) == 1 else "each fill"
        later = lasting(fills[0]["horizon_us"])
        yield f"By the price {later} after {each}, it had {outcome}{paid}."


def _has_arrival(order: Row) -> bool:
    return order["arrived_us"] is not None


def _late_request(order: Row, fills: Sequence[Row]) -> Iterator[str]:
    if order["late_request_us"] is None or not fills:
        return
    raced = [fill for fill in fills if fill["late_us"] is not None]
    fill = raced[0] if raced else fills[-1]
    late = lasting(order["late_request_us"] - fill["ts_us"])
    hit = {"auction": "the auction", "maker": "the order that hit it"}.get(
        fill["liquidity"], "that"
    )
    # An amend that would not have prevented the fill is no race, whenever it was sent.
    is_moot = not raced and order["late_request"] == "cancel" and order["sent_us"] is not None
    is_moot = is_moot and fill["liquidity"] != "taker"
    moot = ", and was sent when the fill could have been known" * is_moot
    yield f"Its {order['late_request']} arrived {late} after {hit}{moot}."


def _end(order: Row) -> Iterator[str]:
    fate, reason = order["fate"], order["reason"]
    if fate == "rejected":
        yield f"It was rejected as {reason}."
    if fate not in ("cancelled", "open"):
        return
    left = f"With {order['qty'] - order['filled']:,} left" if order["filled"] else "Unfilled"
    ahead = f", with {order['ahead_at_end']:,} still ahead" if order["ahead_at_end"] else ""
    if fate == "open":
        yield f"{left}, it was open at the end{ahead}."
    else:
        waited_us = order["ended_us"] - order["arrived_us"] if _has_arrival(order) else 0
        ending = _ENDINGS.get(reason, f"it was cancelled ({reason})")
        after = f" after {lasting(waited_us)}" * bool(waited_us)
        yield f"{left}{after}{ahead}, {ending}."
    if not order["filled"]:
        yield from _why_not(order)


def _why_not(order: Row) -> Iterator[str]:
    buys = order["side"] == "buy"
    facing = "ask" if buys else "bid"
    if order["missed_by_us"] is not None:
        rival = "an auction" if order["missed_to"] == AUCTION else order["missed_to"]
        late = lasting(order["missed_by_us"])
        yield f"It lost a race: {rival} had taken or moved the {facing} {late} before it arrived."
    elif order["queued_us"] is None:
        yield from ["No trade reached its stop price."] * (order["stop_price"] is not None)
    elif order["tif"] != "gtc":
        if order[facing] is not None and order["stop_price"] is None:
            yield f"The best {facing} was {figure(order[facing])} when it arrived."
    elif order["traded_there"]:
        yield f"Meanwhile {order['traded_there']:,} traded at its price, between other orders."
    elif (nearest := order["nearest_trade"]) is not None:
        yield f"Meanwhile the {'lowest' if buys else 'highest'} trade was at {figure(nearest)}."
    else:
        yield "Nothing traded in that time."
