"""What an account may order: its limits, and its buying power."""

from typing import TypeAlias

from engine.core.accounts import Account, Position
from engine.core.arithmetic import times
from engine.core.book import Level, Order
from engine.core.ledger import Ledger
from engine.core.sweep import sweep
from protocol.errors import Refused
from protocol.money import amount

Lots: TypeAlias = list[tuple[int, int]]  # Each the price of a lot in nanos, and a quantity.


def check_limits(market: Ledger, account: Account, order: Order) -> None:
    """Refuses an order, not yet counted as open, that its owner may not place."""
    if account.killed:
        raise Refused("killed", "the operator has set this account's kill switch")
    symbol = market.instrument.symbol
    position = account.find(market.instrument)
    if not account.short and not order.buy:
        _check_held(position, order, symbol)
    reach = order.left
    if position is not None:
        buy = order.buy
        is_free = position.called_at is None and not (account.max_order_qty or account.max_position)
        if is_free or not position.opening_qty(buy, order.left):
            return
        if position.called_at is not None and not order.reduce_only:
            raise Refused(
                "closing", f"the position in {symbol} is being closed after a margin call"
            )
        # Reduce-only orders may fill first, and leave the others that much less to close.
        ordinary = position.ordered_qty(buy) + (0 if order.reduce_only else order.left)
        reducing = position.reducing_qty(buy) + (order.left if order.reduce_only else 0)
        reach = ordinary - position.reducible(buy) + min(reducing, max(0, position.reducible(buy)))
    if account.max_order_qty and order.qty > account.max_order_qty and not order.reduce_only:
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
    if order.reduce_only:
        if position is not None and position.ordered_qty(order.buy):
            _check_displaced(account, position, order)
    elif position is None or position.opening_qty(order.buy, order.left):
        free = account.free()
        if position is not None and _is_ample(market, account, position, order, free):
            return
        needed = _needed(market, account, position, order, _lots(market, position, order), free)
        if needed > free:
            message = f"not enough buying power: {amount(needed)} needed, {amount(free)} free"
            raise Refused("buying_power", message)
    elif not order.buy and (market.fees.by_lot or account.fees.by_lot):
        _check_proceeds(market, account, position, order)


def can_afford(market: Ledger, order: Order, price: int, qty: int) -> bool:
    """Whether an open order's owner has the buying power for `qty` of it at `price`."""
    account, position = market.account_of(order), market.position_of(order)
    nanos = market.nanos(price)
    if account.unlimited or order.closure or order.reduce_only:
        return True
    if order.price and nanos <= order.held_nanos:
        return True
    position.hold(order, -order.left)
    affordable = not position.opening_qty(order.buy, qty)
    if not affordable:
        free = account.free()
        affordable = _needed(market, account, position, order, [(nanos, qty)], free) <= free
    position.hold(order, order.left)
    return affordable


def _check_proceeds(market: Ledger, account: Account, position: Position, order: Order) -> None:
    """A sale whose fee is more than it fetches costs money, even though it only reduces."""
    lots = [(nanos, qty) for nanos, qty in _lots(market, position, order) if nanos]
    needed = sum([times(market.most_fee(account, order, each) - each, qty) for each, qty in lots])
    if needed > max(0, account.free()):
        raise Refused(
            "buying_power",
            "the fee is more than this sale would fetch: "
            f"{amount(needed)} needed, {amount(account.free())} free",
        )


def _check_held(position: Position | None, order: Order, symbol: str) -> None:
    """Reduce-only orders may stand for the same shares, since they shrink as those are sold."""
    held = 0 if position is None else position.qty
    locked = 0 if position is None else position.locked_qty()
    after = locked + order.left
    if order.reduce_only and position is not None:
        after = position.selling_qty + min(position.reducing_sells + order.left, held)
    if after > held:
        raise Refused(
            "not_held",
            f"this account cannot sell short: {order.left} of {symbol} needed, "
            f"{max(0, held - locked)} free and {locked} locked by open orders",
        )


def _check_displaced(account: Account, position: Position, order: Order) -> None:
    """What a reduce-only order closes, the ordinary orders on its side would open instead."""
    free = account.free()
    position.hold(order, order.left)
    needed = free - account.free()
    position.hold(order, -order.left)
    if needed > max(0, free):
        raise Refused(
            "buying_power",
            "other open orders already close this position, and would then open a new one: "
            f"{amount(needed)} needed, {amount(free)} free. Cancel them, or make them reduce_only",
        )


def _is_ample(
    market: Ledger, account: Account, position: Position, order: Order, free: int
) -> bool:
    """Whether more is free than a limit order could need by any reckoning. Most are spared one."""
    if not order.price or market.fees.any or account.fees.any:
        return False
    nanos, ordered = market.nanos(order.price), position.buying_value
    if not order.buy:
        bid, ordered = market.book.bids.at(0), position.selling_value
        if market.call is not None or (bid is not None and bid.rank + order.rank >= 0):
            return False
        nanos = max(nanos, market.instrument.mark)
    return times(nanos, order.left) + ordered + abs(position.value()) <= free


def _lots(market: Ledger, position: Position | None, order: Order) -> Lots:
    """A market order that waits for an auction is held at the last price, and all of it is."""
    lots = _lots_met(market, position, order)
    if order.price or order.number < 0 or not (market.holds_auctions or market.halt):
        return lots
    mark, unmet = market.instrument.mark, order.left - sum([qty for _, qty in lots])
    return [*[(max(nanos, mark), qty) for nanos, qty in lots], (mark, unmet)]


def _lots_met(market: Ledger, position: Position | None, order: Order) -> Lots:
    """A limit buy is worth its limit. A sell can fetch more, and a market order has none."""
    limit = market.nanos(order.price)
    if order.buy and limit:
        return [(limit, order.left)]
    if order.number < 0:
        return [(limit or market.nanos(order.stop_price), order.left)]
    if market.call is not None:
        # Limits better than the indicative price are hidden too.
        shown = market.nanos(market.call.price) or market.instrument.mark
        return [(max(limit, shown), order.left)]
    if market.sealed or market.transparency == "price":
        # A refusal names an amount, which must tell nothing about a hidden book.
        return [(max(limit, market.instrument.mark), order.left)]
    if market.reduce_only_orders:
        found = [(market.nanos(price), qty) for price, qty in sweep(market, order) if price]
        return [*found, (limit, order.left - sum([qty for _, qty in found]))]
    may_meet_own = position is not None and position.has_orders(not order.buy)
    side = market.book.side(not order.buy)
    lots: Lots = []
    left, depth, stopped = order.left, 0, False
    level = side.at(0)
    while left and not stopped and level is not None and level.rank + order.rank >= 0:
        qty = min(left, level.qty)
        if may_meet_own:
            qty, stopped = _among_own(level, order, left)
        if level.price:
            lots.append((market.nanos(level.price), qty))
            left -= qty
        depth += 1
        level = side.at(depth)
    if limit and left:
        lots.append((limit, left))
    return lots


def _among_own(level: Level, incoming: Order, wanted: int) -> tuple[int, bool]:
    """What the self-trade rule lets an order take of a level, and whether it ends the order."""
    taken, resting = 0, level.first
    while resting is not None and taken < wanted:
        if resting.account != incoming.account or incoming.self_trade == "allow":
            taken += resting.left
        elif incoming.self_trade != "cancel_resting":
            return taken, True
        resting = resting.behind
    return min(taken, wanted), False


def _needed(
    market: Ledger, account: Account, position: Position | None, order: Order, lots: Lots, free: int
) -> int:
    value = fees = 0
    for nanos, qty in lots:
        value += times(nanos, qty)
        fees += times(market.most_fee(account, order, nanos), qty)
    if position is not None and position.closable(order.buy) > 0:
        ordered = position.buying_value if order.buy else position.selling_value
        # A reversal cannot need more than this sum, so an ample account is spared the search.
        is_tight = value + fees + ordered + abs(position.value()) > free
        if is_tight and not position.reducing_qty(order.buy):
            return _needed_to_reverse(account, position, order, lots) + fees
    return account.margin_on(value) + fees


def _needed_to_reverse(account: Account, position: Position, order: Order, lots: Lots) -> int:
    """For an order that, with the open ones on its side, would take a position through zero.

    Any of them may be the one that fills last, so the dearest shares count as the new position.
    The others close the old one, and a loss on them comes out of the same buying power.
    """
    venues = position.instrument.markets
    lots = lots + [
        (other.held_nanos, other.left)
        for other in account.orders.values()
        if other.buy == order.buy and other.market in venues and other.id != order.id
    ]
    closable, closing, opening = position.closable(order.buy), 0, 0
    for nanos, qty in sorted(lots):
        closed = min(qty, closable)
        closable -= closed
        closing += times(nanos, closed)
        opening += times(nanos, qty - closed)
    if not opening:
        return 0
    held = abs(position.value())
    loss = closing - held if order.buy else held - closing
    unreserved = opening - position.opening_value(order.buy)
    return account.margin_on(unreserved) + max(0, loss - account.margin_on(held))
