"""Our book and our whole core beside other order books, on the same flow with the same trades."""

from collections.abc import Callable
from functools import partial
from statistics import median
from time import perf_counter

from benchmarks import core
from benchmarks.flows import Flows, Step, Trades
from benchmarks.peer_process import Peers, running_peers
from benchmarks.targets import Target, in_turns, median_ratio, require
from engine.core.bare import BareBook

PEERS, ROUNDS = ("bourse", "liquibook", "cython-orderbook", "pyorderbook"), 7


def run_book(steps: list[Step]) -> tuple[float, Trades]:
    book = BareBook()
    place, cancel = book.place, book.cancel
    started = perf_counter()
    for number, buy, price, qty in steps:
        if qty:
            place(number, buy, price, qty)
        else:
            cancel(number)
    return perf_counter() - started, book.trades


def _compare(name: str, steps: list[Step], peers: Peers) -> list[Target]:
    expected = run_book(steps)[1]
    require(core.trades_of(steps) == expected, f"the core and the book differ on the {name} flow")

    def rate(who: str, run: Callable[[list[Step]], tuple[float, Trades]]) -> float:
        seconds, trades = run(steps)
        require(trades == expected, f"{who} made other trades than our book on the {name} flow")
        return len(steps) / seconds

    runs: dict[str, Callable[[], float]] = {"our book": partial(rate, "our book", run_book)}
    runs["our whole core"] = lambda: len(steps) / core.timed(core.opened(), core.commands(steps))
    runs |= {who: partial(rate, who, partial(peers, who)) for who in PEERS}
    rates = in_turns(runs, ROUNDS)
    fastest = max(PEERS, key=lambda who: median(rates[who]))
    print(f"\nBooks, {name}: {len(steps):,} orders and cancels, the same {len(expected):,} trades")
    for who, each in rates.items():
        ratio = median_ratio(each, rates[fastest])
        print(f"  {who:<18}{median(each) / 1e6:6.2f} M/s {ratio:6.2f} x {fastest}")
    book = median_ratio(rates["our book"], rates[fastest])
    whole = median_ratio(rates["our whole core"], rates["bourse"])
    return [
        Target(f"book against the fastest peer, {name}", book, least=1.3),
        Target(f"whole core against bourse, {name}", whole, least=0.4),
    ]


def report(flows: Flows) -> list[Target]:
    with running_peers() as peers:
        return [each for name, steps in flows.items() for each in _compare(name, steps, peers)]
