"""The markets of one engine and the mechanisms in force: opening, changing, halting, resuming."""

from collections.abc import Callable

from engine.core import reserves
from engine.core.accounts import Account
from engine.core.book import Order
from engine.core.context import Context
from engine.core.market import Market
from engine.core.mechanisms.auction import AuctionMechanism
from engine.core.mechanisms.breaker import Breaker
from engine.core.mechanisms.halt import Halted
from engine.core.mechanisms.mechanism import Mechanism
from protocol.directory import Directory
from protocol.journal.events import HaltChanged, MarketSet
from protocol.settings.markets import MarketSettings


class MarketRegistry:
    def __init__(
        self, context: Context, find_mechanism: Callable[[str], Callable[[Market], Mechanism]]
    ) -> None:
        self.context = context
        self.markets: list[Market] = []
        self.mechanisms: list[Mechanism] = []
        self.directory: Directory[int] = Directory()
        self._breakers: list[Breaker] = []
        self._find_mechanism = find_mechanism
        self._retired: set[int] = set()
        self._without_venue: dict[str, int] = {}  # Spares most orders the uncompiled directory.

    def index(self, symbol: str, venue: str) -> int:
        if venue:
            return self.directory.find(symbol, venue)
        index = self._without_venue.get(symbol)
        if index is None:
            index = self.directory.find(symbol, None)
            self._without_venue[symbol] = index
        return index

    def withdraw(self, account: Account, markets: list[int], reason: str, buys: bool = True) -> int:
        """Cancels an account's own orders in these markets, and returns how many there were."""
        orders = [order for order in account.orders.values() if order.market in markets]
        return self.cancel(orders if buys else [each for each in orders if not each.buy], reason)

    def cancel(self, orders: list[Order], reason: str) -> int:
        """Cancels all but the exchange's own closures, and returns how many that was."""
        orders = [order for order in orders if not order.closure]
        orders.sort(key=lambda order: (order.market, order.number))
        for order in orders:
            self.markets[order.market].cancel(order, reason)
        self.tell_withdrawn(orders)
        return len(orders)

    def tell_withdrawn(self, orders: list[Order]) -> None:
        for index in sorted({order.market for order in orders if order.number > 0}):
            self.mechanisms[index].on_withdrawal()

    def install(self, rules: MarketSet) -> Mechanism:
        """Puts rules in force and emits nothing. Returns their mechanism, even during a halt."""
        index = rules.market
        if index == len(self.markets):
            self.markets.append(Market(self.context, rules))
            self.directory.add(rules.settings.symbol, rules.settings.venue, index)
            self._without_venue.clear()
        market = self.markets[index]
        market.set_rules(rules)
        self._retired.discard(index)
        mechanism = self._find_mechanism(rules.settings.mode)(market)
        market.holds_auctions = bool(mechanism.holds_auctions)
        self.mechanisms[index : index + 1] = [mechanism if market.halt is None else Halted(market)]
        self._breakers[index : index + 1] = [Breaker(market)]
        return mechanism

    def set_halt(self, index: int, halt: HaltChanged | None) -> None:
        market = self.markets[index]
        market.halt = halt
        if halt is not None:
            self.mechanisms[index] = Halted(market)
        elif index in self._retired:
            self.mechanisms[index] = Mechanism(market)
        else:
            self.mechanisms[index] = self._find_mechanism(market.settings.mode)(market)

    def retire(self, markets: list[int]) -> None:
        """A plug-in that is being replaced may be broken, so one that does nothing stands in."""
        self._retired.update(markets)
        for index in markets:
            self.set_halt(index, self.markets[index].halt)

    def declare(self, settings: MarketSettings, seed: int, currency: str) -> None:
        """A scenario that says what it said before leaves the operator's changes in force."""
        for market in [self.markets[at] for at in self.context.instrument(settings.symbol).markets]:
            if market.settings.venue == settings.venue:
                rules = market.rules
                if (rules.declared, rules.seed, rules.currency) != (settings, seed, currency):
                    in_force = rules.settings if rules.declared == settings else settings
                    self._set_rules(market.index, in_force, seed, settings, currency)
                return
        self._set_rules(len(self.markets), settings, seed, settings, currency)

    def change(self, index: int, settings: MarketSettings) -> None:
        rules = self.markets[index].rules
        if settings != rules.settings:
            self._set_rules(index, settings, rules.seed, rules.declared, rules.currency)

    def halt(self, index: int, reason: str, duration_us: int) -> None:
        """Halting a halted market sets a new end to the halt."""
        market, now_us = self.markets[index], self.context.now_us
        halt = HaltChanged(now_us, index, True, reason, now_us + duration_us if duration_us else 0)
        self.set_halt(index, halt)
        self.context.events.append(halt)
        market.wake_at(halt.until_us or None)
        for quote in market.quotes():
            market.cancel(quote, "halt")
        reserves.renew_market(self.markets, market)
        self.mechanisms[index].on_withdrawal()

    def resume(self, index: int) -> None:
        market = self.markets[index]
        if market.halt is not None:
            AuctionMechanism(market).run_auction()
            self.set_halt(index, None)
            self.context.events.append(HaltChanged(self.context.now_us, index, False, "", 0))
            self._breakers[index].start_over()
            self.mechanisms[index].on_start()

    def test_breaker(self, index: int) -> None:
        if self.markets[index].halt is None:
            duration_us = self._breakers[index].halt_us()
            if duration_us:
                self.halt(index, "breaker", duration_us)

    def _set_rules(
        self,
        index: int,
        settings: MarketSettings,
        seed: int,
        declared: MarketSettings,
        currency: str,
    ) -> None:
        moved_reference = False
        if index < len(self.markets):
            self._wind_up(self.markets[index])
            moved_reference = self.markets[index].settings.breaker != settings.breaker
        now_us = self.context.now_us
        rules = MarketSet(now_us, index, settings, seed, False, "orders", declared, currency)
        # The mechanism says how it is shown, and recovery must know that without asking it.
        probe = self._find_mechanism(settings.mode)(Market(Context(), rules))
        rules.sealed, rules.transparency = bool(probe.sealed), str(probe.transparency)
        mechanism = self.install(rules)
        market = mechanism.market
        self.context.events.append(rules)
        reserves.renew_market(self.markets, market)
        if moved_reference:
            self._breakers[index].reset()
        if market.halt is None:
            market.start_batch()
            mechanism.on_start()
        else:
            self.mechanisms[index].on_withdrawal()

    def _wind_up(self, market: Market) -> None:
        """Leaves an uncrossed book of the traders' own orders for the next mechanism."""
        if market.halt is None:
            self.mechanisms[market.index].on_clear()
            for quote in market.quotes():
                market.cancel(quote, "requested")
            if market.book.crossed() or market.fleeting:
                AuctionMechanism(market).run_auction()
            market.announce_no_call()
