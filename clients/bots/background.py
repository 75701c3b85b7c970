"""The zero-intelligence investors of Wah and Wellman (2013, 3.1 and 3.3)."""

from decimal import Decimal

from clients.bots.terms import Distance, Rate, Whole
from clients.orders import OrderOptions
from clients.strategy import Strategy
from protocol.api.marketdata import Nbbo, Quote, Value


def route(buy: bool, price: Decimal, home: str, quote: Quote | None, nbbo: Nbbo | None) -> str:
    """Another venue only if the NBBO promises a trade there, at a better price than at home."""
    if nbbo is None:
        return home
    sign = 1 if buy else -1
    best, venue = (nbbo.ask, nbbo.ask_venue) if buy else (nbbo.bid, nbbo.bid_venue)
    local = None if quote is None else quote.ask if buy else quote.bid
    if best is None or venue is None or sign * price < sign * best:
        return home
    return venue if local is None or sign * best < sign * local else home


class BackgroundTraders(Strategy):
    """A stream of investors who each come once, with one order for one share.

    They take turns among the symbol's venues for a home. Each sees its home's quote and the NBBO,
    and no other venue. They share an account, so their orders may trade with each other.
    """

    rate: Rate = 75.0  # Arrivals a second.
    traders: Whole = 0  # How many come in all. 0 is no end.
    noise: Distance = 10_000.0  # The deviation of a private value from the public one.
    surplus: Distance = 2_000.0  # The most that a price is shaded by.
    lifetime: Whole = 15  # Seconds until an order expires. 0 is never.

    wants_book = False

    def __init__(self) -> None:
        self._value: float | None = None
        self._quotes: dict[str, Quote] = {}
        self._nbbo: Nbbo | None = None
        self._arrived = 0

    def on_start(self) -> None:
        self._venues = list(self._host.markets.venues(self.market.symbol))
        if len(self._venues) > 1:
            for venue in self._venues:
                self.subscribe("quotes", self.market.symbol, venue)
        self._wait()

    def on_value(self, value: Value) -> None:
        self._value = float(value.value)

    def on_quote(self, quote: Quote) -> None:
        self._quotes[quote.venue] = quote

    def on_nbbo(self, nbbo: Nbbo) -> None:
        self._nbbo = nbbo

    def _wait(self) -> None:
        if not self.traders or self._arrived < self.traders:
            self.after(1e-6 + self.random.expovariate(self.rate), self._arrive)

    def _arrive(self) -> None:
        buy, noise = self.random.random() < 0.5, self.random.gauss(0, self.noise)
        shade = self.random.uniform(0, self.surplus)
        if self._value is not None:
            home = self._venues[self._arrived % len(self._venues)]
            self._arrived += 1
            worth = max(0.0, self._value + noise)
            price = self._to_tick(worth - shade if buy else worth + shade)
            venue = route(buy, price, home, self._quotes.get(home), self._nbbo)
            options: OrderOptions = {"venue": venue, "self_trade": "allow"}
            if self.lifetime:
                options["ttl"] = f"{self.lifetime}s"
            id = self._place("buy" if buy else "sell", 1, price, None, options)
            self._host.note("worth", (id, worth, self._value))
        self._wait()
