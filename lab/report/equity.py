"""A debrief's first run over time, for a plot or for the terminal."""

from bisect import bisect_right
from operator import itemgetter

from lab.experiment import Tables, rows_where
from lab.measures.market import Row
from lab.report.debrief import Column


def first_run(tables: Tables, column: Column) -> tuple[dict[str, list[Row]], list[Row]]:
    """The rows of `equity` by symbol, the most traded first, and the fills."""
    run = column.first
    rows = rows_where(tables.equity, **column.where, **run)
    where = {key: cell for key, cell in column.where.items() if key != "home"}
    symbols = {row["symbol"]: None for row in rows}
    fills = [f for f in rows_where(tables.fills, **where, **run) if f["symbol"] in symbols]
    if home := column.where.get("home"):  # A bot's own account is named TRADER.SYMBOL.VENUE.NUMBER.
        kind = f"{column.where['trader']}."
        fills = [
            fill
            for fill in fills
            if fill["account"].startswith(f"{kind}{home}.") or not fill["account"].startswith(kind)
        ]
    homes = dict.fromkeys(row["home"] for row in rows)
    paths: dict[str, list[Row]] = {}
    for home in homes:
        for symbol in symbols:
            own = [row for row in rows if (row["home"], row["symbol"]) == (home, symbol)]
            paths[symbol] = _added(paths[symbol], own) if paths.get(symbol) else own
    counts = {symbol: sum(fill["symbol"] == symbol for fill in fills) for symbol in paths}
    order = sorted(paths, key=lambda symbol: (-counts[symbol], symbol not in homes))
    return {symbol: paths[symbol] for symbol in order}, fills


def total_profit(paths: dict[str, list[Row]]) -> list[Row]:
    first, *others = paths.values()
    for path in others:
        first = _added(first, path)
    return first


def _added(one: list[Row], other: list[Row]) -> list[Row]:
    """At the times of the first."""
    if not other:
        return one
    ats = [bisect_right(other, row["ts_us"], key=itemgetter("ts_us")) for row in one]
    return [
        row | {name: row[name] + other[at - 1][name] for name in ("profit", "position")}
        for row, at in zip(one, ats, strict=True)
    ]
