"""New orders and amends: every check comes first, so that a refusal changes nothing."""

from engine.core.accounts import Account
from engine.core.book import Order
from engine.core.buying_power import check_buying_power, check_limits
from engine.core.market import Market
from engine.core.mechanisms.mechanism import Mechanism
from protocol.errors import Refused
from protocol.journal.commands import Amend, Place
from protocol.journal.events import Amended
from protocol.money import MAX_QTY, NANOS, plain


def check_new(mechanism: Mechanism, account: Account, command: Place) -> Order:
    market = mechanism.market
    context = market.context
    order_id, qty = command.id, command.qty
    if account.has_used(order_id):
        raise Refused("duplicate_id", f"the id {order_id!r} has been used; no new order was made")
    if account.max_open_orders and len(account.orders) >= account.max_open_orders:
        raise Refused("too_many_orders", f"the limit is {account.max_open_orders} open orders")
    _check_qty(qty, 1)
    order = Order(market.last_number + 1, command.buy, _ticks(market, command.price_nanos), qty)
    order.account = account.name
    order.id = order_id
    order.tif = command.tif
    if not order.price and order.tif == "gtc":
        order.tif = "ioc"
    order.post_only = command.post_only
    if order.post_only and order.tif != "gtc":
        raise Refused("bad_request", "post_only needs a price and the tif gtc")
    order.self_trade = command.self_trade or account.self_trade
    order.expires_us = context.now_us + command.ttl_us if command.ttl_us else command.expires_us
    if order.expires_us and order.expires_us <= context.now_us:
        raise Refused("expired", f"expires_us has passed: the time is {context.now_us}")
    mechanism.check(order)
    check_limits(market, account, order)
    check_buying_power(market, account, order)
    return order


def place(mechanism: Mechanism, account: Account, order: Order) -> None:
    market = mechanism.market
    market.accept(account, order)
    mechanism.on_order(order)
    market.rest(order)


def check_amend(
    mechanism: Mechanism, account: Account, order: Order, command: Amend
) -> tuple[int, int]:
    """Returns the order's new price and total."""
    qty = order.qty if command.qty is None else command.qty
    _check_qty(qty, 0)
    if command.price_nanos and not order.price:
        raise Refused("bad_price", "a market order cannot be given a price")
    price = _ticks(mechanism.market, command.price_nanos) or order.price
    left = qty - (order.qty - order.left)
    if left > 0 and (price != order.price or qty > order.qty):
        _check_revised(mechanism, account, order, price, left)
    return price, qty


def amend(mechanism: Mechanism, account: Account, order: Order, price: int, qty: int) -> None:
    market = mechanism.market
    context = market.context
    if qty <= order.qty - order.left:
        market.cancel(order, "amended")
        mechanism.on_withdrawal()
        return
    moved = market.revise(account, order, price, qty)
    context.events.append(
        Amended(
            context.now_us,
            account.name,
            context.next_seq(account),
            order.id,
            market.index,
            order.number,
            price,
            qty,
            order.left,
            order.place,
        )
    )
    if moved:
        mechanism.on_order(order)
        market.rest(order)
    else:
        mechanism.on_withdrawal()


def _check_revised(
    mechanism: Mechanism, account: Account, order: Order, price: int, left: int
) -> None:
    market = mechanism.market
    revised = Order(order.number, order.buy, price, left)
    revised.qty = left + order.qty - order.left
    revised.account = order.account
    revised.id = order.id
    revised.tif = order.tif
    revised.self_trade = order.self_trade
    revised.post_only = order.post_only
    mechanism.check(revised)
    position = account.position(market.instrument)
    position.hold(order, -order.left)
    try:
        check_limits(market, account, revised)
        check_buying_power(market, account, revised)
    finally:
        position.hold(order, order.left)


def _check_qty(qty: int, least: int) -> None:
    if qty < least or qty > MAX_QTY:
        raise Refused("bad_qty", f"qty must be from {least} to {MAX_QTY}, not {qty}")


def _ticks(market: Market, nanos: int) -> int:
    if not nanos:
        return 0
    if nanos % market.tick_nanos:
        message = f"price {plain(nanos)} is off the tick of {plain(market.tick_nanos)}"
        raise Refused("off_tick", message)
    lowest, highest = market.lowest_nanos, market.highest_nanos
    if market.band_share and market.last_price:
        reach = market.last_price * market.band_share // NANOS
        lowest = max(1, market.last_price - reach) * market.tick_nanos
        highest = min(highest, (market.last_price + reach) * market.tick_nanos)
    if nanos < lowest or nanos > highest:
        band = f"{plain(lowest)}..{plain(highest)}"
        raise Refused("outside_band", f"price {plain(nanos)} is outside the band {band}")
    return nanos // market.tick_nanos
