"""The results of `sim` and `compare`, as a table for people and as a report."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from lab.debrief.past import HOUSE
from lab.experiment import Tables, labels_of, rows_of, rows_where
from lab.measures.estimates import with_margin
from lab.measures.market import OF_TRADERS, Row
from lab.report.debrief import columns_of, debrief_blocks
from lab.report.page import Block, Report
from lab.report.ranking import is_sweep, ranking_blocks, ranking_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "surplus": "surplus",
    "spread": "spread",
    "execution_ms": "execution time, ms",
    "volatility_bp": "volatility, bp",
    "crash_depth_pct": "crash depth, %",
    "volume": "volume",
    "recorded_volume": "recorded volume",
    "hidden_volume": "of it hidden, and left out",
    "forced_volume": "forced volume",
}
_ONLY_IF_ANY = ("rejections", "fees", "forced_volume", "hidden_volume")
_ABOUT = (
    "Each figure is the mean of the runs, with its 95% interval. Every variant ran on the same "
    "seeds. Profit is that of all bots of a kind together, after fees, with positions at the "
    "public value or else at the last trade."
)
_ABOUT_DEBRIEF = (
    "A fill earns the spread from its price to the mid price just before it. Adverse selection is "
    "the mid's move from then to the horizon, and inventory is its move from there to the end. A "
    "markout is what the fills had gained by the mid that long after each. A race is lost when a "
    "cancel or an amend is overtaken by a fill that the bot could not know of, or when an "
    "immediate order finds that its price has just gone."
)
_MOST_DEBRIEFS = 10


def headline(results: Tables) -> dict[str, dict[str, list[Row]]]:
    """The summary's rows that people are shown, by symbol and title."""
    shown: defaultdict[str, defaultdict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows_of(results.summary):
        is_own = row["trader"] != "all" and row["measure"] not in OF_TRADERS
        is_fee = row["measure"] == "fees" and row["trader"] != HOUSE
        if is_own or is_fee or row["measure"] in ("profit", "rejections"):
            shown[row["symbol"]][f"{row['trader']} {row['measure']}"].append(row)
        elif row["trader"] == "all" and row["measure"] in _TITLES:
            shown[row["symbol"]][_TITLES[row["measure"]]].append(row)
    return {
        symbol: {
            title: rows
            for title, rows in titled.items()
            if rows[0]["measure"] not in _ONLY_IF_ANY or any(r["mean"] for r in rows)
        }
        for symbol, titled in shown.items()
    }


def grids(results: Tables, change: bool = False) -> list[list[Row]]:
    """A row for each measure and a column for each mode, or without modes for each symbol."""
    if is_sweep(results):
        return []
    labels, mean, margin = labels_of(results), "mean", "margin"
    if change:
        mean, margin = "change", "change_margin"
    found: defaultdict[str, defaultdict[str, Row]] = defaultdict(lambda: defaultdict(dict))
    for symbol, titled in headline(results).items():
        for title, rows in titled.items():
            for row in rows:
                corner, column = (symbol, row["mode"]) if labels else ("", symbol)
                found[corner][title][column] = with_margin(row[mean], row[margin])
    return [
        [
            {corner: title} | {column: cells.get(column, "-") for column in columns}
            for title, cells in lines.items()
        ]
        for corner, lines in found.items()
        for columns in [dict.fromkeys(column for cells in lines.values() for column in cells)]
    ]


def lead(results: Tables, bots: Sequence[str]) -> list[Block]:
    """What comes first: a ranking if there is one, and otherwise the debrief of the user's bot."""
    if results.ranking:
        return ranking_blocks(results)
    return debrief_blocks(results, bots[0]) if bots else []


def figures(results: Tables, bots: Sequence[str]) -> Iterator[tuple["Figure", str]]:
    """With their captions, the most telling first."""
    if results.ranking:
        yield ranking_figure(results), "Means with 95% intervals."
    for bot in bots[:1] if not results.ranking else ():
        yield from _debrief_figures(results, bot)
    if not is_sweep(results):
        yield from _market_figures(results)


def report_of(
    results: Tables, bots: Sequence[str], title: str, description: str, caveat: str
) -> Report:
    report = Report(title, description if caveat in description else f"{description} {caveat}")
    report.facts = {"summary": rows_of(results.summary), "failures": rows_of(results.failures)}
    report.facts |= {"bots": list(bots)} | ({"caveat": caveat} if caveat else {})
    for name, table in vars(results).items():
        if table:
            report.data(name, table)
    if results.failures:
        report.section("Failed runs", "These are left out of every figure.")
        report.table(rows_of(results.failures)[:20])
    if results.ranking:
        report.blocks(ranking_blocks(results))
        report.figure(*next(figures(results, bots)))
    if is_sweep(results):
        report.text(_ABOUT, "Every other measure of every setting is in summary.csv.")
        return report
    ranked = dict.fromkeys(results.ranking.get("trader", bots))
    for bot in list(ranked)[:_MOST_DEBRIEFS]:
        if results.ranking:
            report.section(bot)
        _add_debrief(report, results, bot)
    if results.runs:
        report.section("The whole market" if bots else "Results", _ABOUT)
        report.blocks(grids(results))
        for figure, caption in _market_figures(results):
            report.figure(figure, caption)
    if labels_of(results):
        about = "Runs with the same seed are paired, which makes these intervals the narrower test."
        report.section("Change from the first variant", about)
        report.blocks(grids(results, change=True))
    return report


def notebook_html(results: Tables, bots: Sequence[str]) -> str:
    report = Report("", "")
    report.blocks([*lead(results, bots), *grids(results), repr(results)])
    return report.body()


def _add_debrief(report: Report, results: Tables, bot: str) -> None:
    pictures = _debrief_figures(results, bot)
    for picture in islice(pictures, 1):
        report.figure(*picture)
    report.blocks(debrief_blocks(results, bot), side_by_side=True)
    report.text(_ABOUT_DEBRIEF)
    for picture in pictures:
        report.figure(*picture)


def _debrief_figures(results: Tables, bot: str) -> Iterator[tuple["Figure", str]]:
    from lab.report.debrief_plot import caption, debrief_figure  # A printed table needs no NumPy.

    for column in columns_of(results, bot):
        if (figure := debrief_figure(results, column)) is not None:
            yield figure, caption(column)


def _market_figures(results: Tables) -> Iterator[tuple["Figure", str]]:
    if labels_of(results):
        yield from _plot_modes(results)
    elif results.runs and results.trades:
        yield _plot_first_run(results)


def _plot_modes(results: Tables) -> Iterator[tuple["Figure", str]]:
    from lab.report import plots

    for symbol, titled in headline(results).items():
        figure, panels = plots.panels(len(titled), height=2.8)
        for axes, (title, rows) in zip(panels, titled.items(), strict=True):
            for x, row in enumerate(rows):
                style = {"color": plots.COLOURS[x % 7], "marker": plots.MARKERS[x % 7]}
                axes.errorbar(x, row["mean"], row["margin"], capsize=3, **style)
            axes.set_xticks(
                range(len(rows)), [r["mode"] for r in rows], fontsize=8, parse_math=False
            )
            axes.set_xlim(-0.5, len(rows) - 0.5)
            plots.label(axes, title=title)
        yield figure, f"{symbol}: means with 95% intervals."


def _plot_first_run(results: Tables) -> tuple["Figure", str]:
    from lab.report import plots

    seed = results.trades["seed"][0]
    trades, values = (rows_where(table, seed=seed) for table in (results.trades, results.values))
    symbols = list(dict.fromkeys(row["symbol"] for row in trades))
    figure, panels = plots.panels(len(symbols), columns=1)
    for axes, symbol in zip(panels, symbols, strict=True):
        own = [(row["ts_us"] / 1e6, row["price"]) for row in trades if row["symbol"] == symbol]
        news = [(row["ts_us"] / 1e6, row["value"]) for row in values if row["symbol"] == symbol]
        if news:
            path = zip(*news, (max(own[-1][0], news[-1][0]), news[-1][1]), strict=True)
            axes.step(
                *path, where="post", color=plots.COLOURS[1], linewidth=0.8, label="public value"
            )
        axes.plot(
            *zip(*own, strict=True), ".", markersize=3, color=plots.COLOURS[0], label="trades"
        )
        plots.label(axes, "seconds", "price", symbol, legend=True)
    return figure, f"The run with seed {seed}."
