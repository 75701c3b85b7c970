"""MinDrop (Tsang, Olsen and Masry 2012, section 3) and its upward twin.

The answer is the smallest market order whose cascade leaves the last price at or beyond a target.
Bisection alone can miss it, because a larger order can end nearer: it may fill a leveraged owner's
bid, lower that owner's average price, and so spare the position.

So bisection finds an order that is enough, and then every smaller one is ruled out. When two sizes
tell the same story (the same prices, margin calls, stops and leveraged counterparties, in the same
order), every size between them tells it too, since each step of it is linear in the size. Only
intervals whose ends differ are split.
"""

import time
from collections.abc import Callable
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

from engine.core.engine import Engine
from engine.core.market import Market
from engine.core.triggers import trigger
from engine.whatif.cascade import STRANGER, play
from protocol.api import risk
from protocol.errors import Refused
from protocol.journal import events
from protocol.live.fork import Copy
from protocol.money import MAX_QTY, NANOS, PriceGrid

SEARCH_WITHIN_S = 10.0


class Outcome(NamedTuple):
    last_price: int
    absorbed: bool  # Whether the whole order traded, so that a larger one might do more.
    story: int


def threshold(engine: Engine, question: risk.AskThreshold) -> risk.Threshold:
    market, buy = engine.markets[question.market], question.buy
    grid, nanos = PriceGrid(market.settings.tick), question.price_nanos
    if not nanos:
        if not market.last_price:
            raise Refused("bad_request", "nothing has traded yet, so give the target as a price")
        share = NANOS + question.share_nanos if buy else NANOS - question.share_nanos
        nanos = max(0, market.last_price * market.tick_nanos * share // NANOS)
    target = -(-nanos // market.tick_nanos) if buy else nanos // market.tick_nanos

    def reaches(last_price: int) -> bool:
        return last_price > 0 and (last_price >= target if buy else last_price <= target)

    def search(closures: bool) -> tuple[int | None, bool]:
        if reaches(market.last_price):
            return 0, True

        @cache
        def attempt(qty: int) -> Outcome:
            order = risk.AskCascade(question.market, buy, qty)
            return Copy(partial(outcome, engine, order, closures)).result()

        return smallest(attempt, reaches, SEARCH_WITHIN_S if closures else 0)

    # Without closures and stops a larger order never ends nearer, so bisection is the whole search.
    plain = search(False)[0]
    qty, exact = search(True) if _could_close(engine, market, buy) else (plain, True)
    return risk.Threshold(
        symbol=market.settings.symbol,
        venue=market.settings.venue,
        side="buy" if buy else "sell",
        last_price=grid.optional(market.last_price),
        target=grid.price(target),
        reachable=qty is not None,
        qty=qty,
        qty_without_closures=plain,
        exact=exact,
        halted=market.halt is not None,
    )


def _could_close(engine: Engine, market: Market, buy: bool) -> bool:
    """False only where no order on this side can bring about a closure, or reach a stop."""
    if market.stops.waiting:
        return True
    top = max([level.price for level in market.book.bids.levels()[:2]], default=0)
    for account in engine.context.accounts.values():
        held = None if account.unlimited else account.positions.get(market.settings.symbol)
        if held is None or not (held.qty or held.buying_qty or held.selling_qty):
            continue
        if account.margin < NANOS or account.cross or held.called_at is not None:
            return True
        # Without leverage only a short can fall due, and only if the price rises.
        if buy and (held.qty < 0 or held.selling_qty):
            return True
        if held.qty < 0 and trigger(account, held) < market.nanos(top):
            return True
    return False


def smallest(
    attempt: Callable[[int], Outcome], reaches: Callable[[int], bool], within_s: float
) -> tuple[int | None, bool]:
    """The size, or None, and whether there was time to rule out every smaller one."""
    low, high = 0, 1
    while not reaches(attempt(high).last_price) and attempt(high).absorbed and high < MAX_QTY:
        low, high = high, min(2 * high, MAX_QTY)
    found = None
    if reaches(attempt(high).last_price):
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(attempt(middle).last_price) else (middle, high)
        found = high

    give_up = time.monotonic() + within_s
    intervals = [(1, high)]
    while intervals:
        low, high = intervals.pop()
        if reaches(attempt(low).last_price):
            return low, True
        if time.monotonic() >= give_up:
            return found, False
        if high > low and attempt(low) != attempt(high):
            middle = (low + high) // 2
            intervals += [(middle, high), (low, middle)] if middle > low else [(high, high)]
    return None, True


def outcome(engine: Engine, order: risk.AskCascade, closures: bool) -> Outcome:
    engine.liquidator.enabled = closures
    accounts = engine.context.accounts
    story: list[object] = []
    traded = 0
    for event in play(engine, order):
        if isinstance(event, events.Traded):
            sides = [(event.buyer, event.buy_id), (event.seller, event.sell_id)]
            closing = event.buy_closure or event.sell_closure
            leveraged = [side for side in sides if accounts[side[0]].margin < NANOS]
            story.append((event.price, closing, *(name for name, _ in leveraged)))
            traded += event.qty if STRANGER in (event.buyer, event.seller) else 0
        elif isinstance(event, events.MarginCalled | events.PositionClosed):
            story.append((type(event).__name__, event.account, event.symbol))
        elif isinstance(event, events.Triggered):
            story.append(("stop", event.account, event.id))
    digest = hash(tuple(step for step, _ in groupby(story)))
    return Outcome(engine.markets[order.market].last_price, traded == order.qty, digest)
