"""Do the papers' scenarios give the same results live as in simulated time?

Both kinds of run are cut to the same length from their first order, and measured by the same code.
"""

import asyncio
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

import uvloop

from benchmarks.flows import Flows
from benchmarks.targets import Target
from engine.port import Batch
from lab.measures.estimates import estimate
from lab.measures.statistics import difference
from lab.sim.run import run
from protocol.journal.events import Accepted, Event, Traded
from protocol.journal.notices import Notice, ValueSet
from protocol.journal.state import State
from protocol.scenario import Scenario
from tickyard.scenarios.loading import find_scenario, load_scenario
from tickyard.server.endpoint import Endpoint
from tickyard.server.exchange import run_exchange, scenario_bots

LIVE_RUNS, SIMULATED_RUNS = 6, 40


class Session(NamedTuple):
    scenario: Scenario
    trades: list[Traded]
    values: list[tuple[int, float]]
    seconds: int

    def price(self, trade: Traded) -> float:
        return trade.price * float(self.scenario.markets[trade.market].tick)

    def volume(self) -> float:
        return sum(trade.qty for trade in self.trades) / self.seconds

    def profit(self, kind: str) -> float:
        """A second, with what is left at the last value."""
        own = {seat.account for seat in self.scenario.seats() if seat.bot.kind == kind}
        ended_us = self.trades[-1].ts_us
        value = [value for ts_us, value in self.values if ts_us <= ended_us][-1]
        gains = [
            ((trade.buyer in own) - (trade.seller in own)) * trade.qty * (value - self.price(trade))
            for trade in self.trades
        ]
        return sum(gains) / self.seconds

    def move(self) -> float:
        return self.price(self.trades[-1]) - self.price(self.trades[0])


class Case(NamedTuple):
    scenario: str
    changes: dict[str, object]
    seconds: int
    measures: dict[str, Callable[[Session], float]]


_VOLUME: dict[str, Callable[[Session], float]] = {"shares a second": Session.volume}
_SNIPED = {"sniper's profit a second": lambda session: session.profit("sniper"), **_VOLUME}
CASES = {
    "sniping, cda": Case("sniping", {}, 8, _SNIPED),
    "sniping, ama": Case("sniping", {"mode": "ama"}, 8, _SNIPED),
    "hot-potato": Case("hot-potato", {}, 8, {"move in price": Session.move, **_VOLUME}),
    "latency-arbitrage": Case(
        "latency-arbitrage",
        {},
        5,
        {"arbitrageur's profit a second": lambda s: s.profit("arbitrageur"), **_VOLUME},
    ),
    "flash-crash": Case(
        "flash-crash",
        {"value.shocks": [{"at": "4s", "size": "-1", "fake": True}]},
        10,
        {"depth of the crash": lambda s: 20 - min(map(s.price, s.trades)), **_VOLUME},
    ),
}


class _Witness:
    def __init__(self) -> None:
        self.events: list[Event] = []
        self.values: list[tuple[int, float]] = []
        self.has_begun = asyncio.Event()

    def start(self, state: State, history: list[Event]) -> None: ...

    def on_batch(self, batch: Batch) -> None:
        self.events += batch.events
        if any(type(event) is Accepted for event in batch.events):
            self.has_begun.set()

    def on_notice(self, notice: Notice) -> None:
        if isinstance(notice, ValueSet) and not notice.fake:
            self.values.append((notice.ts_us, float(notice.value)))


def _cut(
    scenario: Scenario, events: list[Event], values: list[tuple[int, float]], seconds: int
) -> Session:
    end_us = next(e.ts_us for e in events if type(e) is Accepted) + seconds * 1_000_000
    trades = [event for event in events if type(event) is Traded and event.ts_us <= end_us]
    return Session(scenario, trades, values, seconds)


def simulated(case: Case, seed: int) -> Session:
    changes = case.changes | {"sim.duration": f"{case.seconds + 1}s"}
    scenario = load_scenario(find_scenario(case.scenario, True), None, changes)
    record = run(scenario, seed, quotes=False)
    values = [(ts_us, float(value)) for ts_us, value in record.values["ACME"]]
    return _cut(scenario, record.events, values, case.seconds)


async def live(case: Case, seed: int) -> tuple[Session, int]:
    """Also gives the delay that the machine added, in microseconds."""
    scenario = load_scenario(
        find_scenario(case.scenario, True), None, case.changes | {"seed": seed}
    )
    witness = _Witness()
    with tempfile.TemporaryDirectory() as folder:
        async with run_exchange(scenario, Path(folder), Endpoint("127.0.0.1", 0)) as exchange:
            exchange.port.listeners.append(witness)  # type: ignore[attr-defined]
            witness.values += [(0, float(value.start)) for value in scenario.values]
            async with scenario_bots(exchange, True):
                await asyncio.wait_for(witness.has_begun.wait(), 60)
                await exchange.crew.wait(case.seconds + 0.2)
                extra_us = exchange.gateway.lag.reading().extra_us or 0
    return _cut(scenario, witness.events, witness.values, case.seconds), extra_us


def report(_: Flows) -> list[Target]:
    print(f"\nLive against simulated, {LIVE_RUNS} and {SIMULATED_RUNS} runs, with 95% intervals")
    print(f"{'':34}{'live':>20}{'simulated':>20}{'difference':>20}")
    for name, case in CASES.items():
        real = [uvloop.run(live(case, seed)) for seed in range(1, LIVE_RUNS + 1)]
        ideal = [simulated(case, seed) for seed in range(1, SIMULATED_RUNS + 1)]
        print(f"{name}; the machine added {median(us for _, us in real) / 1000:.1f} ms")
        for title, measure in case.measures.items():
            one, other = [measure(session) for session, _ in real], list(map(measure, ideal))
            gap = difference(one, other)
            cells = "".join(f"{each!s:>20}" for each in (estimate(one), estimate(other), gap))
            print(f"  {title:32}{cells}{'  differs' * (abs(gap.mean) > gap.margin)}")
    return []
