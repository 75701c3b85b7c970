"""Sellberg (2010): does a call of the right length end sniping?"""

from collections import Counter

import numpy as np

from lab.measures import statistics as s
from lab.measures.estimates import estimate
from lab.measures.market import Row, measure, ratio
from lab.report import plots
from lab.report.page import Report
from lab.sim.run import run
from lab.studies.setup import Runs, Setup
from protocol.journal import events
from protocol.scenario import Scenario

_MODES = ("cda", "fba", "ama")
_CALLS_MS = (1, 4, 8, 10, 15, 25)
_MAKER_MS, _CALL_MS, _LIMIT_MS = 10, 25, 80  # As the scenario has them.
_CROWD = {
    "bot.sniper.count": 0,
    "value.every": "never",
    "bot.investor.rate": 20,
    "sim.duration": "10s",
}


def trial(scenario: Scenario, seed: int) -> Row:
    record = run(scenario, seed)
    (market,), traders = measure(record)
    prints = Counter((trade.ts_us, trade.price) for trade in record.trades())
    calls_ms, opened_us = [], None
    for event in record.events:
        if isinstance(event, events.CallChanged):
            opened_us = (opened_us or event.ts_us) if event.open else None
        elif isinstance(event, events.AuctionHeld) and opened_us is not None:
            calls_ms.append((event.ts_us - opened_us) / 1000)
            opened_us = None
    profits = {f"{row['trader']}_profit": row["profit"] for row in traders}
    sizes = {"prints": len(prints), "print_size": ratio(market["volume"], len(prints))}
    return market | profits | sizes | {"calls_ms": calls_ms}


def conduct(setup: Setup) -> Report:
    changes: dict[str, dict[str, object]] = {mode: {"mode": mode} for mode in _MODES}
    changes |= {f"{x}ms": {"mode": "ama", "call": f"{x}ms"} for x in _CALLS_MS}
    changes |= {f"crowd {mode}": {"mode": mode, **_CROWD} for mode in _MODES}
    runs = setup.gather(
        {
            name: setup.repeat(18, 50, trial, setup.load("sniping", own))
            for name, own in changes.items()
        }
    )
    report = Report(
        "Sniping under adaptive micro auctions (Sellberg 2010)",
        "Two makers need 10 ms to hear of a jump in value and pull their quotes. A sniper needs "
        "0.4 ms. Under ama, X is how long a call waits after its last restart, and Y is the "
        "longest that it may last. The paper gives no numbers, so the market is the built-in "
        f"scenario named sniping, run {len(runs['cda'].results)} times in each setting.",
    )
    report.data("runs", (row for name, own in runs.items() for row in own.rows(setting=name)))
    _claims(report, runs)
    _figures(report, runs)
    return report


def _claims(report: Report, runs: dict[str, Runs]) -> None:
    sniped = {name: own["sniper_profit"] for name, own in runs.items() if "crowd" not in name}
    report.claim("The sniper profits under continuous trading", "yes", s.above(sniped["cda"]))
    report.question(
        "Does the sniper still profit while X is below the makers' latency?",
        s.each_of({f"X = {x} ms": s.above(sniped[f"{x}ms"]) for x in _CALLS_MS if x < _MAKER_MS}),
    )
    report.claim(
        "Once X covers the makers' latency, the sniper keeps under a twentieth of that profit",
        "sniping does not occur",
        s.each_of(
            {
                f"X = {x} ms": s.smaller(sniped[f"{x}ms"], sniped["cda"] / 20)
                for x in _CALLS_MS
                if x >= _MAKER_MS
            }
        ),
    )
    markets = {"with the sniper": "", "among many investors, with no news": "crowd "}
    for word, test, name in (("fewer", s.smaller, "prints"), ("larger", s.greater, "print_size")):
        found = {
            where: test(runs[f"{prefix}ama"][name], runs[f"{prefix}cda"][name])
            for where, prefix in markets.items()
        }
        report.claim(f"Trades are {word} under ama than under cda", word, s.depending(found))
    calls = _calls(runs)
    within = min(calls) >= _CALL_MS and max(calls) <= _LIMIT_MS
    report.question(
        "Do batches every 100 ms also take most of the sniper's profit?",
        s.smaller(sniped["fba"], sniped["cda"] / 2)._replace(
            measured=f"{estimate(sniped['fba'])} against {estimate(sniped['cda'])} under cda"
        ),
    )
    report.question(
        f"Does every call last between X and Y, here {_CALL_MS} to {_LIMIT_MS} ms?",
        s.Verdict(f"{min(calls):g} to {max(calls):g} ms, over {len(calls):,} calls", within),
    )


def _calls(runs: dict[str, Runs]) -> list[float]:
    results = runs["ama"].results + runs["crowd ama"].results
    return [ms for result in results for ms in result["calls_ms"]]


def _figures(report: Report, runs: dict[str, Runs]) -> None:
    report.section("Who earns what")
    kinds = ("sniper", "market_maker", "investor")
    figure, panels = plots.panels(3)
    for axes, kind in zip(panels, kinds, strict=True):
        plots.bars(axes, {mode: runs[mode][f"{kind}_profit"] for mode in _MODES})
        plots.label(axes, y="profit in 30 s", title=kind.replace("_", " "))
    report.figure(figure, "Profit under each mode. fba clears every 100 ms, and X is 25 ms.")
    figure, (axes,) = plots.panels(1)
    profits = {kind: [runs[f"{x}ms"][f"{kind}_profit"] for x in _CALLS_MS] for kind in kinds}
    plots.curves(axes, _CALLS_MS, profits)
    axes.axvline(_MAKER_MS, color="grey", linestyle=":", label="the makers' latency")
    plots.label(axes, "X, ms", "profit in 30 s", legend=True)
    report.figure(figure, "Profit under ama as the call grows.")
    report.section(
        "Trades and calls",
        "A trade here is all that changes hands at one instant and one price, so an auction is one "
        "trade. The sniper's trades are the large ones, so ending them lowers the mean size.",
    )
    figure, (count, size, lengths) = plots.panels(3)
    for axes, name, title in (
        (count, "prints", "trades in 10 s"),
        (size, "print_size", "mean size"),
    ):
        plots.bars(axes, {mode: runs[f"crowd {mode}"][name] for mode in _MODES})
        plots.label(axes, title=f"{title}, among many investors")
    lengths.hist(_calls(runs), np.arange(20, 86, 2.5), color=plots.COLOURS[0], log=True)
    plots.label(lengths, "ms", "calls", "length of a call")
    report.figure(figure, "X is 25 ms, and Y is drawn from 60 to 80 ms.")
