"""The uniform-price auction that `fba` and `ama` share. They differ in when they run it."""

from mypy_extensions import mypyc_attr

from engine.core.arithmetic import times
from engine.core.book import Order
from engine.core.buying_power import can_afford
from engine.core.market import Market
from engine.core.mechanisms.allocation import allocate, by_name
from engine.core.mechanisms.clearing import Clearing, find_clearing
from engine.core.mechanisms.mechanism import Mechanism
from protocol.errors import Refused
from protocol.journal.ranks import MARKET_RANK, rank_of


@mypyc_attr(allow_interpreted_subclasses=True)
class AuctionMechanism(Mechanism):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.holds_auctions = True
        self._pricing: str = market.settings.pricing
        self._allocation: str = market.settings.allocation
        # A rank that no ask [0] or bid [1] of an account exceeds. It spares most orders the search
        # for their owner's orders on the other side, which would make a crossed batch quadratic.
        self._reach: list[dict[str, int]] = [{}, {}]

    def check(self, order: Order) -> None:
        if order.tif == "fok" or order.post_only:
            word = "post_only" if order.post_only else "fok"
            raise Refused("not_in_auction", f"{word} has no meaning in an auction market")

    def on_clear(self) -> None:
        self.run_auction()

    def indicate(self) -> Clearing:
        """What an auction would do now."""
        return find_clearing(self.market.book, self.market.last_price, self._pricing)

    def admit(self, order: Order) -> None:
        """Applies the self-trade rule to an incoming order, which may cancel it."""
        market = self.market
        own, other = self._reach[int(order.buy)], self._reach[int(not order.buy)]
        if order.rank > own.get(order.account, MARKET_RANK):
            own[order.account] = order.rank
        if order.self_trade == "allow" or other.get(order.account, MARKET_RANK) + order.rank < 0:
            return
        if market.book.next_match(order) is None:
            return
        if market.position_of(order).has_orders(not order.buy):
            for level in market.book.side(not order.buy).crossing(order.rank):
                for resting in level.orders():
                    if market.prevent_self_trade(order, resting) and not order.left:
                        return
        other[order.account] = -order.rank - 1

    def run_auction(self) -> None:
        """Trades what crosses, cancels what may not rest, stops the timer and starts a batch."""
        market = self.market
        clearing = self.indicate()
        while clearing.price and (
            self._trim_reducing(clearing)
            or self._fit_unpriced(clearing.price)
            or self._drop_unaffordable(clearing)
        ):
            clearing = self.indicate()
        buys = allocate(market, market.book.bids, clearing.volume, self._allocation)
        sells = allocate(market, market.book.asks, clearing.volume, self._allocation)
        index = sold = 0
        for buy, wanted in buys:
            while wanted:
                sell, offered = sells[index]
                qty = min(wanted, offered - sold)
                market.trade(buy, sell, clearing.price, qty)
                wanted -= qty
                sold += qty
                if sold == offered:
                    index, sold = index + 1, 0
        self.cancel_fleeting()
        market.wake_at(None)
        market.announce_result(clearing.price, clearing.volume)
        market.start_batch()

    def cancel_fleeting(self) -> None:
        """Cancels what is left of `ioc` and market orders."""
        for order in by_name(list(self.market.fleeting.values())):
            self.market.cancel_unfilled(order)

    def _trim_reducing(self, clearing: Clearing) -> bool:
        """A reduce-only order gets what its owner's other orders at as good a price leave over."""
        market, trimmed = self.market, False
        if not market.reduce_only_orders:
            return False
        for buy in (True, False):
            ahead: dict[str, int] = {}
            for level in market.book.side(buy).crossing(rank_of(not buy, clearing.price)):
                for order in sorted(level.orders(), key=lambda order: order.reduce_only):
                    before = ahead.get(order.account, 0)
                    if order.reduce_only:
                        most = market.position_of(order).reducible(buy) - before
                        trimmed = market.trim(order, most) or trimmed
                    ahead[order.account] = before + order.left
        return trimmed

    def _fit_unpriced(self, price: int) -> bool:
        """Only now is it known what a market order is worth, against its amount or the minimum."""
        market, changed = self.market, False
        if market.budgets or market.least_nanos:
            for order in by_name([each for each in market.fleeting.values() if not each.price]):
                is_unchecked = not (order.held_nanos or order.closure or order.reduce_only)
                is_small = times(market.nanos(price), order.qty) < market.least_nanos
                if is_unchecked and is_small and order.number not in market.budgets:
                    market.cancel(order, "min_notional")
                    changed = True
                elif market.trim_to_budget(order, price):
                    changed = True
        return changed

    def _drop_unaffordable(self, clearing: Clearing) -> bool:
        """A market order or a sell may be worth more at this price than it was checked for."""
        market, price = self.market, clearing.price
        levels = [level for level in market.book.bids.crossing(-price) if not level.price]
        levels += [level for level in market.book.asks.crossing(price) if level.price != price]
        dropped = False
        passed: list[tuple[Order, int, int]] = []
        for level in levels:
            for order in by_name(level.orders()):
                if can_afford(market, order, price, min(order.left, clearing.volume)):
                    # Held at this price meanwhile, so that one owner's orders add up.
                    passed.append((order, order.held_nanos, order.fee_held))
                    account, nanos = market.account_of(order), market.nanos(price)
                    market.hold_at(account, order, nanos, market.most_fee(account, order, nanos))
                else:
                    market.cancel(order, "buying_power")
                    dropped = True
        for order, nanos, fee in passed:
            market.hold_at(market.account_of(order), order, nanos, fee)
        return dropped
