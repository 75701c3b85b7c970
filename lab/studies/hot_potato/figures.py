"""The paper's Table 1 and Figures 1, 2 and 6 to 10."""

from math import cos, sin, tau
from typing import Any

import numpy as np

from lab.measures.estimates import estimate
from lab.measures.market import Row
from lab.measures.rounds import feedback_loops
from lab.report import plots
from lab.report.page import Report
from lab.studies.hot_potato.trial import known
from lab.studies.setup import Runs


def add_figures(report: Report, runs: dict[str, Runs]) -> None:
    first = {name: own.results[0] for name, own in runs.items()}
    first["provoked"] = max(runs["provoked"].results, key=lambda run: run["late_volume"])
    first["alike"] = min(runs["alike"].results, key=lambda run: abs(run["late_makers"] - 2))
    report.section(
        "Table 1: the flows of two makers",
        "Limits are ±10. `known` is the inventory that a maker acts on, the next four columns are "
        "the sizes that it sends, and `unreported` is what it has traded and not yet heard of.",
    )
    report.table([row | {"maker": _short(row["maker"])} for row in first["table 1"]["flows"][:14]])
    report.section("Inventories: Figures 6 to 8")
    figure, (flood, pair, provoked, alike) = plots.panels(4, columns=2, height=2.9)
    for name, label in (("flood", "one round late"), ("flood, no delay", "no delay")):
        flood.plot(known(first[name]), marker="o" if name == "flood" else "s", label=label)
    flood.axhspan(-10, 10, color="grey", alpha=0.15)
    plots.label(flood, "round", "known inventory", "One maker and a large seller", legend=True)
    _inventories(pair, first["table 1"], 10, "Two makers")
    _inventories(provoked, first["provoked"], 80, "Four varied makers, after a brief seller")
    _inventories(alike, first["alike"], 100, "Five like makers")
    report.figure(
        figure,
        "One run each. The lower two are those most like the paper's; the claims say how usual "
        "they are. The band is the stable range of the smallest limit.",
    )
    _prices(report, runs)
    _graph(report, first["provoked"])
    report.section(
        "Figures 1 and 10",
        "The paper gives no parameters for either, so all are assumed, and the size of the fall is "
        "no evidence about 6 May 2010. The second is the built-in scenario hot-potato-2010.",
    )
    figure, (swing, fall) = plots.panels(2)
    swing.plot(first["contrarian"]["prices"], color=plots.COLOURS[0])
    plots.label(swing, "round", "price", "A contrarian, between 99 and 101")
    names = {"one round late": "2010", "no delay": "2010, no delay"}
    paths = {label: runs[name]["prices"] for label, name in names.items()}
    plots.bands(fall, np.arange(len(first["2010"]["prices"])), paths)
    plots.label(fall, "round", "price", "Twelve makers, opportunists and a seller", legend=True)
    report.figure(figure, "The seller is active from round 20 to round 80.")


def _short(account: str) -> str:
    parts = account.split(".")
    return f"{parts[0].removeprefix('fundamental_')} {parts[-1]}"


def _inventories(axes: Any, result: Row, limit: int, title: str) -> None:
    axes.set_prop_cycle(color=plots.COLOURS)
    axes.plot(known(result), linewidth=0.9)
    axes.axhspan(-limit, limit, color="grey", alpha=0.15)
    plots.label(axes, "round", "known inventory", title)


def _prices(report: Report, runs: dict[str, Runs]) -> None:
    report.section("Prices: Figure 9")
    figure, panels = plots.panels(6, height=2.9)
    for start, (held, pushed, price) in (("short", panels[:3]), ("long", panels[3:])):
        result = runs[f"{start} 1"].results[0]
        _inventories(held, result, 60, f"From a {start} start, one round late")
        pushed.plot(result["pressures"], color=plots.COLOURS[0], linewidth=0.9)
        plots.label(pushed, "round", title="net liquidity pressure")
        labels = {1: "one round late", 2: "two rounds late", 0: "no delay"}
        paths = {label: runs[f"{start} {late}"]["prices"] for late, label in labels.items()}
        plots.bands(price, np.arange(len(result["prices"])), paths)
        plots.label(price, "round", title="price, mean of all runs", legend=True)
    report.figure(figure, "The first two columns show one run. A tick is 0.01.")
    report.section(
        "Under auctions", "From the long start, one round late. fba clears once a round."
    )
    titles = {"move_ticks": "price move, ticks", "volume": "volume", "panics": "panic orders"}
    report.table(
        [
            {"mode": mode} | {title: estimate(runs[name][key]) for key, title in titles.items()}
            for mode, name in (("cda", "long 1"), ("fba", "fba"), ("ama", "ama"))
        ]
    )


def _graph(report: Report, result: Row) -> None:
    report.section(
        "Couplings and feedback loops: Figure 2",
        "A trader's inventory sets its market orders, and those move the inventories of the makers "
        "whose quotes they hit. Each arrow is such a coupling, as measured in the run of four "
        "varied makers. The seller pushes and is not pushed, so it lies on no loop.",
    )
    pushed = {(_short(a), _short(b)): shares for a, b, shares in result["couplings"]}
    names = sorted({name for pair in pushed for name in pair})
    at = {
        name: (sin(tau * n / len(names)), cos(tau * n / len(names))) for n, name in enumerate(names)
    }
    loops = feedback_loops(pushed)
    looped = {pair for loop, _ in loops for pair in zip(loop, loop[1:] + loop[:1], strict=True)}
    figure, (axes,) = plots.panels(1, height=4.5)
    for pair, shares in pushed.items():
        arrow = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.12",
            "shrinkA": 28,
            "shrinkB": 28,
        }
        arrow |= {"linewidth": 0.6 + 3 * shares / max(pushed.values()), "mutation_scale": 16}
        arrow |= (
            {"color": plots.COLOURS[1]} if pair in looped else {"color": "grey", "linestyle": "--"}
        )
        axes.annotate("", at[pair[1]], at[pair[0]], arrowprops=arrow)
    for name, place in at.items():
        axes.text(*place, name, ha="center", va="center", bbox={"boxstyle": "round", "fc": "white"})
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.1, 1.2))
    axes.axis("off")
    report.figure(figure, "Width is shares. Solid arrows lie on a loop of two or three traders.")
    report.table([{"loop": " → ".join(loop), "weakest link, shares": n} for loop, n in loops[:10]])
