"""What an account may order: its limits, and its buying power."""

from engine.core.accounts import Account
from engine.core.arithmetic import times
from engine.core.book import Order
from engine.core.ledger import Ledger
from protocol.errors import Refused
from protocol.money import amount


def check_limits(market: Ledger, account: Account, order: Order) -> None:
    """Refuses an order, not yet counted as open, that its owner may not place."""
    if account.killed:
        raise Refused("killed", "the operator has set this account's kill switch")
    symbol = market.instrument.symbol
    position = account.find(market.instrument)
    reach = order.left
    if position is not None:
        if not position.opening_qty(order.buy, order.left):
            return
        if position.called_at is not None:
            raise Refused(
                "closing", f"the position in {symbol} is being closed after a margin call"
            )
        reach += (
            position.buying_qty + position.qty if order.buy else position.selling_qty - position.qty
        )
    if account.max_order_qty and order.qty > account.max_order_qty:
        message = f"qty {order.qty} is above this account's limit of {account.max_order_qty}"
        raise Refused("order_limit", message)
    if account.max_position and reach > account.max_position:
        message = (
            f"with its open orders the position in {symbol} could reach {reach}, "
            f"above this account's limit of {account.max_position}"
        )
        raise Refused("position_limit", message)


def check_buying_power(market: Ledger, account: Account, order: Order) -> None:
    """Refuses an order, not yet counted as open, that needs more than is free."""
    if account.unlimited:
        return
    position = account.find(market.instrument)
    opening = order.left if position is None else position.opening_qty(order.buy, order.left)
    if opening:
        value = _value(market, order)
        needed = account.margin_on(
            value if opening == order.left else times(value, opening) // order.left
        )
        free = account.free()
        if needed > free:
            message = f"not enough buying power: {amount(needed)} needed, {amount(free)} free"
            raise Refused("buying_power", message)


def can_afford(market: Ledger, order: Order, price: int, qty: int) -> bool:
    """Whether an open order's owner has the buying power for `qty` of it at `price`."""
    account, position = market.account_of(order), market.position_of(order)
    nanos = market.nanos(price)
    if account.unlimited or order.closure or (order.price and nanos <= order.held_nanos):
        return True
    position.hold(order, -order.left)
    needed = account.margin_on(times(position.opening_qty(order.buy, qty), nanos))
    affordable = not needed or needed <= account.free()
    position.hold(order, order.left)
    return affordable


def rehold(market: Ledger, order: Order, nanos: int) -> None:
    position = market.position_of(order)
    position.hold(order, -order.left)
    order.held_nanos = nanos
    position.hold(order, order.left)


def _value(market: Ledger, order: Order) -> int:
    """A limit buy is worth its limit. A sell can fetch more, and a market order has none."""
    limit = market.nanos(order.price)
    if order.buy and limit:
        return times(limit, order.left)
    if market.call is not None:
        # Limits better than the indicative price are hidden too.
        shown = market.nanos(market.call.price) or market.instrument.mark
        return times(max(limit, shown), order.left)
    if market.sealed or market.transparency == "price":
        # A refusal names an amount, which must tell nothing about a hidden book.
        return times(max(limit, market.instrument.mark), order.left)
    side = market.book.side(not order.buy)
    left, ticks, depth = order.left, 0, 0
    level = side.at(0)
    while left and level is not None and level.rank + order.rank >= 0:
        if level.price:
            qty = min(left, level.qty)
            ticks += qty * level.price
            left -= qty
        depth += 1
        level = side.at(depth)
    return market.nanos(ticks) + times(left, limit)
