"""Who on one side gets how much of an auction's volume."""

from engine.core.book import BookSide, Order
from engine.core.market import Market


def allocate(market: Market, side: BookSide, volume: int, rule: str) -> list[tuple[Order, int]]:
    """Better prices fill first. In a level, so do earlier orders (`time`) or batches."""
    shares: list[tuple[Order, int]] = []
    depth = 0
    while volume:
        level = side.at(depth)
        assert level is not None
        order = level.first
        while order is not None and volume:
            group, total = [order], order.left
            order = order.behind
            while rule == "pro_rata" and order is not None and order.batch == group[0].batch:
                group.append(order)
                total += order.left
                order = order.behind
            if total <= volume:
                shares += [(each, each.left) for each in by_name(group)]
            else:
                shares += _ration(market, group, total, volume)
            volume -= min(total, volume)
        depth += 1
    return shares


def by_name(orders: list[Order]) -> list[Order]:
    """An order of orders that owes nothing to when they arrived."""
    return orders if len(orders) == 1 else sorted(orders, key=lambda o: (o.account, o.id))


def _ration(market: Market, group: list[Order], total: int, volume: int) -> list[tuple[Order, int]]:
    """Shares in proportion, with odd lots by lottery.

    The orders are shuffled and laid end to end, and `volume` evenly spaced points are dropped on
    them from a random start. Each gets its share rounded up or down, and on average exactly.
    """
    if len(group) == 1:
        return [(group[0], volume)]
    shuffled = sorted(by_name(group), key=lambda o: market.lottery(f"{o.account}/{o.id}", 1 << 60))
    reached = market.lottery("odd lots", total)
    shares = []
    for order in shuffled:
        qty = (reached + order.left * volume) // total - reached // total
        reached += order.left * volume
        if qty:
            shares.append((order, qty))
    return shares
