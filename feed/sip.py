"""The securities information processor: the best bid and offer across venues, told late."""

from collections import defaultdict
from functools import partial

from msgspec import structs

from feed.topics import Topic
from protocol.api.marketdata import Nbbo, Quote
from protocol.network.scheduling import Line

_QUOTE_BYTES = 128


class Sip:
    def __init__(self, line: Line) -> None:
        self.topics: defaultdict[str, Topic] = defaultdict(Topic)
        self._line = line
        self._quotes: defaultdict[str, dict[str, Quote]] = defaultdict(dict)
        self._latest: dict[str, Nbbo] = {}
        # The last quote of a symbol's only venue, while nobody listens. It is worked on when asked.
        self._unheard: dict[str, Quote] = {}
        self._waiting: dict[tuple[str, str], Quote] = {}

    def on_quote(self, quote: Quote) -> None:
        """While the line is full, only each market's newest quote waits for it."""
        symbol = quote.symbol
        is_known = quote.venue in self._quotes[symbol]
        if is_known and not self.is_waiting_for(symbol) and self._line.passes_at_once():
            self._unheard[symbol] = quote
            return
        self._catch_up(symbol)
        self._waiting[symbol, quote.venue] = quote
        self._send_waiting()

    def is_waiting_for(self, symbol: str) -> bool:
        """Whether it needs each quote as it comes, and not just the last when someone asks."""
        is_alone = len(self._quotes[symbol]) == 1
        return not is_alone or bool(self.topics[symbol].subscribers) or not self._line.is_instant()

    def opening(self, symbol: str) -> list[Nbbo]:
        self._catch_up(symbol)
        return [self._latest[symbol]] if symbol in self._latest else []

    def _catch_up(self, symbol: str) -> None:
        if symbol in self._unheard:
            del self._latest[symbol]  # It has changed since, even if only to change back.
            self._take(self._unheard.pop(symbol))

    def _send_waiting(self) -> None:
        while self._waiting and not self._line.full:
            quote = self._waiting.pop(next(iter(self._waiting)))
            self._line.send(partial(self._consolidate, quote), _QUOTE_BYTES)

    def _consolidate(self, quote: Quote) -> None:
        nbbo = self._take(quote)
        if nbbo is not None:
            self.topics[quote.symbol].publish(nbbo)
        self._send_waiting()

    def _take(self, quote: Quote) -> Nbbo | None:
        """Returns the best bid and offer, if they have changed."""
        quotes = self._quotes[quote.symbol]
        quotes[quote.venue] = quote
        # At one price the larger quote wins, and then the venue that comes first by name.
        bids = [(-q.bid, -q.bid_qty, q.venue) for q in quotes.values() if q.bid is not None]
        asks = [(q.ask, -q.ask_qty, q.venue) for q in quotes.values() if q.ask is not None]
        nbbo = Nbbo(quote.symbol, quote.ts_us, None, 0, None, None, 0, None)
        if bids:
            best = quotes[min(bids)[2]]
            nbbo.bid, nbbo.bid_qty, nbbo.bid_venue = best.bid, best.bid_qty, best.venue
        if asks:
            best = quotes[min(asks)[2]]
            nbbo.ask, nbbo.ask_qty, nbbo.ask_venue = best.ask, best.ask_qty, best.venue
        before = self._latest.get(quote.symbol)
        if before is not None and structs.replace(before, ts_us=quote.ts_us) == nbbo:
            return None
        self._latest[quote.symbol] = nbbo
        return nbbo
