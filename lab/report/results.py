"""The results of `sim` and `compare`, as a table for people and as a report."""

from collections import defaultdict

from lab.experiment import Results, rows_of
from lab.measures.estimates import with_margin
from lab.measures.market import HOUSE, Row
from lab.report.page import Report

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


def labels_of(results: Results) -> list[str]:
    names = list(results.summary)
    return names[: names.index("symbol")] if names else []


def headline(results: Results) -> dict[str, dict[str, list[Row]]]:
    """The summary's rows that people are shown, by symbol and title."""
    shown: defaultdict[str, defaultdict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows_of(results.summary):
        if row["measure"] == "profit":
            shown[row["symbol"]][f"{row['trader']} profit"].append(row)
        elif row["measure"] == "rejections" or (
            row["measure"] == "fees" and row["trader"] != HOUSE
        ):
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


def grids(results: Results, change: bool = False) -> list[list[Row]]:
    """A row for each measure and a column for each mode, or without modes for each symbol."""
    labels, mean, margin = labels_of(results), "mean", "margin"
    if change:
        mean, margin = "change", "change_margin"
    found: defaultdict[str, defaultdict[str, Row]] = defaultdict(lambda: defaultdict(dict))
    for symbol, titled in headline(results).items():
        for title, rows in titled.items():
            for row in rows:
                swept = [f"{name} = {row[name]}" for name in labels[1:]]
                corner, column = (
                    (", ".join([symbol, *swept]), row["mode"]) if labels else ("", symbol)
                )
                found[corner][title][column] = with_margin(row[mean], row[margin])
    return [
        [
            {corner: title} | {column: cells.get(column, "-") for column in columns}
            for title, cells in lines.items()
        ]
        for corner, lines in found.items()
        for columns in [dict.fromkeys(column for cells in lines.values() for column in cells)]
    ]


def report_of(results: Results, title: str, description: str, caveat: str) -> Report:
    report = Report(title, description if caveat in description else f"{description} {caveat}")
    report.facts = {"summary": rows_of(results.summary), "failures": rows_of(results.failures)}
    if caveat:
        report.facts["caveat"] = caveat
    for name, table in vars(results).items():
        if table:
            report.data(name, table)
    if results.failures:
        report.section("Failed runs", "These are left out of every figure.")
        report.table(rows_of(results.failures)[:20])
    report.section("Results", _ABOUT)
    for grid in grids(results):
        report.table(grid)
    if labels_of(results):
        _plot_variants(report, results)
    elif results.trades:
        _plot_first_run(report, results)
    if labels_of(results):
        about = "Runs with the same seed are paired, which makes these intervals the narrower test."
        report.section("Change from the first variant", about)
        for grid in grids(results, change=True):
            report.table(grid)
    return report


def _plot_variants(report: Report, results: Results) -> None:
    from lab.report import plots  # It needs NumPy, which a printed table does not.

    swept = labels_of(results)[1:]
    for symbol, titled in headline(results).items():
        figure, panels = plots.panels(len(titled), height=2.8)
        for axes, (title, rows) in zip(panels, titled.items(), strict=True):
            places = [", ".join(row[name] for name in swept or ["mode"]) for row in rows]
            ticks = list(dict.fromkeys(places))
            for number, mode in enumerate(dict.fromkeys(row["mode"] for row in rows)):
                own = [
                    (ticks.index(at), row)
                    for at, row in zip(places, rows, strict=True)
                    if row["mode"] == mode
                ]
                xs, means, margins = zip(
                    *((x, row["mean"], row["margin"]) for x, row in own), strict=True
                )
                style = {"color": plots.COLOURS[number % 7], "marker": "os^Dv"[number % 5]}
                axes.errorbar(xs, means, margins, capsize=3, label=mode, **style)
            axes.set_xticks(range(len(ticks)), ticks, fontsize=8, parse_math=False)
            axes.set_xlim(-0.5, len(ticks) - 0.5)
            plots.label(
                axes, ", ".join(swept), title=title, legend=bool(swept) and axes is panels[0]
            )
        report.figure(figure, f"{symbol}: means with 95% intervals.")


def _plot_first_run(report: Report, results: Results) -> None:
    from lab.report import plots

    seed = results.trades["seed"][0]
    trades, values = (
        [row for row in rows_of(table) if row["seed"] == seed]
        for table in (results.trades, results.values)
    )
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
    report.figure(figure, f"The run with seed {seed}.")
