"""The auction modes beside continuous matching, each with its default settings."""

from functools import partial
from statistics import median

from benchmarks import core
from benchmarks.flows import Flows, Step
from benchmarks.targets import Target, in_turns, median_ratio, require
from protocol.journal.commands import Cancel, Command, Place

APART_US, ROUNDS = 100, 7


def with_ioc(steps: list[Step]) -> list[Command]:
    """An order that is cancelled at once would miss every auction, so it becomes an `ioc`."""
    todo: list[Command] = []
    for command in core.commands(steps):
        if type(command) is Cancel and type(last := todo[-1]) is Place and last.id == command.id:
            last.tif = "ioc"
        else:
            todo.append(command)
    return todo


def _rate(mode: str, todo: list[Command]) -> float:
    engine = core.opened(mode)
    seconds = core.timed(engine, todo, APART_US)
    require(engine.markets[0].trades > 0, f"nothing traded under {mode}")
    return len(todo) / seconds


def report(flows: Flows) -> list[Target]:
    targets = []
    for name, steps in flows.items():
        todo = with_ioc(steps)
        runs = {mode: partial(_rate, mode, todo) for mode in ("cda", "fba", "ama")}
        rates = in_turns(runs, ROUNDS)
        print(f"\nModes, {name}: a command every {APART_US} us")
        for mode, each in rates.items():
            ratio = median_ratio(each, rates["cda"])
            print(f"  {mode:<18}{median(each) / 1e6:6.2f} M/s {ratio:6.2f} x cda")
            if mode != "cda":
                targets.append(Target(f"{mode} against cda, {name}", ratio, least=0.5))
    return targets
