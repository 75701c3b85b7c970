"""The bot of the backtest benchmark. `hft.py` has the same bot for hftbacktest."""

from decimal import Decimal

import tickyard


class Quoter(tickyard.Strategy):
    """Once a second, it joins the best bid and ask of the others with one share."""

    def on_start(self) -> None:
        self.every("1s", self.quote)

    def quote(self) -> None:
        book, own = self.book, [order.price for order in self.orders.values()]
        bid, ask = _best(book.bids(2), own), _best(book.asks(2), own)
        self.cancel_all()
        if bid and ask:
            self.buy(1, bid)
            self.sell(1, ask)


def _best(levels: list[tuple[Decimal, int]], own: list[Decimal | None]) -> Decimal | None:
    for price, qty in levels:
        if qty > 1 or price not in own:
            return price
    return None
