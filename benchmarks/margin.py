"""What margined accounts cost an ordinary order, and how a cascade's time grows."""

import gc
from decimal import Decimal
from statistics import median
from time import perf_counter

from benchmarks import flows
from engine.core.engine import Engine
from engine.modes import new_engine
from protocol.commands import Cancel, Command, Place, SetAccount, SetMarket
from protocol.events import PositionClosed
from protocol.markets import MarketSettings

FEW, MANY, TRADERS, ROUNDS = 100, 100_000, 100, 7
_CENT = 10**7


def _market() -> Engine:
    engine = new_engine()
    engine.apply(SetMarket(MarketSettings(symbol="X")), 0)
    return engine


def _timed(engine: Engine, todo: list[Command]) -> float:
    engine.take_events()
    gc.collect()
    gc.freeze()  # As `tickyard up` does once it has loaded its state.
    started = perf_counter()
    for command in todo:
        engine.apply(command, 0)
    elapsed = perf_counter() - started
    gc.unfreeze()
    return elapsed


def ordinary_orders(accounts: int, todo: list[Command]) -> float:
    """Every account holds a position on margin, long or short, isolated or cross."""
    engine = _market()
    for number in range(accounts):
        held = [("X", 100 if number % 2 else -100, (49_900 + number % 200) * _CENT)]
        cash = Decimal(10**8 if number < TRADERS else 10_000)
        mode = "cross" if number % 4 > 1 else "isolated"
        engine.apply(SetAccount(str(number), cash, Decimal("0.1"), mode, positions=held), 0)
    return _timed(engine, todo)


def cascade(positions: int) -> float:
    """Each closure takes one level, which brings on the next."""
    engine, top = _market(), 10**6
    engine.apply(SetAccount("maker", unlimited=True, self_trade="allow"), 0)
    for number in range(positions + 1):
        engine.apply(Place("maker", str(number), "X", "", True, (top - number) * _CENT, 1), 0)
    for number in range(positions):
        held = [("X", 1, (2 * (top - number) + 1) * _CENT)]
        engine.apply(SetAccount(str(number), Decimal(10**5), Decimal("0.5"), positions=held), 0)
    elapsed = _timed(engine, [Place("maker", "push", "X", "", False, 0, 1)])
    closed = sum(isinstance(event, PositionClosed) for event in engine.take_events())
    if closed != positions:
        raise SystemExit(f"the cascade closed {closed} of {positions} positions")
    return elapsed


def report() -> bool:
    """Returns whether both targets are met."""
    todo: list[Command] = [
        Place(str(number % TRADERS), str(number), "X", "", buy, price * _CENT, qty)
        if qty
        else Cancel(str(number % TRADERS), str(number))
        for number, buy, price, qty in flows.seeded(100_000)
    ]
    order = median(ordinary_orders(MANY, todo) / ordinary_orders(FEW, todo) for _ in range(ROUNDS))
    print(f"\nAn order with {MANY:,} margined accounts, against {FEW}: {order:.2f} x")
    print("A cascade's time for each position, against one of 1,000")
    worst = 0.0
    for size in (10_000, 100_000):
        each = median(cascade(size) / size / (cascade(1_000) / 1_000) for _ in range(3))
        print(f"  {size:>7,} positions {each:6.2f} x")
        worst = max(worst, each)
    return order <= 1.3 and worst <= 2
