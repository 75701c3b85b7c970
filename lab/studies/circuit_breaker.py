"""Sellberg (2010): calls that grow with the fall, beside a fixed halt and no curb at all."""

from itertools import pairwise

from lab.measures import statistics as s
from lab.measures.market import Row, ratio
from lab.report import plots
from lab.report.page import Report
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
_USUAL = 40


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
        "seller_cost_pct": 100 * (1 - fetched / _VALUE),
        "path": [(trade.ts_us / 1e6, record.price(trade)) for trade in record.trades()],
    }


def conduct(setup: Setup) -> Report:
    plan = {
        (curb, size): setup.repeat(16, 50, trial, scenario)
        for curb, changes in _CURBS.items()
        for size in _SIZES
        for scenario in [setup.load("circuit-breaker", changes | {"bot.seller.size": size})]
    }
    runs = setup.gather(plan)
    usual = {curb: runs[curb, _USUAL] for curb in _CURBS}
    report = Report(
        "Circuit breakers (Sellberg 2010)",
        "A seller sends 20 market orders in 0.4 s. Bargain hunters need about 0.6 s to respond. "
        "The fixed halt lasts 2 s from a fall of 3%. Growing calls add 250 ms to X and Y for each "
        "1% beyond the first. The paper gives no figures, so all of these are assumed. Each "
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
    _figures(report, runs)
    return report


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
    figure, panels = plots.panels(4, columns=2, height=3)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        series = {curb: [runs[curb, size][name] for size in _SIZES] for curb in _CURBS}
        plots.curves(axes, [20 * size for size in _SIZES], series)
        plots.label(axes, "shares sold", title=title, legend=axes is panels[0])
    report.figure(figure, "Means with 95% intervals.")
    report.table(
        [
            {"800 shares sold": curb}
            | {t: s.estimate(runs[curb, _USUAL][n]) for n, t in titles.items()}
            for curb in _CURBS
        ]
    )
