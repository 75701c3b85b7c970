"""The markets that have a `base`, by Binance's names, and their ticks and lots as its decimals."""

from decimal import Decimal

from protocol.binance.errors import BinanceError, bad_combination
from protocol.binance.params import Params
from protocol.directory import Directory
from protocol.journal.events import MarketSet
from protocol.journal.listing import Listing
from protocol.money import MAX_PRICE_NANOS, NANOS, exact_nanos, per_lot
from protocol.terms import DEFAULT_VENUE

ZERO = "0.00000000"
_USUAL_CURRENCY = "USD"


def decimal(nanos: int) -> str:
    """With eight places, and a ninth only if that is not zero."""
    whole, part = divmod(abs(nanos), NANOS)
    return f"{'-' * (nanos < 0)}{whole}.{part:09d}".removesuffix("0")


def money(amount: Decimal) -> str:
    """Fees have nine places here, but some clients can hold only Binance's eight."""
    return decimal((exact_nanos(amount) + 5) // 10 * 10)


class Symbol:
    def __init__(self, name: str, listing: Listing, quote: str) -> None:
        self.name = name
        self.listing = listing
        self.settings = listing.rules.settings
        self.market = listing.rules.market
        self.base = (self.settings.base or "").upper()
        self.quote = quote
        self.tick_nanos, self.lot_nanos = listing.grid.tick_nanos, listing.lot_nanos
        self.places = 9 if self.tick_nanos % 10 or self.lot_nanos % 10 else 8
        self.least_nanos = exact_nanos(self.settings.min_notional or Decimal(0))
        lowest, highest = self.settings.band_nanos()
        self.band_nanos = lowest, min(highest, MAX_PRICE_NANOS * NANOS // self.lot_nanos)
        self.is_continuous = self.settings.mode not in ("fba", "ama", "dealer")
        self._step_nanos = per_lot(self.tick_nanos, self.lot_nanos)

    def price(self, ticks: int) -> str:
        return decimal(ticks * self.tick_nanos)

    def qty(self, lots: int) -> str:
        return decimal(lots * self.lot_nanos)

    def worth(self, turnover: int | Decimal) -> str:
        """Of a sum of ticks times lots."""
        return decimal(int(turnover) * self._step_nanos)

    def ticks(self, price: Decimal) -> int:
        return exact_nanos(price) // self.tick_nanos


class Symbols:
    """A symbol's usual venue has its bare name, and any other is named as in `BTCUSDT_EAST`."""

    def __init__(self, directory: Directory[Listing]) -> None:
        self._directory = directory
        self._changes = -1
        self._by_name: dict[str, Symbol] = {}
        self._by_market: dict[int, Symbol] = {}
        self._listed: list[Symbol] = []

    def listed(self) -> list[Symbol]:
        """One for each pair of assets, since clients tell markets apart by those."""
        self._refresh()
        return self._listed

    def named(self, name: str) -> Symbol | None:
        self._refresh()
        return self._by_name.get(name)

    def of_market(self, market: int) -> Symbol | None:
        self._refresh()
        return self._by_market.get(market)

    def quote(self) -> str:
        return next((symbol.quote for symbol in self.listed()), _USUAL_CURRENCY)

    def one(self, params: Params) -> Symbol:
        params.require("symbol")
        return self._known(params.text("symbol") or "")

    def chosen(self, params: Params) -> list[Symbol]:
        """By `symbol` or `symbols`, and with neither all."""
        name, names = params.text("symbol"), params.names("symbols")
        if name is not None and names is not None:
            raise bad_combination()
        if names is not None and len(set(names)) < len(names):
            raise BinanceError(-1151, "Symbol is present multiple times in the list.")
        if name is None and names is None:
            return self.listed()
        return [self._known(each) for each in names or [name or ""]]

    def _known(self, name: str) -> Symbol:
        if (symbol := self.named(name)) is None:
            raise BinanceError(-1121, "Invalid symbol.")
        return symbol

    def _refresh(self) -> None:
        if self._changes == self._directory.changes:
            return
        self._changes = self._directory.changes
        self._by_name, self._listed = {}, []
        listings = [each for each in self._directory.matching("", "") if each.rules.settings.base]
        quote = currency_of([each.rules for each in listings])
        for listing in listings:
            venues = self._directory.venues(listing.symbol)
            is_usual = listing is venues.get(DEFAULT_VENUE, next(iter(venues.values())))
            name = (listing.symbol if is_usual else f"{listing.symbol}_{listing.venue}").upper()
            if name not in self._by_name:
                self._by_name[name] = Symbol(name, listing, quote)
                self._listed += [self._by_name[name]] * is_usual
        self._by_market = {symbol.market: symbol for symbol in self._by_name.values()}


def currency_of(markets: list[MarketSet]) -> str:
    """Where the scenario names none, it is what follows the base in every symbol, if they agree."""
    bases = [(each.settings.base or "").upper() for each in markets]
    endings = {
        each.settings.symbol.upper().partition(base)[2].lstrip("._-")
        for each, base in zip(markets, bases, strict=True)
    }
    choices = [each.currency.upper() for each in markets] + [*endings] * (len(endings) == 1)
    return next((name for name in (*choices, _USUAL_CURRENCY) if name not in ("", *bases)), "$")
