"""What an order costs, in time and in memory, as the book grows."""

import gc
import tracemalloc
from collections.abc import Iterator
from functools import partial
from itertools import count
from statistics import median

from benchmarks import core
from benchmarks.flows import Flows, seeded
from benchmarks.targets import Target, in_turns, median_ratio, require
from engine.core.engine import Engine
from protocol.journal.commands import Cancel, Clear, Command, Conditions, Place

SIZES, ROUNDS, TIMED = (10_000, 100_000, 1_000_000), 7, 5_000
_LEVELS, _STRIDE = 5_000, 7_919  # The stride is prime, so it visits every order, far apart.


def _resting(number: int) -> Place:
    """Outside the prices at which the seeded flow trades."""
    buy, depth = number % 2 == 0, 500 + number // 2 % _LEVELS
    price = 50_000 + (-depth if buy else depth)
    return Place(str(number % core.TRADERS), f"r{number}", "X", "", buy, price * core.CENT, 1)


def _filled(mode: str, resting: int) -> Engine:
    engine = core.opened(mode)
    for number in range(resting):
        engine.apply(_resting(number), 0)
        engine.take_events()
    require(len(engine.markets[0].book.orders()) == resting, "some orders did not rest")
    return engine


class _Book:
    """A book of a given size, and the work that is timed on it, which leaves that size alone."""

    def __init__(self, size: int) -> None:
        self._engines = {mode: _filled(mode, size) for mode in ("cda", "fba")}
        self._open = [_resting(number) for number in range(size)]
        self._serial = count()

    def flow(self) -> float:
        prefix, todo = next(self._serial), core.commands(seeded(10 * TIMED))
        placed = [command for command in todo if type(command) is Place]
        for command in todo:
            command.id = f"{prefix}-{command.id}"  # type: ignore[union-attr]
        seconds = core.timed(self._engines["cda"], todo)
        core.timed(self._engines["cda"], [Cancel(order.account, order.id) for order in placed])
        return seconds / len(todo)

    def replace_any(self) -> float:
        """Cancels orders from all over the book, which no cache holds, and places them again."""
        todo: list[Command] = []
        for _ in range(TIMED):
            serial = next(self._serial)
            index = serial * _STRIDE % len(self._open)
            old, new = self._open[index], _resting(index)
            new.id, self._open[index] = f"n{serial}", new
            todo += [Cancel(old.account, old.id), new]
        return core.timed(self._engines["cda"], todo) / len(todo)

    def auction(self) -> float:
        todo: list[Command] = []
        for _ in range(TIMED):
            name = f"a{next(self._serial)}"
            todo.append(Place("0", name, "X", "", True, 50_001 * core.CENT, 1))
            todo += [Place("1", name, "X", "", False, 49_999 * core.CENT, 1), Clear(0)]
        return core.timed(self._engines["fba"], todo) / TIMED


def _with_stops(waiting: int) -> Engine:
    """None of them is ever reached."""
    engine = core.opened()
    for number in range(waiting):
        order = _resting(number)
        order.buy, order.conditions = not order.buy, Conditions(order.price_nanos)
        engine.apply(order, 0)
    require(len(engine.markets[0].stops.waiting) == waiting, "some stops are not waiting")
    return engine


def _trade(engine: Engine, serial: Iterator[int]) -> float:
    todo = [
        Place(str(buy), f"t{next(serial)}", "X", "", bool(buy), 50_000 * core.CENT, 1)
        for _ in range(TIMED)
        for buy in (0, 1)
    ]
    return core.timed(engine, todo) / TIMED


def _bytes_each(resting: int) -> float:
    """All that the core keeps: the order, its ID and its places in the indexes."""
    tracemalloc.start()
    engine = _filled("cda", resting)
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del engine
    return used / resting


def report(_: Flows) -> list[Target]:
    books = {size: _Book(size) for size in SIZES}
    gc.freeze()
    print("\nMicroseconds with " + ", ".join(f"{size:,}" for size in SIZES) + " orders resting")
    targets = []
    for name, work in {
        "an order of the seeded flow": _Book.flow,
        "replacing an order anywhere": _Book.replace_any,
        "an auction of two orders": _Book.auction,
    }.items():
        costs = in_turns({size: partial(work, book) for size, book in books.items()}, ROUNDS)
        print(f"  {name:<30}", *(f"{1e6 * median(each):7.2f}" for each in costs.values()))
        ratio = median_ratio(costs[SIZES[-1]], costs[SIZES[0]])
        targets.append(Target(f"{name}, largest book against smallest", ratio, most=2))
    del books
    runs = {size: partial(_trade, _with_stops(size), count()) for size in (0, SIZES[1])}
    among = in_turns(runs, ROUNDS)
    ratio = median_ratio(among[SIZES[1]], among[0])
    targets.append(
        Target(f"a trade with {SIZES[1]:,} stops waiting, against none", ratio, most=1.5)
    )
    del runs
    gc.unfreeze()
    sizes = list(map(_bytes_each, SIZES))
    print(f"  {'bytes for each order':<30}", *(f"{each:7.0f}" for each in sizes))
    return [*targets, Target("memory for a resting order", max(sizes), most=400, unit="B")]
