"""Simulated orders and cancels, beside SimPy's events for processes that only sleep."""

from functools import partial
from statistics import median
from time import perf_counter

import msgspec

from benchmarks.flows import Flows
from benchmarks.peer_process import running_peers
from benchmarks.targets import Target, in_turns, median_ratio, require
from lab.sim.run import run
from protocol.journal.events import Accepted, Cancelled
from protocol.scenario import Scenario
from tickyard import Rejected, Strategy

BOTS, SECONDS, ROUNDS = 1_000, 100, 5


class Requoter(Strategy):
    """About once a second it cancels its order and places another. One in ten may cross."""

    def on_start(self) -> None:
        self.after(self.random.expovariate(1), self._requote)

    def on_rejected(self, report: Rejected) -> None:
        """A fill can overtake a cancel."""

    def _requote(self) -> None:
        random = self.random
        for id in self.orders:
            self.cancel(id)
        depth = int(random.random() * 20) - 2
        if random.random() < 0.5:
            self.buy(10, 1_000 - depth)
        else:
            self.sell(10, 1_000 + depth)
        self.after(random.expovariate(1), self._requote)


class BlindRequoter(Requoter):
    wants_book = False


def _scenario() -> Scenario:
    latency = {"order": "1ms..5ms", "report": "1ms..5ms", "feed": "3ms"}
    account = {"cash": "1000000", "margin": "0.1", "latency": latency}
    tables = {
        "market": [{"symbol": "X"}],
        "bot": [{"strategy": "requoter", "count": BOTS, "account": account}],
        "sim": {"duration": f"{SECONDS}s"},
    }
    return msgspec.convert(tables, Scenario)


def rate(bot: type[Strategy]) -> float:
    """Setting the bots up is timed too."""
    started = perf_counter()
    record = run(_scenario(), 1, strategies={"requoter": bot})
    seconds = perf_counter() - started
    require(bool(record.trades()), "the simulated bots did not trade")
    return sum(type(event) in (Accepted, Cancelled) for event in record.events) / seconds


def report(_: Flows) -> list[Target]:
    ours = {"bots without the book": BlindRequoter, "bots with the book": Requoter}
    with running_peers() as peers:
        runs = {name: partial(rate, bot) for name, bot in ours.items()}
        rates = in_turns({"SimPy": partial(peers, "SimPy", (BOTS, 500)), **runs}, ROUNDS)
    print(f"\nSimulated time, with {BOTS:,} processes or bots")
    for who, each in rates.items():
        print(f"  {who:<24}{median(each):9,.0f} /s")
    return [
        Target(f"{name} against SimPy", median_ratio(rates[name], rates["SimPy"]), least=0.15)
        for name in ours
    ]
