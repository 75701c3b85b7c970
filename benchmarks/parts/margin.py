"""What margined accounts cost an ordinary order, and how a cascade's time grows."""

import gc
from decimal import Decimal
from statistics import median

from benchmarks import core
from benchmarks.core import CENT
from benchmarks.flows import Flows
from benchmarks.targets import Target, require
from engine.core.engine import Engine
from protocol.journal.commands import Command, Place, SetAccount

FEW, MANY, TRADERS, ROUNDS = 100, 100_000, 100, 7


def _timed(engine: Engine, todo: list[Command]) -> float:
    gc.collect()
    gc.freeze()  # As `tickyard up` does once it has loaded its state.
    elapsed = core.timed(engine, todo)
    gc.unfreeze()
    return elapsed


def ordinary_orders(accounts: int, todo: list[Command]) -> float:
    """Every account holds a position on margin, long or short, isolated or cross."""
    engine = core.opened(traders=0)
    for number in range(accounts):
        held = [("X", 100 if number % 2 else -100, (49_900 + number % 200) * CENT)]
        cash = Decimal(10**8 if number < TRADERS else 10_000)
        mode = "cross" if number % 4 > 1 else "isolated"
        engine.apply(SetAccount(str(number), cash, Decimal("0.1"), mode, positions=held), 0)
    return _timed(engine, todo)


def cascade(positions: int) -> float:
    """Each closure takes one level, which brings on the next."""
    engine, top = core.opened(traders=0), 10**6
    engine.apply(SetAccount("maker", unlimited=True, self_trade="allow"), 0)
    for number in range(positions + 1):
        engine.apply(Place("maker", str(number), "X", "", True, (top - number) * CENT, 1), 0)
    for number in range(positions):
        held = [("X", 1, (2 * (top - number) + 1) * CENT)]
        engine.apply(SetAccount(str(number), Decimal(10**5), Decimal("0.5"), positions=held), 0)
    elapsed = _timed(engine, [Place("maker", "push", "X", "", False, 0, 1)])
    left = sum(bool(account.held[0].qty) for account in engine.context.roster[1:])
    require(not left, f"the cascade left {left} of {positions} positions open")
    return elapsed


def report(flows: Flows) -> list[Target]:
    todo = core.commands(flows["seeded"][:100_000], TRADERS)
    order = median(ordinary_orders(MANY, todo) / ordinary_orders(FEW, todo) for _ in range(ROUNDS))
    targets = [Target(f"an order with {MANY:,} margined accounts, against {FEW}", order, most=1.3)]
    for size in (10_000, 100_000):
        each = median(cascade(size) / size / (cascade(1_000) / 1_000) for _ in range(3))
        targets.append(Target(f"a position in a cascade of {size:,}, against 1,000", each, most=2))
    return targets
