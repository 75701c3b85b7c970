"""A verdict as a page, with one timeline of faults, orders and position."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from lab.report.page import PAGE_FILES, Report
from lab.report.plots import COLOURS, label
from lab.verdict import words
from lab.verdict.findings import Verdict
from lab.verdict.judge import seconds
from lab.verdict.junit import junit
from lab.verdict.run import Run
from protocol.reading.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = (*PAGE_FILES, "junit.xml", "program.log")
_BLUE, _RED, _GREEN, _PINK = COLOURS[:4]
_ROWS = ("requests that met a fault", "other requests", "cancels", "sell orders", "buy orders")


def write_out(run: Run, verdict: Verdict, again: str, folder: Path) -> None:
    report = Report(words.conclusion(verdict), words.totals(verdict))
    report.facts = msgspec.to_builtins(verdict)
    report.text(*words.untested(verdict), *verdict.notes, *verdict.exchange_faults)
    report.text(f"To repeat it: {again}")
    caption = (
        "Each band is one fault's turn, with the time that the program had to recover. A numbered "
        "line marks a finding below, and a ring an order that is its evidence."
    )
    report.figure(_timeline(run, verdict), caption)
    for number, finding in enumerate(verdict.findings, 1):
        told = (printable(words.sentence(finding.message)), f"Cure: {finding.cure}")
        report.section(f"{number}. {words.heading(finding)}", *told)
        rows = [msgspec.to_builtins(order) for order in finding.orders]
        report.table(
            [r | {"price": r["price"] or "market", "reason": r["reason"] or ""} for r in rows]
        )
    if verdict.faults:
        report.section(
            "Faults", "The last column counts the requests and streams that each one met."
        )
        report.table(msgspec.to_builtins(verdict.faults))
    report.write(folder)
    (folder / "junit.xml").write_bytes(junit(verdict, bool(run.trial.position_limits)))
    (folder / "program.log").write_text(run.output, encoding="utf-8")


def _timeline(run: Run, verdict: Verdict) -> "Figure":
    from matplotlib.figure import Figure

    conduct, end_s = run.conduct, max(1.0, verdict.duration_s * 1.02)
    symbols = list(dict.fromkeys(each.symbol for each in conduct.holdings))[:4] or [""]
    figure = Figure(figsize=(10.5, 3.6 + 1.9 * len(symbols)), layout="constrained")
    heights = [1.2] + [1] * len(symbols)
    panels = figure.subplots(1 + len(symbols), sharex=True, height_ratios=heights)
    _requests(panels[0], run, verdict)
    for axes, symbol in zip(panels[1:], symbols, strict=True):
        _position(axes, run, symbol, end_s)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        for number, turn in enumerate(verdict.faults):
            shade = 0.08 + 0.08 * (number % 2)
            axes.axvspan(turn.start_s, turn.end_s, color="#57606a", alpha=shade, linewidth=0)
        for finding in verdict.findings:
            axes.axvline(finding.at_s, color=_RED, linewidth=0.8, linestyle="--")
    above = panels[0].get_xaxis_transform()
    for turn in verdict.faults[:: 1 + len(verdict.faults) // 60]:
        name, middle_s = turn.kind + " (unmet)" * (not turn.met), (turn.start_s + turn.end_s) / 2
        panels[0].text(middle_s, 1.02, name, transform=above, size=8, rotation=90, ha="center")
    for number, finding in enumerate(verdict.findings):
        style = {"transform": above, "color": _RED, "size": 9, "weight": "bold", "va": "top"}
        panels[0].text(finding.at_s, 0.99 - 0.07 * (number % 3), f" {number + 1}", **style)
    panels[-1].set(xlim=(0, end_s), xlabel="seconds since the program started")
    return figure


def _requests(axes: Any, run: Run, verdict: Verdict) -> None:
    calls, orders = run.conduct.calls, run.conduct.orders
    unharmed = [each for each in calls if not each.fault]
    rows = [
        [each.ts_us for each in calls if each.fault],
        [each.ts_us for each in unharmed if each.call.does not in ("order", "cancel")],
        [each.ts_us for each in unharmed if each.call.does == "cancel"],
        *([o.ts_us for o in orders if o.accepted.side == side] for side in ("sell", "buy")),
    ]
    for height, (row, colour) in enumerate(
        zip(rows, [_RED, "#777", "#777", _PINK, _BLUE], strict=True)
    ):
        times = [seconds(run, ts_us) for ts_us in row]
        axes.plot(
            times, [height] * len(times), "|", color=colour, markersize=9, markeredgewidth=0.7
        )
    shown = [order for finding in verdict.findings for order in finding.orders]
    heights = [_ROWS.index(f"{order.side} orders") for order in shown]
    axes.plot([order.at_s for order in shown], heights, "o", color="black", fillstyle="none")
    axes.set_yticks(range(len(_ROWS)), _ROWS, fontsize=9)
    axes.set_ylim(-0.6, len(_ROWS) + 0.7)


def _position(axes: Any, run: Run, symbol: str, end_s: float) -> None:
    held = [each for each in run.conduct.holdings if each.symbol == symbol]
    times = [0, *(seconds(run, each.ts_us) for each in held), end_s]
    units = [float(run.conduct.opening.get(symbol, 0)), *(float(each.units) for each in held)]
    axes.step(times, [*units, units[-1]], where="post", color=_GREEN, linewidth=1.2)
    if (limit := run.trial.position_limits.get(symbol)) is not None:
        for sign, name in ((1, "limit"), (-1, None)):
            axes.axhline(
                sign * float(limit), color="black", linewidth=0.8, linestyle=":", label=name
            )
    label(axes, y=f"position in {symbol}" if symbol else "no fills", legend=limit is not None)
