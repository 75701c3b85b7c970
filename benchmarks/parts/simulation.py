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


class Looker(Requoter):
    """It looks at the book at every turn."""

    def _requote(self) -> None:
        self.mid = self.book.mid
        super()._requote()


def _scenario(feed: str) -> Scenario:
    latency = {"order": "1ms..5ms", "report": "1ms..5ms", "feed": feed}
    account = {"cash": "1000000", "margin": "0.1", "latency": latency}
    tables = {
        "market": [{"symbol": "X"}],
        "bot": [{"strategy": "requoter", "count": BOTS, "account": account}],
        "sim": {"duration": f"{SECONDS}s"},
    }
    return msgspec.convert(tables, Scenario)


def rate(bot: type[Strategy], feed: str = "3ms") -> float:
    """Setting the bots up is timed too."""
    started = perf_counter()
    record = run(_scenario(feed), 1, strategies={"requoter": bot})
    seconds = perf_counter() - started
    require(bool(record.trades()), "the simulated bots did not trade")
    return sum(type(event) in (Accepted, Cancelled) for event in record.events) / seconds


def report(_: Flows) -> list[Target]:
    blind, idle, looking = "bots without the book", "bots with the book", "bots that look"
    jittery = {f"{looking}, {feed}": feed for feed in ("1ms..5ms", "lognormal(3ms, 0.3)")}
    with running_peers() as peers:
        runs = {
            "SimPy": partial(peers, "SimPy", (BOTS, 500)),
            blind: partial(rate, BlindRequoter),
            idle: partial(rate, Requoter),
            looking: partial(rate, Looker),
        }
        runs |= {name: partial(rate, Looker, feed) for name, feed in jittery.items()}
        rates = in_turns(runs, ROUNDS)
    ratios = {who: median_ratio(each, rates["SimPy"]) for who, each in rates.items()}
    print(f"\nSimulated time, with {BOTS:,} processes or bots")
    for who, each in rates.items():
        print(f"  {who:<38}{median(each):9,.0f} /s {ratios[who]:6.2f} x SimPy")
    return [
        Target(f"{blind} against SimPy", ratios[blind], least=0.17),
        Target(f"{idle} against SimPy", ratios[idle], least=0.15),
        *(
            Target(
                f"time with a feed link of {feed} against 3ms",
                median_ratio(rates[looking], rates[name]),
                most=2,
            )
            for name, feed in jittery.items()
        ),
    ]
