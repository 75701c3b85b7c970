"""Whether a cancel and an auction cost the same in a large book as in a small one."""

from collections.abc import Callable
from statistics import median
from time import perf_counter

from engine.core.engine import Engine
from engine.modes import new_engine
from protocol.commands import Cancel, Clear, Command, Place, SetAccount, SetMarket
from protocol.markets import MarketSettings

SMALL, LARGE, TIMED = 2_000, 200_000, 1_000
_CENT = 10**7


def _filled(mode: str, resting: int) -> Engine:
    """Half of the orders queue at one price, and the others have a level each."""
    engine = new_engine()
    engine.apply(SetMarket(MarketSettings(symbol="X", mode=mode)), 0)
    for name in ("crowd", "buyer", "seller"):
        engine.apply(SetAccount(name, unlimited=True), 0)
    for number in range(resting):
        price = 20_000 + (resting - number if number % 2 else 0)
        engine.apply(Place("crowd", str(number), "X", "", False, price * _CENT, 1), 0)
    return engine


def _seconds(engine: Engine, todo: list[Command]) -> float:
    engine.take_events()
    started = perf_counter()
    for command in todo:
        engine.apply(command, 0)
    return perf_counter() - started


def cancels(resting: int) -> float:
    todo: list[Command] = [Cancel("crowd", str(resting // 2 + n)) for n in range(TIMED)]
    return _seconds(_filled("cda", resting), todo)


def auctions(resting: int) -> float:
    todo: list[Command] = []
    for number in range(TIMED):
        todo.append(Place("buyer", str(number), "X", "", True, 10_001 * _CENT, 1))
        todo.append(Place("seller", str(number), "X", "", False, 9_999 * _CENT, 1))
        todo.append(Clear(0))
    return _seconds(_filled("fba", resting), todo)


def report() -> None:
    print(f"\nCost with {LARGE:,} resting orders, against the cost with {SMALL:,}")
    timed: dict[str, Callable[[int], float]] = {"a cancel": cancels, "an auction": auctions}
    for name, run in timed.items():
        print(f"  {name:<16}{median(run(LARGE) / run(SMALL) for _ in range(5)):6.2f} x")
