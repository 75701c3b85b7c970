"""What must hold after every command, in any mode."""

from collections import Counter

from engine.core.accounts import Position
from engine.core.book import BookSide
from engine.core.engine import Engine
from engine.core.market import Market
from engine.core.mechanisms.mechanism import Mechanism
from engine.core.stops import is_reached
from engine.core.triggers import is_due


def violations(engine: Engine) -> list[str]:
    """A sentence for each broken invariant. This reads the whole state."""
    found = _conservation(engine) + _open_orders(engine) + _margins(engine)
    for market, mechanism in zip(engine.markets, engine.mechanisms, strict=True):
        found += [f"{market.settings.symbol}: {each}" for each in _market(market, mechanism)]
    return found


def _conservation(engine: Engine) -> list[str]:
    found = []
    accounts = engine.context.accounts.values()
    opening = [position for account in accounts for position in account.terms.positions]
    paid = sum(qty * nanos for _, qty, nanos in opening)
    if sum(account.cash - account.funded for account in accounts) + paid:
        found.append("cash is not conserved")
    shares: Counter[str] = Counter()
    for symbol, qty, _ in opening:
        shares[symbol] -= qty
    for account in accounts:
        shares.update({symbol: position.qty for symbol, position in account.positions.items()})
        explained = sum(
            held.realised - held.cost - held.fees for held in account.positions.values()
        )
        if account.cash != account.funded + explained:
            found.append(f"{account.name}: cash differs from what its positions explain")
    return found + [f"{symbol}: shares are not conserved" for symbol, n in shares.items() if n]


def _open_orders(engine: Engine) -> list[str]:
    found = []
    resting = {id(order) for market in engine.markets for order in market.book.orders()}
    resting |= {id(order) for market in engine.markets for order in market.stops.waiting.values()}
    accounts = engine.context.accounts.values()
    if resting != {id(order) for account in accounts for order in account.orders.values()}:
        found.append("the books and the accounts hold different orders")
    for account in accounts:
        counted = {
            symbol: Position(account.name, held.instrument)
            for symbol, held in account.positions.items()
        }
        for order in account.orders.values():
            counted[engine.markets[order.market].settings.symbol].hold(order, order.left)
        for symbol, position in account.positions.items():
            if _held(position) != _held(counted[symbol]):
                found.append(f"{account.name}: the margin reserved in {symbol} is not its orders'")
            reducing = [order for order in position.reduce_only if order.number > 0]
            if any(order.left > position.reducible(order.buy) for order in reducing):
                found.append(f"{account.name}: a reduce-only order could reverse its {symbol}")
    return found


def _held(position: Position) -> tuple[int, ...]:
    buying = position.buying_qty, position.buying_value, position.buying_fees
    selling = position.selling_qty, position.selling_value, position.selling_fees
    return *buying, *selling, position.reducing_buys, position.reducing_sells


def _margins(engine: Engine) -> list[str]:
    found = []
    for account in engine.context.accounts.values():
        for symbol, position in account.positions.items() if not account.unlimited else ():
            if position.called_at is None:
                if position.qty and is_due(account, position):
                    found.append(f"{account.name}: {symbol} is due but has not been called")
            elif not position.qty:
                found.append(f"{account.name}: {symbol} is flat but still called")
            elif position.closure is not None and position.closure.left != abs(position.qty):
                found.append(
                    f"{account.name}: the closure of {symbol} is not of the position's size"
                )
    return found


def _market(market: Market, mechanism: Mechanism) -> list[str]:
    found = _side(market.book.bids) + _side(market.book.asks)
    if any(is_reached(o, o.stop_price, market.last_price) for o in market.stops.waiting.values()):
        found.append("a stop has been reached but has not fired")
    if not (market.sealed or market.call or market.halt or market.timer_us is not None):
        if market.book.crossed() and not mechanism.may_cross:
            found.append("the book is crossed with no auction pending")
        if market.fleeting:
            found.append("an ioc or market order rests with no auction pending")
    return found


def _side(side: BookSide) -> list[str]:
    found = []
    levels = side.levels()
    if [level.rank for level in levels] != sorted({level.rank for level in levels}, reverse=True):
        found.append("the levels are out of order")
    for level in levels:
        orders = level.orders()
        if level.qty != sum(order.left for order in orders):
            found.append(f"the level at {level.price} ticks does not add up")
        if any(not 0 < order.left <= order.qty or order.rank != level.rank for order in orders):
            found.append(f"the level at {level.price} ticks holds an order that does not belong")
        for queue in ([order.place for order in orders], [order.batch for order in orders]):
            if queue != sorted(queue):
                found.append(f"the queue at {level.price} ticks is out of order")
    return found
