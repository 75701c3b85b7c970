"""The dealer market of Tsang, Olsen and Masry (2012, section 4), as the mode `dealer`.

Traders deal only with the dealer, who takes at most `max_vol` at its quote and then requotes. This
file uses nothing but the public plug-in interface, so it is a pattern for a mechanism of your own.
In yours, import these same five names from `tickyard`.
"""

from decimal import Decimal, InvalidOperation
from fractions import Fraction

from engine.core.book import Order
from engine.core.market import Market
from engine.core.mechanisms.mechanism import Mechanism
from protocol.errors import Refused, TickyardError

_DEFAULTS = {"price": "100", "spread_ticks": 2, "max_vol": 100, "impact_ticks": 1}
_SLICES_AT_ONCE = 1_000  # One order must not hold the engine for long.
_PAUSE_US = 50_000


class Dealer(Mechanism):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.may_cross = True  # Traders' orders wait for the dealer even where they cross.
        given = _DEFAULTS | market.settings.settings
        self.spread, self.max_vol, self.impact = (
            _whole(given, name) for name in ("spread_ticks", "max_vol", "impact_ticks")
        )
        self.highest = int(10**9 / market.settings.tick)
        try:
            price = Decimal(str(given["price"]))
            self.opening = int(price / market.settings.tick) if 0 < price <= 10**9 else 0
        except InvalidOperation:
            self.opening = 0
        if len(given) > len(_DEFAULTS) or not 0 < self.opening <= self.highest or not self.max_vol:
            names = ", ".join(_DEFAULTS)
            raise TickyardError(f"a dealer's settings are {names}; price and max_vol above 0")

    def requote(self, bid: int, ask: int, bought: int) -> tuple[int, int]:
        """The paper's f. `bought` is the slice just dealt, and is negative if the dealer sold.

        This one lowers both quotes by `impact_ticks` for each `max_vol` that the dealer holds.
        """
        held = self.market.recall("held")
        self.market.remember("held", held + bought)
        shift = self._skew(held + bought) - self._skew(held)
        return bid - shift, ask - shift

    def _skew(self, held: int) -> int:
        return int(Fraction(self.impact * held, self.max_vol))

    def check(self, order: Order) -> None:
        if order.tif == "fok" or order.post_only:
            raise Refused("not_supported", "a dealer market takes neither fok nor post_only")

    def takes_closure(self, buy: bool) -> bool:
        pausing = self.market.timer_us is not None
        return not pausing and any(quote.buy != buy for quote in self.market.quotes())

    def on_start(self) -> None:
        bid = (self.market.last_price or self.opening) - self.spread // 2
        self._quote(bid, bid + self.spread)
        self.on_timer()

    def on_order(self, order: Order) -> None:
        for _ in range(_SLICES_AT_ONCE):
            if not self._deal(order):
                break
        else:
            self._pause()
        if order.tif != "gtc":
            self.market.cancel_unfilled(order)
        self.market.rest(order)
        self.on_timer()

    def on_timer(self) -> None:
        """Deals with the resting orders that the quotes have moved onto."""
        for _ in range(_SLICES_AT_ONCE):
            waiting = [self.market.book.next_match(quote) for quote in self.market.quotes()]
            if not any(self._deal(order) for order in waiting if order is not None):
                return
        self._pause()

    def _pause(self) -> None:
        self.market.wake_at(self.market.now_us + _PAUSE_US)

    def _deal(self, order: Order) -> bool:
        """One slice. Returns whether anything changed."""
        market = self.market
        quote = next((quote for quote in market.quotes() if quote.buy != order.buy), None)
        if quote is None or not order.left or quote.rank + order.rank < 0:
            return False
        qty = min(order.left, quote.left)
        if not market.can_afford(order, quote.price, qty):
            market.cancel(order, "buying_power")
            return True
        buy, sell = (order, quote) if order.buy else (quote, order)
        offered = quote.left
        market.trade(buy, sell, quote.price, qty, "buy" if order.buy else "sell")
        qty = offered - quote.left  # An order for an amount may have been cut down.
        bought = -qty if order.buy else qty
        self._quote(*self.requote(market.recall("bid"), market.recall("ask"), bought))
        return True

    def _quote(self, bid: int, ask: int) -> None:
        market, ask = self.market, max(ask, bid + 1, 1)
        for quote in market.quotes():
            market.cancel(quote, "requested")
        for buy, name, price in ((True, "bid", bid), (False, "ask", ask)):
            market.remember(name, price)
            if 0 < price <= self.highest:
                market.quote(buy, price, self.max_vol)


def _whole(settings: dict[str, object], name: str) -> int:
    value = settings[name]
    if type(value) is not int or not 0 <= value <= 10**9:
        raise TickyardError(f"a dealer's {name} must be a whole number from 0 to 10^9")
    return value
