"""An order's rank is its price for a bid, and minus its price for an ask.

So on both sides a higher rank is better, and two orders cross when their ranks add up to zero or
more. A market order has the highest.
"""

from typing import Final

MARKET_RANK: Final = 1 << 60


def rank_of(buy: bool, price: int) -> int:
    if price == 0:
        return MARKET_RANK
    return price if buy else -price
