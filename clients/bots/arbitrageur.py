"""The latency arbitrageur of Wah and Wellman (2013, 3.2)."""

from decimal import Decimal

from clients.bots.terms import Share
from clients.strategy import Strategy
from protocol.api.marketdata import Quote
from protocol.api.trading import Cancelled, Fill, Rejected


class LatencyArbitrageur(Strategy):
    """Watches every venue directly. When one's bid tops another's ask, it trades with both."""

    threshold: Share = 0.001  # How far the bid must exceed the ask, as a share of the ask.

    wants_book = False

    def __init__(self) -> None:
        self._quotes: dict[str, Quote] = {}
        self._open: set[str] = set()
        self._factor = 1 + Decimal(str(self.threshold))

    def on_start(self) -> None:
        for venue in self._host.markets.venues(self.market.symbol):
            if venue != self.market.venue:
                self.subscribe("quotes", self.market.symbol, venue)

    def on_quote(self, quote: Quote) -> None:
        self._quotes[quote.venue] = quote
        self._look()

    def on_fill(self, fill: Fill) -> None:
        if not fill.left:
            self._done(fill.id)

    def on_cancelled(self, report: Cancelled) -> None:
        self._done(report.id)

    def on_rejected(self, report: Rejected) -> None:
        self._open.discard(report.id)

    def on_reconnect(self) -> None:
        self._open &= self.orders.keys()

    def _done(self, id: str) -> None:
        self._open.discard(id)
        self._look()

    def _look(self) -> None:
        if self._open:
            return
        quotes = self._quotes.values()
        bid = max(((q.bid, q.bid_qty, q.venue) for q in quotes if q.bid is not None), default=None)
        ask = min(((q.ask, q.ask_qty, q.venue) for q in quotes if q.ask is not None), default=None)
        # Where it is not infinitely fast, one leg can miss. It then closes the other at once.
        if self.position > 0 and bid is not None:
            self._take(False, min(self.position, bid[1]), bid[0], bid[2])
        elif self.position < 0 and ask is not None:
            self._take(True, min(-self.position, ask[1]), ask[0], ask[2])
        elif bid and ask and bid[2] != ask[2] and bid[0] > self._factor * ask[0]:
            qty, middle = min(bid[1], ask[1]), (bid[0] + ask[0]) / 2
            self._take(True, qty, self.to_tick(middle, "buy"), ask[2])
            self._take(False, qty, self.to_tick(middle, "sell"), bid[2])

    def _take(self, buy: bool, qty: int, price: Decimal, venue: str) -> None:
        self._open.add((self.buy if buy else self.sell)(qty, price, venue=venue, tif="ioc"))
        # That quote is spent, though the feed may take longer to say so than the report.
        del self._quotes[venue]
