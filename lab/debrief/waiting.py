"""What traded while each order waited at its last price, which is why it did or did not fill."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator

from lab.debrief.orders import OrderLife
from lab.debrief.past import MarketPast, Past


def meanwhile(past: Past, orders: list[OrderLife]) -> dict[OrderLife, tuple[int, int]]:
    """The quantity that traded at its price, and the price that came nearest to it, or 0.

    That is the lowest for a bid and the highest for an ask.
    """
    waits: defaultdict[tuple[int, bool], list[tuple[int, int, OrderLife]]] = defaultdict(list)
    for order in orders:
        if order.queued_us is not None and order.nanos and order.tif == "gtc":
            until_us = past.end_us if order.ended_us is None else order.ended_us
            waits[order.market, order.buy].append((order.queued_us, until_us, order))
    found: dict[OrderLife, tuple[int, int]] = {}
    for (index, buy), own in waits.items():
        own.sort(key=lambda wait: wait[1])
        found |= dict(_sweep(past.markets[index], 1 if buy else -1, own))
    return found


def _sweep(
    market: MarketPast, sign: int, waits: list[tuple[int, int, OrderLife]]
) -> Iterator[tuple[OrderLife, tuple[int, int]]]:
    """It drops each trade once a later one has come as near, so that nothing is walked twice."""
    times: list[int] = []
    prices: list[int] = []
    at_price: dict[int, tuple[list[int], list[int]]] = {}  # Times, and the volume up to each.
    trades, seen = market.trades, 0
    for since_us, until_us, order in waits:
        while seen < len(trades) and trades[seen][0] <= until_us:
            ts_us, nanos = trades[seen]
            del times[(kept := bisect_left(prices, sign * nanos)) :], prices[kept:]
            times.append(ts_us)
            prices.append(sign * nanos)
            when, volumes = at_price.setdefault(nanos, ([], [0]))
            when.append(ts_us)
            volumes.append(volumes[-1] + market.sizes[seen])
            seen += 1
        when, volumes = at_price.get(order.nanos, ([], [0]))
        first = bisect_right(times, since_us)
        nearest = sign * prices[first] if first < len(prices) else 0
        yield order, (volumes[-1] - volumes[bisect_right(when, since_us)], nearest)
