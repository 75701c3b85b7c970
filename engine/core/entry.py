"""New orders and amends: every check comes first, so that a refusal changes nothing."""

from typing import Final

from msgspec.structs import astuple

from engine.core.accounts import Account
from engine.core.arithmetic import times
from engine.core.book import Order
from engine.core.buying_power import check_buying_power, check_limits
from engine.core.market import Market
from engine.core.mechanisms.mechanism import Mechanism
from engine.core.stops import is_reached, rises
from protocol.errors import Refused
from protocol.journal.commands import Amend, Conditions, Place
from protocol.journal.events import Triggered
from protocol.journal.ranks import rank_of
from protocol.journal.room import BAND_KEY
from protocol.money import MAX_QTY, NANOS, amount, plain

MOST_REDUCE_ONLY: Final = 200  # Of one account in one symbol. Each of its fills looks at them all.


def check_new(
    mechanism: Mechanism, account: Account, command: Place, conditions: Conditions | None
) -> Order:
    market = mechanism.market
    context = market.context
    # One call costs less than reading so many fields by name.
    fields = astuple(command)
    _, order_id, _, _, buy, nanos, qty, tif, post_only, expires_us, ttl_us, rule = fields[:12]
    if account.has_used(order_id):
        raise Refused("duplicate_id", f"the id {order_id!r} has been used; no new order was made")
    if account.max_open_orders and len(account.orders) >= account.max_open_orders:
        raise Refused("too_many_orders", f"the limit is {account.max_open_orders} open orders")
    _check_qty(qty, 1)
    stop = 0 if conditions is None else _ticks(market, conditions.stop_nanos, 0, "stop_price")
    price = _ticks(market, nanos, stop or market.last_price, "price")
    number = market.stops.last_number - 1 if stop else market.last_number + 1
    order = Order(number, buy, price, qty)
    order.account = account.name
    order.id = order_id
    order.tif = tif
    order.tether = fields[15]
    if not price and order.tif == "gtc":
        order.tif = "ioc"
    order.post_only = post_only
    if order.post_only and order.tif != "gtc":
        raise Refused("bad_request", "post_only needs a price and the tif gtc")
    order.self_trade = rule or account.self_trade
    order.expires_us = context.now_us + ttl_us if ttl_us else expires_us
    if order.expires_us and order.expires_us <= context.now_us:
        raise Refused("expired", f"expires_us has passed: the time is {context.now_us}")
    if conditions is not None:
        order.stop_price = stop
        order.take_profit = conditions.take_profit
        order.reduce_only = conditions.reduce_only
        _check_conditions(market, account, order)
    if market.least_nanos:
        _check_worth(market, order)
    mechanism.check(order)
    check_limits(market, account, order)
    check_buying_power(market, account, order)
    return order


def place(
    mechanism: Mechanism, account: Account, order: Order, conditions: Conditions | None
) -> None:
    mechanism.market.accept(account, order, conditions)
    if order.number > 0:
        _arrive(mechanism, order)


def fire(mechanism: Mechanism, account: Account, order: Order) -> None:
    """A stop meets the checks of a new order again, and is cancelled if it fails one."""
    market, stop_number = mechanism.market, order.number
    context = market.context
    market.wake(account, order)
    whose = (context.now_us, account.name, context.next_seq(account), order.id, market.index)
    context.events.append(
        Triggered(*whose, order.number, stop_number, order.buy, order.price, order.qty)
    )
    try:
        # A stop that only closes must not fail for the very losses that it is there to end.
        if order.reduce_only or order.left <= market.position_of(order).reducible(order.buy):
            mechanism.check(order)
        else:
            _check_in_place_of(mechanism, account, order, order)
    except Refused as refusal:
        market.cancel(order, refusal.code)
    else:
        _arrive(mechanism, order)


def check_amend(
    mechanism: Mechanism, account: Account, order: Order, command: Amend
) -> tuple[int, int, int]:
    """Returns the order's new price and total, and its stop price if it still waits."""
    market = mechanism.market
    qty = order.qty if command.qty is None else command.qty
    _check_qty(qty, 0)
    if command.price_nanos and not order.price:
        raise Refused("bad_price", "a market order cannot be given a price")
    stop = 0
    if order.number < 0:
        stop = _ticks(market, command.stop_nanos, 0, "stop_price") or order.stop_price
        _check_unreached(market, order, stop)
    elif command.stop_nanos:
        raise Refused("bad_request", "only a stop that has not fired can be given a stop_price")
    # A band that moves lies around the stop price, so the old limit must fit a new one.
    limit = command.price_nanos or (order.price * market.tick_nanos if command.stop_nanos else 0)
    price = _ticks(market, limit, stop or market.last_price, "price") or order.price
    left = qty - (order.qty - order.left)
    adds = price != order.price or qty > order.qty or (stop > 0 and stop != order.stop_price)
    if left > 0 and (adds or (market.least_nanos and qty < order.qty)):
        revised = _revised(order, price, left, stop)
        if market.least_nanos:
            _check_worth(market, revised)
        if adds:
            _check_in_place_of(mechanism, account, order, revised)
    return price, qty, stop


def amend(
    mechanism: Mechanism, account: Account, order: Order, price: int, qty: int, stop: int
) -> None:
    market = mechanism.market
    if qty <= order.qty - order.left:
        market.cancel(order, "amended")
    elif market.amend(account, order, price, qty, stop, ""):
        _arrive(mechanism, order)
        return
    if order.number > 0:
        mechanism.on_withdrawal()


def _arrive(mechanism: Mechanism, order: Order) -> None:
    market = mechanism.market
    if order.reduce_only:
        market.trim(order, market.position_of(order).reducible(order.buy))
        if not order.left:
            return
    mechanism.on_order(order)
    market.rest(order)


def _revised(order: Order, price: int, left: int, stop: int) -> Order:
    revised = order.copy()
    revised.price, revised.rank = price, rank_of(order.buy, price)
    revised.qty, revised.left, revised.stop_price = left + order.qty - order.left, left, stop
    return revised


def _check_in_place_of(mechanism: Mechanism, account: Account, order: Order, new: Order) -> None:
    market = mechanism.market
    mechanism.check(new)
    position = account.position(market.instrument)
    position.hold(order, -order.left)
    try:
        check_limits(market, account, new)
        check_buying_power(market, account, new)
    finally:
        position.hold(order, order.left)


def _check_conditions(market: Market, account: Account, order: Order) -> None:
    if order.stop_price:
        if order.post_only:
            raise Refused("bad_request", "a stop cannot be post_only")
        _check_unreached(market, order, order.stop_price)
    elif order.take_profit:
        raise Refused("bad_request", "take_profit needs a stop_price")
    if order.reduce_only:
        position, symbol = account.find(market.instrument), market.instrument.symbol
        if position is None or position.reducible(order.buy) <= 0:
            which = "short" if order.buy else "long"
            raise Refused("reduce_only", f"there is no {which} position in {symbol} to reduce")
        if len(position.reduce_only) >= MOST_REDUCE_ONLY:
            message = f"the limit is {MOST_REDUCE_ONLY} open reduce_only orders in one symbol"
            raise Refused("too_many_orders", message)


def _check_unreached(market: Market, order: Order, stop: int) -> None:
    if is_reached(order, stop, market.last_price):
        kind = "take-profit" if order.take_profit else "stop"
        where, last = "above" if rises(order) else "below", market.last_price * market.tick_nanos
        raise Refused(
            "would_trigger",
            f"this would fire at once: a {kind} to {'buy' if order.buy else 'sell'} needs a "
            f"stop_price {where} the last trade, which is {plain(last)}",
        )


def _check_worth(market: Market, order: Order) -> None:
    """A market order counts at its stop price, the last trade, or the best price that it can see.

    Where there is none of these, the auction checks it.
    """
    nanos = market.nanos(order.price or order.stop_price) or market.instrument.mark
    if not (nanos or market.call or market.rules.hides_orders()):
        best = market.book.side(not order.buy).best()
        nanos = 0 if best is None else market.nanos(best.price)
    if nanos and not order.reduce_only and times(nanos, order.qty) < market.least_nanos:
        least, worth = plain(market.least_nanos), amount(nanos * order.qty)
        raise Refused(
            "min_notional",
            f"this order is worth {worth}, and the minimum is {least}: "
            f"at this price, a qty of {-(-market.least_nanos // nanos)}",
        )


def _check_qty(qty: int, least: int) -> None:
    if qty < least or qty > MAX_QTY:
        raise Refused("bad_qty", f"qty must be from {least} to {MAX_QTY}, not {qty}")


def _ticks(market: Market, nanos: int, centre: int, name: str) -> int:
    """A band that moves lies where a room has put it, or else around `centre` if that is not 0."""
    if not nanos:
        return 0
    if nanos % market.tick_nanos:
        message = f"{name} {plain(nanos)} is off the tick of {plain(market.tick_nanos)}"
        raise Refused("off_tick", message)
    lowest, highest = market.lowest_nanos, market.highest_nanos
    if market.band_share:
        centre = market.recall(BAND_KEY) // market.tick_nanos or centre
    if market.band_share and centre:
        reach = centre * market.band_share // NANOS
        lowest = max(1, centre - reach) * market.tick_nanos
        highest = min(highest, (centre + reach) * market.tick_nanos)
    if nanos < lowest or nanos > highest:
        band = f"{plain(lowest)}..{plain(highest)}"
        raise Refused("outside_band", f"{name} {plain(nanos)} is outside the band {band}")
    return nanos // market.tick_nanos
