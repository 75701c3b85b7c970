"""An auction's price and volume. The work follows the crossed levels, whatever lies behind them."""

from engine.core.book import Book, BookSide, Level


class Clearing:
    """`price` is 0 where nothing can trade. `imbalance` is demand less supply at that price."""

    def __init__(self, crossed: bool, price: int, volume: int, imbalance: int) -> None:
        self.crossed = crossed
        self.price = price
        self.volume = volume
        self.imbalance = imbalance


def find_clearing(book: Book, last_price: int, pricing: str) -> Clearing:
    volume = low = high = 0  # A bound of 0 is no bound, and 0 is also a market order's price.
    bid_depth = ask_depth = bid_taken = ask_taken = 0
    bid, ask = book.bids.at(0), book.asks.at(0)
    while bid is not None and ask is not None and bid.rank + ask.rank >= 0:
        qty = min(bid.qty - bid_taken, ask.qty - ask_taken)
        volume += qty
        bid_taken += qty
        ask_taken += qty
        low, high = ask.price, bid.price
        if bid_taken == bid.qty:
            bid_depth += 1
            bid, bid_taken = book.bids.at(bid_depth), 0
        if ask_taken == ask.qty:
            ask_depth += 1
            ask, ask_taken = book.asks.at(ask_depth), 0
    if not volume:
        return Clearing(False, 0, 0, 0)

    low = max(low, _best_limit(book.bids, bid))
    best_ask_left = _best_limit(book.asks, ask)
    if best_ask_left and (not high or best_ask_left < high):
        high = best_ask_left
    price = _choose_price(low, high, last_price, pricing)
    if not price:
        return Clearing(True, 0, 0, 0)
    return Clearing(True, price, volume, _qty(book.bids, -price) - _qty(book.asks, price))


def _best_limit(side: BookSide, left: Level | None) -> int:
    if left is not None and not left.price:
        left = side.at(1)
    return 0 if left is None else left.price


def _choose_price(low: int, high: int, last_price: int, pricing: str) -> int:
    if low and high and (pricing == "midpoint" or not last_price):
        below = (low + high) // 2
        return below + 1 if (low + high) % 2 and last_price > below else below
    if not last_price:
        return low or high
    return max(low, min(high, last_price) if high else last_price)


def _qty(side: BookSide, against_rank: int) -> int:
    return sum(level.qty for level in side.crossing(against_rank))
