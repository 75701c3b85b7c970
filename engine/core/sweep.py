"""What an incoming order would really find, where some of the resting ones may only reduce.

Such an order is cut down as its owner's position shrinks, so the book can show more than is there.
"""

from engine.core.book import Order
from engine.core.ledger import Ledger


def sweep(market: Ledger, incoming: Order) -> list[tuple[int, int]]:
    """Each price in ticks and quantity that continuous matching would give it, in turn."""
    side, wanted, depth = market.book.side(not incoming.buy), incoming.left, 0
    found: list[tuple[int, int]] = []
    traded: dict[str, int] = {}
    level = side.at(0)
    while wanted and level is not None and level.rank + incoming.rank >= 0:
        resting = level.first
        while wanted and resting is not None:
            is_own = resting.account == incoming.account
            if is_own and incoming.self_trade not in ("allow", "cancel_resting"):
                return found
            qty = 0 if is_own and incoming.self_trade != "allow" else min(wanted, resting.left)
            before = traded.get(resting.account, 0)
            if resting.reduce_only:
                qty = min(qty, max(0, market.position_of(resting).reducible(resting.buy) - before))
            if qty:
                found.append((level.price, qty))
                wanted -= qty
                traded[resting.account] = before + (0 if is_own else qty)
            resting = resting.behind
        depth += 1
        level = side.at(depth)
    return found
