"""The thesis's paths, tables and ternary plots."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lab.measures import statistics as s
from lab.measures.estimates import estimate
from lab.report import plots
from lab.report.page import Report
from lab.studies.flash_crash.data import Data, Measure
from lab.studies.flash_crash.plan import (
    BATCHES,
    CDA,
    CREDULOUS,
    EXAMPLES,
    NETWORKS,
    REAL,
    USUAL_NOISE,
    WIDTHS,
    WORST,
)
from lab.studies.flash_crash.trial import KINDS, PATH_STEP, TURNS, WINDOWS, Cell, Design

_AXES = ("informed", "uninformed", "random")
_BATCHED = {f"batch {size}": design for size, design in BATCHES.items()}
_LEARNING = {"cda": CDA, **_BATCHED, **NETWORKS}
_PHASES = ("before", "during", "after")


class _Drawer:
    def __init__(self, report: Report, data: Data) -> None:
        self.report, self.data = report, data

    def triangles(
        self, caption: str, panels: Mapping[str, tuple[Design, Measure]], centred: bool = False
    ) -> None:
        """A design that was run at few mixes is left out."""
        grids = [
            (title, self.data.grid(design, USUAL_NOISE, measure))
            for title, (design, measure) in panels.items()
            if len(self.data.cells(design, USUAL_NOISE)) > 3
        ]
        if grids:
            self.report.figure(plots.triangles(grids, _AXES, centred=centred), caption)

    def designs(
        self, caption: str, designs: Mapping[str, Design], measure: Measure, centred: bool = False
    ) -> None:
        self.triangles(caption, {name: (d, measure) for name, d in designs.items()}, centred)

    def paths(self, caption: str, panels: Mapping[str, Mapping[str, tuple[Cell, str]]]) -> None:
        figure, every = plots.panels(len(panels), height=2.9)
        for axes, (title, series) in zip(every, panels.items(), strict=True):
            drawn = {
                label: [result["paths"][name] for result in self.data.runs[cell].results]
                for label, (cell, name) in series.items()
            }
            if title.startswith("spread"):
                axes.set_ylim(0, 1.3 * max(np.max(paths) for paths in drawn.values()))
            plots.bands(axes, np.arange(0, TURNS, PATH_STEP), drawn)
            plots.label(axes, "turn", title=title, legend=True)
        self.report.figure(figure, caption)

    def examples(self, design: Design) -> None:
        def mixes(noise: float, name: str) -> dict[str, tuple[Cell, str]]:
            return {f"{a}:{b}": (Cell(design, a, b, noise), name) for a, b in EXAMPLES}

        panels = {
            f"{title}, noise {noise}": mixes(noise, name)
            for title, name in (("mid price", "mid"), ("spread", "spread"))
            for noise in self.data.noises
        }
        self.paths("Means with 95% intervals, by informed to uninformed traders.", panels)
        panels = {
            f"{a}:{b}, noise 0.1": {kind: (Cell(design, a, b, 0.1), kind) for kind in KINDS[:3]}
            for a, b in EXAMPLES
        }
        self.paths("One trader's running profit, at the true price.", panels)

    def contrast(
        self, statistic: Callable[[Any, Any], float], name: str, baseline: Design
    ) -> Measure:
        runs = self.data.runs
        return lambda cell: statistic(runs[cell._replace(design=baseline)][name], runs[cell][name])


def add_figures(report: Report, data: Data) -> None:
    draw = _Drawer(report, data)
    _worst_case(draw)
    _widths(draw)
    _without_learning(draw)
    _with_learning(draw)


def _worst_case(draw: _Drawer) -> None:
    report, data = draw.report, draw.data
    report.section("Every design at 1 informed, 7 uninformed and 2 random traders")
    panels = {
        f"{title}, noise {noise}": {
            name: (Cell(design, *WORST, noise), "mid")
            for name, design in {"cda": CDA, **designs}.items()
        }
        for title, designs in (("batches", _BATCHED), ("networks", NETWORKS))
        for noise in data.noises
    }
    draw.paths("The mid price. The fake shock comes at turn 500.", panels)
    columns = {
        "crash": "crash size",
        "crash_turns": "crash, turns",
        "recovery_turns": "recovery, turns",
        "inference_turns": "inference, turns",
        "profit_informed": "informed profit, true price",
        "profit_at_last_informed": "informed profit, last price",
        "profit_at_last_uninformed": "uninformed profit, last price",
    }
    rows = []
    for noise in data.noises:
        for name, design in {"no learning": CREDULOUS, **_LEARNING}.items():
            cell = Cell(design, *WORST, noise)
            row: dict[str, object] = {"noise": noise, "design": name}
            row |= {title: estimate(data.runs[cell][key]) for key, title in columns.items()}
            down, up = (100 * data.speed(f"{k}_turns")(cell) for k in ("crash", "recovery"))
            row["crash, cents a turn"] = f"{down:.2f}"
            row["recovery, cents a turn"] = f"{up:.2f}" if design.learning else "-"
            row["found it fake, %"] = estimate(100 * data.found_fake(cell))
            row["information advantage"] = f"{data.advantage(cell):.2f}"
            for label, statistic in (("crash against cda, p", s.welch_p), ("d", s.cohens_d)):
                row[label] = f"{draw.contrast(statistic, 'crash', CDA)(cell):.3f}"
            rows.append(row)
    report.table(rows)
    report.text("After a real shock, the share of learners who wrongly call it fake, in %:")
    wrong = {n: data.found_fake(Cell(design, *WORST, USUAL_NOISE)) for n, design in REAL.items()}
    report.table([{f"batch {n}": estimate(100 * shares) for n, shares in wrong.items()}])


def _widths(draw: _Drawer) -> None:
    data, rows = draw.data, []
    for name, width in WIDTHS.items():
        cda = Cell(CDA._replace(width=width), *WORST, USUAL_NOISE)
        if cda in data.runs:
            row = {
                "the maker's belief": name,
                "crash under cda": estimate(data.runs[cda]["crash"]),
            }
            for title, design in _BATCHED.items():
                cuts = data.cut_pct(design._replace(width=width), USUAL_NOISE)
                row[f"cut by {title}, %"] = estimate(cuts)
            rows.append(row)
    draw.report.section(
        "What batches do depends on the maker",
        "The thesis does not say how wide the maker's belief is, and so how far one order moves "
        "its quotes. --full runs three widths, at 1:7 and a noise of 0.1.",
    )
    draw.report.table(rows)


def _without_learning(draw: _Drawer) -> None:
    data, mean = draw.data, draw.data.mean
    draw.report.section(
        "Chapter 4: without learning",
        "In a ternary plot each cell is a mix of ten traders. Informed traders increase toward the "
        "top, uninformed ones toward the left, and random ones toward the right. The noise is 0.1. "
        "Most cells have only a few runs, so read the slope and not a single cell.",
        "A belief of fixed width gives a spread that depends only on the noise and on the share of "
        "fundamental traders. So the thesis's wider spreads during and after a crash cannot "
        "appear.",
    )
    draw.examples(CREDULOUS)

    def show(caption: str, names: Mapping[str, str], centred: bool = False) -> None:
        draw.triangles(
            caption, {title: (CREDULOUS, mean(n)) for title, n in names.items()}, centred
        )

    show("The price at which the market settles.", {"settled price": "settled"})
    show("Turns until the price is steady, by MSER-5.", {"crash time": "crash_turns"})
    show("One trader's profit at the true price.", {k: f"profit_{k}" for k in KINDS[:3]}, True)
    show(
        "One trader's profit at the last price.",
        {k: f"profit_at_last_{k}" for k in KINDS[:3]},
        True,
    )
    for name, what in (
        ("spread", "The spread"),
        ("selection", "The spread's part for adverse selection"),
        ("processing", "The spread's part for order processing"),
    ):
        show(f"{what}, before, during and after the crash.", {p: f"{name}_{p}" for p in _PHASES})
    windows = {f"window {size}": f"unsteady_{size}" for size in WINDOWS}
    show(
        "The share of runs in which the runs test rejects a steady price after the crash.", windows
    )
    caption = "Variation within runs over variation between them, from turn 600."
    draw.triangles(caption, {"variability ratio": (CREDULOUS, data.variability)})


def _with_learning(draw: _Drawer) -> None:
    report, data, mean = draw.report, draw.data, draw.data.mean
    report.section("Chapter 5: with learning")
    draw.examples(CDA)
    report.section(
        "Chapters 5 to 7: every mix, under each design",
        "The short study draws only cda here. --full adds batches of 6 and the cycle.",
    )
    for caption, measure, centred in (
        ("Crash size: the lowest mid below 20, until all have decided.", mean("crash"), False),
        ("Turns from the shock to the lowest price.", mean("crash_turns"), False),
        ("Turns from there to a steady price.", mean("recovery_turns"), False),
        ("Crash speed, in price for each turn.", data.speed("crash_turns"), False),
        ("Recovery speed, in price for each turn.", data.speed("recovery_turns"), False),
        ("An informed trader's profit at the last price.", mean("profit_at_last_informed"), True),
        (
            "An uninformed trader's profit at the last price.",
            mean("profit_at_last_uninformed"),
            True,
        ),
        ("Information advantage, where 1 is that without learning.", data.advantage, True),
        (
            "The share of learners who find the shock fake.",
            lambda c: data.found_fake(c).mean(),
            False,
        ),
        ("Turns to a verdict.", mean("inference_turns"), False),
    ):
        draw.designs(caption, _LEARNING, measure, centred)
