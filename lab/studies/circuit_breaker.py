"""Sellberg (2010): calls that grow with the fall, beside a fixed halt and no curb at all."""

from itertools import pairwise
from math import nan
from typing import Any

from numpy.typing import NDArray

from lab.measures import statistics as s
from lab.measures.estimates import estimate
from lab.measures.market import Row, ratio
from lab.report import plots
from lab.report.page import Report
from lab.sim.record import Record
from lab.sim.run import run
from lab.studies.setup import Runs, Setup
from protocol.journal import events
from protocol.scenario import Scenario

_VALUE, _START_US = 100.0, 3_000_000  # As the scenario has them.
_GROWING = {"kind": "stretch", "threshold": "1%", "extra": "250ms", "growth": "continuous"}
_CURBS: dict[str, dict[str, object]] = {
    "no curb": {"breaker": None},
    "fixed halt": {},
    "plain ama": {"mode": "ama", "breaker": None},
    "growing calls": {"mode": "ama", "breaker": _GROWING},
}
_SIZES = (10, 20, 40, 60)
_USUAL, _MODERATE = 40, 10
_NEAR = 98.0
_DODGED = {"fixed halt": "halt, dodged", "growing calls": "growing calls, dodged"}


def trial(scenario: Scenario, seed: int) -> Row:
    record = run(scenario, seed, quotes=False)
    trades = [trade for trade in record.trades() if trade.ts_us >= _START_US]
    sold = [trade for trade in trades if record.kinds[trade.seller] == "seller"]
    fetched = ratio(sum(record.price(t) * t.qty for t in sold), sum(t.qty for t in sold))
    # The times at which the market began, and ceased, to hold orders back.
    edges, halted, called = [], False, False
    for event in record.events:
        before = halted or called
        if isinstance(event, events.HaltChanged):
            halted = event.halted
        elif isinstance(event, events.CallChanged | events.AuctionHeld):
            called = isinstance(event, events.CallChanged) and event.open
        if before != (halted or called):
            edges.append(event.ts_us)
    pauses = [
        (b - a) / 1000 for a, b in list(pairwise([*edges, record.end_us]))[::2] if b > _START_US
    ]
    return {
        "depth_pct": 100 * (1 - min(map(record.price, trades)) / _VALUE),
        "longest_pause_ms": max(pauses, default=0.0),
        "paused_ms": sum(pauses),
        "halted": any(isinstance(event, events.HaltChanged) for event in record.events),
        "last_percent_ms": _last_percent_ms(record),
        "seller_cost_pct": 100 * (1 - fetched / _VALUE),
        "path": [(trade.ts_us / 1e6, record.price(trade)) for trade in record.trades()],
    }


def _last_percent_ms(record: Record) -> float:
    """From the first trade within 1% of the halt's price to the halt."""
    near_us = next((t.ts_us for t in record.trades() if record.price(t) <= _NEAR), None)
    halt_us = next((e.ts_us for e in record.events if isinstance(e, events.HaltChanged)), None)
    return nan if near_us is None or halt_us is None else (halt_us - near_us) / 1000


def conduct(setup: Setup) -> Report:
    plan = {
        (curb, size): setup.repeat(16, 50, trial, scenario)
        for curb, changes in _CURBS.items()
        for size in _SIZES
        for scenario in [setup.load("circuit-breaker", changes | {"bot.seller.size": size})]
    }
    for curb, name in _DODGED.items():
        for size in _SIZES:
            changes = _CURBS[curb] | {"bot.seller.size": size, "bot.halt_dodger.count": 3}
            plan[name, size] = setup.repeat(16, 50, trial, setup.load("circuit-breaker", changes))
    runs = setup.gather(plan)
    usual = {curb: runs[curb, _USUAL] for curb in _CURBS}
    report = Report(
        "Circuit breakers (Sellberg 2010)",
        "A seller sends 20 market orders in 0.4 s. Bargain hunters need about 0.6 s to respond. "
        "The fixed halt lasts 2 s from a fall of 3%. Growing calls add 250 ms to X and Y for each "
        "1% beyond the first. Where a curb is dodged, three traders each sell 30 shares at a fall "
        "of 2%. The paper gives no figures, so all of these are assumed. Each "
        f"setting ran {len(usual['no curb'].results)} times.",
    )
    report.data(
        "runs", (r for (c, n), own in runs.items() for r in own.rows(curb=c, seller_size=n))
    )
    depth = {curb: own["depth_pct"] for curb, own in usual.items()}
    for curb in ("fixed halt", "growing calls"):
        less = s.smaller(depth[curb], depth["no curb"])
        report.claim(f"The fall, in %, is smaller with {curb} than with no curb", "smaller", less)
    pauses = [usual[curb]["longest_pause_ms"] for curb in ("growing calls", "fixed halt")]
    report.claim(
        "The longest pause, in ms, is shorter with growing calls than with the halt",
        "a slow-down in place of a stop",
        s.smaller(*pauses),
    )
    pauses = [runs["growing calls", size]["longest_pause_ms"] for size in (_SIZES[-1], _SIZES[0])]
    report.claim(
        "Growing calls pause longer for the largest sell-off than for the smallest",
        "the curb fits the situation",
        s.greater(*pauses),
    )
    _dodgers(report, runs)
    paused = [usual[curb]["paused_ms"] for curb in ("growing calls", "fixed halt")]
    report.question("Do growing calls also stop trading for less time in all?", s.smaller(*paused))
    _figures(report, runs)
    return report


def _dodgers(report: Report, runs: dict[tuple[str, int], Runs]) -> None:
    def both(curb: str, size: int, name: str) -> list[NDArray[Any]]:
        return [runs[each, size][name] for each in (_DODGED[curb], curb)]

    report.claim(
        "Traders who sell ahead of a halt speed the last 1% of the fall, in ms",
        "they accelerate it",
        s.smaller(*both("fixed halt", _USUAL, "last_percent_ms")),
    )
    report.claim(
        f"They deepen the fall, in %, after a sale of only {20 * _MODERATE} shares",
        "it falls further",
        s.greater(*both("fixed halt", _MODERATE, "depth_pct")),
    )
    dodged, plain = (100 * each for each in both("fixed halt", _MODERATE, "halted"))
    report.question(
        "Do they bring on halts that would not have come, in % of runs?", s.greater(dodged, plain)
    )
    halt = runs[_DODGED["fixed halt"], _USUAL]["depth_pct"]
    still, calm = both("growing calls", _USUAL, "depth_pct")
    readings = {"if they stop selling": calm, "if they sell all the same": still}
    report.question(
        "With such traders about, is the fall smaller under growing calls than under the halt?",
        s.depending({name: s.smaller(own, halt) for name, own in readings.items()}),
    )


def _figures(report: Report, runs: dict[tuple[str, int], Runs]) -> None:
    report.section("One sell-off under each curb")
    lowest = min(price for _, price in runs["no curb", _USUAL].results[0]["path"])
    figure, panels = plots.panels(4, columns=2, height=2.6)
    for axes, curb, colour in zip(panels, _CURBS, plots.COLOURS, strict=False):
        axes.plot(
            *zip(*runs[curb, _USUAL].results[0]["path"], strict=True), ".", color=colour, ms=4
        )
        axes.set(xlim=(0, 10), ylim=(lowest - 0.5, 103))
        plots.label(axes, "seconds", "price", curb)
    report.figure(figure, "The trades of the first run, when 800 shares are sold.")
    report.section(
        "Depth of the fall, and time without trading",
        "Time without trading is time in a halt or a call after the sell-off began. Under ama that "
        "includes the ordinary calls of 25 ms or more before every trade.",
    )
    titles = {
        "depth_pct": "depth of the fall, %",
        "seller_cost_pct": "the seller's cost, %",
        "longest_pause_ms": "longest pause, ms",
        "paused_ms": "all time without trading, ms",
    }
    curbs = [*_CURBS, *_DODGED.values()]
    figure, panels = plots.panels(4, columns=2, height=3)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        series = {curb: [runs[curb, size][name] for size in _SIZES] for curb in curbs}
        plots.curves(axes, [20 * size for size in _SIZES], series)
        plots.label(axes, "shares sold", title=title, legend=axes is panels[0])
    report.figure(figure, "Means with 95% intervals. Where lines coincide, one hides the other.")
    report.table(
        [
            {"800 shares sold": curb}
            | {t: estimate(runs[curb, _USUAL][n]) for n, t in titles.items()}
            for curb in curbs
        ]
    )
