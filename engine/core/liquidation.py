"""Automatic closure, and the cascade in which closures and stops bring each other on.

After each order or auction, breakers are tested and then margins. A position that is due is called:
its owner is told, the owner's orders are cancelled, and it joins a queue by trigger price and then
age. The head of the queue is closed by market order, and everything is tested again. A called
position stays in the queue until it is flat, whatever the price does meanwhile.

Stops that the trades have reached join a queue of their own. Its head fires whenever no closure can
be sent, and then too everything is tested again.
"""

from collections import deque
from heapq import heappop, heappush

from engine.core import entry
from engine.core.accounts import Account, Position
from engine.core.book import Order
from engine.core.context import Context
from engine.core.markets import MarketRegistry
from engine.core.mechanisms.mechanism import Mechanism
from engine.core.triggers import Watchlist, is_due, trigger
from protocol.journal.events import MarginCalled, PositionClosed
from protocol.money import amount


def _turn(position: Position) -> tuple[int, int]:
    """Longs with the highest trigger come first, and shorts with the lowest."""
    price = position.called_at or 0
    return (-price if position.called_long else price), position.age


def end_call(context: Context, position: Position) -> None:
    """For a called position that is now flat, or on the other side."""
    account = context.accounts[position.account]
    position.called_at = None
    position.queued = False
    seq, deficit = context.next_seq(account), amount(max(0, -account.equity()))
    symbol = position.instrument.symbol
    context.events.append(PositionClosed(context.now_us, account.name, seq, symbol, deficit))
    if position.qty:
        context.review(account)


class Liquidator:
    def __init__(self, registry: MarketRegistry) -> None:
        self.enabled = True  # A what-if question turns it off to show what the cascade adds.
        self._registry = registry
        self._context = registry.context
        self._watchlist = Watchlist()
        # For each symbol's longs (False) and shorts (True), a heap of the called positions that
        # have no order out. Entries are (turn, age, account), and are checked when they surface.
        self._queues: dict[tuple[str, bool], list[tuple[int, int, str]]] = {}
        self._reached: deque[Order] = deque()  # Empty between commands.

    def settle(self) -> None:
        context = self._context
        if context.printed or context.unreviewed or self._queues:
            stuck: list[tuple[str, bool]] = []
            self._review()
            while self._close_next(stuck) or self._fire_next():
                self._review()

    def _review(self) -> None:
        context = self._context
        while context.printed or context.unreviewed:
            printed, context.printed = context.printed, []
            if context.outgrown:
                self._trim_elsewhere()
            for index in printed:
                self._registry.test_breaker(index)
                market = self._registry.markets[index]
                instrument = market.instrument
                if market.stops.highest and self.enabled:
                    self._reached.extend(market.stops.take_reached())
                for position in self._watchlist.passed(instrument.symbol, instrument.mark):
                    context.review(context.accounts[position.account])
            accounts, context.unreviewed = context.unreviewed, []
            ended: list[Position] = []
            due: list[Position] = []
            for account in accounts:
                account.unreviewed = False
                if self.enabled and not account.unlimited:
                    self._examine(account, ended, due)
            # Sorted, so that nothing depends on the order in which the watchlist found them.
            if ended or due:
                for position in sorted(ended, key=_turn):
                    end_call(context, position)
                for position in sorted(due, key=_turn):
                    self._call(position)

    def _trim_elsewhere(self) -> None:
        """A trade on one venue can leave a reduce-only order on another too large."""
        positions, self._context.outgrown = self._context.outgrown, []
        for position in positions:
            for index in position.instrument.markets:
                if self._registry.markets[index].trim_all(position):
                    self._registry.mechanisms[index].on_withdrawal()

    def _fire_next(self) -> bool:
        while self._reached:
            order = self._reached.popleft()
            if order.left and order.number < 0:
                mechanism = self._registry.mechanisms[order.market]
                entry.fire(mechanism, self._context.accounts[order.account], order)
                return True
        return False

    def _examine(self, account: Account, ended: list[Position], due: list[Position]) -> None:
        safe: list[Position] = []
        for position in account.held:
            if position.called_at is not None:
                if not position.qty or (position.qty > 0) != position.called_long:
                    ended.append(position)
                else:
                    if position.closure is None:
                        self._enqueue(position)
                    if account.cross:
                        safe.append(position)
            elif position.qty and is_due(account, position):
                position.called_at = trigger(account, position)
                position.called_long = position.qty > 0
                position.watch_id = 0
                due.append(position)
            elif position.qty:
                safe.append(position)
        # A called position of a cross account is still watched, for its loss can bring down others.
        if not account.cross or any(position.called_at is None for position in safe):
            self._watchlist.watch(account, safe)

    def _call(self, position: Position) -> None:
        context, instrument = self._context, position.instrument
        account = context.accounts[position.account]
        context.events.append(
            MarginCalled(
                context.now_us,
                account.name,
                context.next_seq(account),
                instrument.symbol,
                position.qty,
                account.terms.margin_mode,
                position.called_at or 0,
                instrument.mark or position.cost // position.qty,
            )
        )
        self._withdraw(account, "" if account.cross else instrument.symbol)
        self._enqueue(position)

    def _withdraw(self, account: Account, symbol: str) -> None:
        if account.orders:
            self._registry.withdraw(
                account, self._registry.directory.matching(symbol, ""), "margin_call"
            )

    def _enqueue(self, position: Position) -> None:
        if position.queued:
            return
        position.queued = True
        turn, age = _turn(position)
        queue = self._queues.setdefault((position.instrument.symbol, not position.called_long), [])
        heappush(queue, (turn, age, position.account))

    def _close_next(self, stuck: list[tuple[str, bool]]) -> bool:
        """Sends one closure. A queue whose closure got nowhere waits for the next command."""
        for key in sorted(self._queues) if self.enabled else []:
            symbol, buy = key
            position = self._head(key)
            mechanism = None if position is None or key in stuck else self._taker(symbol, buy)
            if position is not None and mechanism is not None:
                account = self._context.accounts[position.account]
                self._withdraw(account, symbol)
                if mechanism.takes_closure(buy):
                    order = self._order(mechanism, account, position)
                    before = position.qty
                    entry.place(mechanism, account, order, None)
                    if not order.left and position.qty == before:
                        stuck.append(key)
                return True
        return False

    def _head(self, key: tuple[str, bool]) -> Position | None:
        queue = self._queues[key]
        while queue:
            turn, age, name = queue[0]
            position = self._context.accounts[name].positions[key[0]]
            if position.called_at is not None and _turn(position) == (turn, age):
                if position.closure is None:
                    return position
                position.queued = False
            heappop(queue)
        del self._queues[key]
        return None

    def _taker(self, symbol: str, buy: bool) -> Mechanism | None:
        """The market that made the symbol's last trade, or else another of its venues."""
        registry, last = self._registry, self._context.instruments[symbol].marked_by
        venues = registry.directory.matching(symbol, "")
        trading = [index for index in venues if registry.markets[index].halt is None] or venues
        for index in [last, *trading] if last in trading else trading:
            # With a choice of venues, it must not be left waiting in one that has nothing for it.
            useful = (
                len(venues) == 1 or registry.markets[index].book.side(not buy).best() is not None
            )
            if useful and registry.mechanisms[index].takes_closure(buy):
                return registry.mechanisms[index]
        return None

    def _order(self, mechanism: Mechanism, account: Account, position: Position) -> Order:
        order = Order(mechanism.market.last_number + 1, position.qty < 0, 0, abs(position.qty))
        order.id = account.unused_id("closure")
        order.tif = "ioc"
        order.self_trade = "cancel_resting"
        order.closure = True
        return order
