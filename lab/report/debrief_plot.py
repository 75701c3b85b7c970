"""A debrief in one picture: profit, price with fills, position, parts of the profit, markouts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lab.debrief.story import lasting
from lab.experiment import Tables
from lab.measures.market import Row
from lab.report import plots
from lab.report.debrief import Column, columns_of, horizon_us_of, markouts_of, split_of
from lab.report.equity import first_run, total_profit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLUE, _ORANGE, _GREEN = plots.COLOURS[:3]
_MOST_MARKERS = 5_000


def debrief_figure(tables: Tables, column: Column) -> "Figure | None":
    paths, fills = first_run(tables, column)
    if not paths:
        return None
    figure, (gains, prices, held, parts, later) = plots.panels(5, columns=2, height=2.3)
    later.set_subplotspec(later.get_gridspec()[2, :])
    total = total_profit(paths)
    start_us = total[0]["ts_us"]
    unit, scale = ("seconds", 1e6) if total[-1]["ts_us"] - start_us < 1200e6 else ("minutes", 6e7)

    def times(rows: list[Row]) -> Any:
        return (np.array([row["ts_us"] for row in rows]) - start_us) / scale

    profit = np.array([row["profit"] for row in total])
    gains.step(times(total), profit, where="post", color=_BLUE, linewidth=1.2)
    shade = {"color": _ORANGE, "alpha": 0.25, "linewidth": 0, "step": "post", "label": "drawdown"}
    gains.fill_between(times(total), profit, np.maximum.accumulate(profit), **shade)
    is_one_of_several = len(columns_of(tables, column.where["trader"])) > 1
    plots.label(gains, title="Profit" + f", for {column.title}" * is_one_of_several, legend=True)
    for (symbol, rows), colour in zip(paths.items(), plots.COLOURS, strict=False):
        position = [row["position"] for row in rows]
        held.step(times(rows), position, where="post", color=colour, linewidth=1.2, label=symbol)
    plots.label(held, unit, title="Position", legend=len(paths) > 1)
    symbol, rows = next(iter(paths.items()))
    mids = [row["mid"] or np.nan for row in rows]
    prices.step(times(rows), mids, where="post", color="#57606a", linewidth=0.8)
    for side, marker, colour in (("buy", "^", _GREEN), ("sell", "v", _ORANGE)):
        own = [fill for fill in fills if (fill["symbol"], fill["side"]) == (symbol, side)]
        own = own[:: 1 + len(own) // _MOST_MARKERS]
        style = {"color": colour, "markersize": 4 if len(fills) < 400 else 2, "label": f"{side}s"}
        prices.plot(times(own), [fill["price"] for fill in own], marker, **style)
    plots.label(prices, unit, title=f"{symbol}, with its fills", legend=True)
    split = split_of(tables, column)
    means, margins = zip(*(each[:2] for each in split.values()), strict=True)
    colours = [*(_GREEN if mean >= 0 else _ORANGE for mean in means[:-1]), _BLUE]
    parts.barh(list(split), means, xerr=np.nan_to_num(margins), color=colours, height=0.6)
    parts.axvline(0, color="#57606a", linewidth=0.8)
    parts.invert_yaxis()
    runs = f", over {len(column.seeds)} runs" * (len(column.seeds) > 1)
    plots.label(parts, title=f"Where the profit came from{runs}")
    _draw_markouts(later, tables, column)
    plots.label(later, "time after each fill", title=f"Markout before fees{runs}", legend=True)
    return figure


def _draw_markouts(axes: Any, tables: Tables, column: Column) -> None:
    markouts = {0: split_of(tables, column)["spread earned"]} | markouts_of(tables, column)
    means, margins = zip(*(each[:2] for each in markouts.values()), strict=True)
    places = range(len(markouts))
    axes.errorbar(places, means, np.nan_to_num(margins), color=_BLUE, marker="o", capsize=2)
    axes.set_xticks(places, [lasting(us) if us else "0" for us in markouts])
    axes.axhline(0, color="#57606a", linewidth=0.8)
    split_at = list(markouts).index(horizon_us_of(tables, column.where["trader"]))
    axes.axvspan(0, split_at, color=_ORANGE, alpha=0.12, linewidth=0, label="adverse selection")


def caption(column: Column) -> str:
    run = "" if column.seeds[0] is None else f" Time runs through seed {column.seeds[0]}."
    return f"{', '.join(filter(None, column.where.values()))}.{run}"
