"""One trader's debrief as sentences and small tables, for a terminal, a page or a notebook."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from math import floor, log10
from operator import itemgetter
from statistics import fmean, median
from typing import NamedTuple

from lab.debrief.horizon import SHORTEST_US, USUALLY, paces_in
from lab.debrief.profit import OPENING, PARTS
from lab.debrief.story import gain, lasting, story
from lab.experiment import Table, Tables, cells_of, rows_where
from lab.measures.estimates import Estimate, estimate
from lab.measures.market import OF_TRADERS, Row
from lab.report.page import Block

_MOST_ROWS = 5
_DRAWDOWN = itemgetter("drawdown")
_RACES = {"cancel": "its cancel", "amend": "its amend", "new": "its order"}


class Column(NamedTuple):
    """One mode of a comparison, or else one of the symbols in which the bot was started."""

    title: str
    where: dict[str, str]
    seeds: list[int | None]  # A live exchange has one run, and no seed.

    @property
    def first(self) -> dict[str, int]:
        return {} if self.seeds[0] is None else {"seed": self.seeds[0]}

    def by_seed(self, rows: Sequence[Row], value: Callable[[Row], float]) -> list[float]:
        totals = dict.fromkeys(self.seeds, 0.0)
        for row in rows:
            totals[row.get("seed")] += value(row)
        return list(totals.values())

    def total(self, rows: Sequence[Row], name: str) -> Estimate:
        return estimate(self.by_seed(rows, lambda row: row[name] or 0))


def columns_of(tables: Tables, trader: str) -> list[Column]:
    key = "mode" if "mode" in tables.debrief else "home"
    seeds: defaultdict[str, dict[int | None, None]] = defaultdict(dict)
    for row in rows_where(tables.debrief, trader=trader):
        seeds[row[key]][row.get("seed")] = None
    return [Column(each, {"trader": trader, key: each}, list(own)) for each, own in seeds.items()]


def debrief_blocks(tables: Tables, trader: str) -> list[Block]:
    if not (columns := columns_of(tables, trader)):
        return []
    blocks: list[Block] = [_split(tables, trader, columns)]
    paths = rows_where(tables.equity, trader=trader) if columns[0].where.get("home") else []
    if any(row["symbol"] != row["home"] for row in paths):
        blocks.append("A column is the bot that was started there, with every symbol that it held.")
    if not any(row["volume"] for row in rows_where(tables.debrief, trader=trader)):
        blocks.append(f"{trader} had no fill. {_unfilled(tables, trader)}".strip())
    else:
        blocks += [_markouts(tables, columns), _horizon(tables, trader)]
    after = f"after {lasting(horizon_us_of(tables, trader))}"
    blocks += [_counterparties(tables, columns, after), _races(tables, columns, after)]
    return [block for block in [*blocks, _worst(tables, columns)] if block]


def horizon_us_of(tables: Tables, trader: str) -> int:
    return int(tables.debrief["horizon_us"][tables.debrief["trader"].index(trader)])


def markouts_of(tables: Tables, column: Column) -> dict[int, Estimate]:
    """By horizon, as far as the runs are long enough."""
    longest_us = max(paces_in(tables.markouts)[column.where["trader"]], default=SHORTEST_US)
    rows: defaultdict[int, list[Row]] = defaultdict(list)
    for row in rows_where(tables.markouts, **column.where):
        rows[row["horizon_us"]].append(row)
    return {us: column.total(rows[us], "markout") for us in rows if us <= longest_us}


def split_of(tables: Tables, column: Column) -> dict[str, Estimate]:
    """Signed, so that the parts add up to the profit."""
    rows = rows_where(tables.debrief, **column.where)
    parts = {name.replace("_", " "): column.total(rows, name) for name in (*PARTS, "profit")}
    return parts | {"fees": parts["fees"]._replace(mean=0 - parts["fees"].mean)}


def adding_up(parts: dict[str, Estimate]) -> dict[str, str]:
    """The last is the sum of the others, and stays so when they are rounded."""
    places = _places([each.mean for each in parts.values()])
    *scaled, whole = (each.mean * 10**places for each in parts.values())
    units = [round(each) for each in scaled]
    while gap := round(whole) - sum(units):
        step = 1 if gap > 0 else -1
        units[max(range(len(units)), key=lambda at: step * (scaled[at] - units[at]))] += step
    return {
        name: _money(each._replace(mean=rounded / 10**places), places)
        for (name, each), rounded in zip(parts.items(), [*units, round(whole)], strict=True)
    }


def _places(amounts: Sequence[float]) -> int:
    largest = max(map(abs, amounts), default=0)
    return (
        2 if largest < 1e-6 else 0 if largest >= 1e5 else min(8, max(2, 1 - floor(log10(largest))))
    )


def _money(amount: Estimate, places: int | None = None) -> str:
    places = _places([amount.mean]) if places is None else places
    margin = f" ± {amount.margin:,.{places}f}" if amount.margin > 1e-9 else ""
    return f"{amount.mean:z,.{places}f}{margin}"


def _split(tables: Tables, trader: str, columns: list[Column]) -> list[Row]:
    lines: defaultdict[str, Row] = defaultdict(dict)
    for column in columns:
        rows, cells = (
            rows_where(tables.debrief, **column.where),
            adding_up(split_of(tables, column)),
        )
        deepest = {row.get("seed"): row["drawdown"] for row in sorted(rows, key=_DRAWDOWN)}
        cells["largest drawdown"] = _money(estimate([deepest[seed] for seed in column.seeds]))
        for row in rows_where(tables.latency_cost, **column.where):
            cells["what latency cost you"] = _money(Estimate(row["cost"], row["margin"], 0, 0))
        for name, text in (cells | _own_measures(tables.traders, column)).items():
            lines[name][column.title] = text
    return _grid(trader, lines, [column.title for column in columns])


def _horizon(tables: Tables, trader: str) -> str:
    horizon_us = horizon_us_of(tables, trader)
    told = f"Adverse selection counts until {lasting(horizon_us)} after each fill"
    if (share := paces_in(tables.markouts)[trader].get(horizon_us)) is None:
        return f"{told}."
    if share >= USUALLY:
        return f"{told}, by when the mid has usually moved half the spread."
    return f"{told}, the longest horizon that fits, since the mid moves slowly."


def _markouts(tables: Tables, columns: list[Column]) -> list[Row]:
    lines: defaultdict[str, Row] = defaultdict(dict)
    for column in columns:
        markouts = markouts_of(tables, column)
        places = _places([each.mean for each in markouts.values()])
        for us, markout in markouts.items():
            lines[f"after {lasting(us)}"][column.title] = _money(markout, places)
    return _grid("markout, before fees", lines)


def _own_measures(traders: Table, column: Column) -> dict[str, str]:
    where = {"symbol" if key == "home" else key: cell for key, cell in column.where.items()}
    rows, found = rows_where(traders, **where), {}
    for name in traders:
        if name not in (*OF_TRADERS, *where, "seed", "symbol"):
            by_seed: defaultdict[int, list[float]] = defaultdict(list)
            for row in rows:
                if row[name] is not None:
                    by_seed[row["seed"]].append(row[name])
            if by_seed:
                found[name] = str(estimate([fmean(values) for values in by_seed.values()]))
    return found


def _grouped(
    table: Table, columns: list[Column], name: Callable[[Row], str], weight: Callable[[Row], float]
) -> Iterator[tuple[str, Column, list[Row]]]:
    """The weightiest few first, and all the rest as one."""
    own = [(column, rows_where(table, **column.where)) for column in columns]
    weights: defaultdict[str, float] = defaultdict(float)
    for row in (row for _, rows in own for row in rows):
        weights[name(row)] += weight(row)
    names = sorted(weights, key=lambda each: -weights[each])
    shown = names if len(names) <= _MOST_ROWS else names[: _MOST_ROWS - 1]
    groups = {each: {each} for each in shown} | {"all others": set(names[len(shown) :])}
    for title, members in groups.items():
        for column, rows in own if members else ():
            yield title, column, [row for row in rows if name(row) in members]


def _counterparties(tables: Tables, columns: list[Column], after: str) -> list[Row]:
    if None in tables.counterparties.get("counterparty", ()):
        return []
    lines: defaultdict[str, Row] = defaultdict(dict)
    for name, column, rows in _grouped(
        tables.counterparties, columns, lambda row: row["counterparty"], lambda r: abs(r["markout"])
    ):
        markout = "-" if name == OPENING else _money(column.total(rows, "markout"))
        if len(columns) > 1:
            lines[name][column.title] = markout
        else:
            lines[name] = {"volume": f"{column.total(rows, 'volume').mean:,.0f}"}
            lines[name] |= {after: markout}
            lines[name] |= {"at the end": _money(column.total(rows, "profit"))}
    return _grid("profit from" if len(columns) == 1 else f"{after}, profit from", lines)


def _races(tables: Tables, columns: list[Column], after: str) -> list[Row]:
    lines: defaultdict[str, Row] = defaultdict(dict)
    for name, column, rows in _grouped(
        tables.races, columns, lambda row: f"{row['rival']} beat {_RACES[row['request']]}", bool
    ):
        count = f"{len(rows) / len(column.seeds):,.{1 * (len(column.seeds) > 1)}f}"
        late = lasting(median(row["late_us"] for row in rows)) if rows else ""
        if len(columns) > 1:
            lines[name][column.title] = f"{count}, by {late}" if rows else "0"
        else:
            has_fills = any(row["markout"] is not None for row in rows)
            markout = _money(column.total(rows, "markout")) if has_fills else "-"
            lines[name] = {"times": count, "by": late, after: markout}
    return _grid("races lost", lines)


def _worst(tables: Tables, columns: list[Column]) -> str:
    """The story of the order that lost most, in the first run."""
    orders: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
    for fill in rows_where(tables.fills, trader=columns[0].where["trader"], **columns[0].first):
        orders[fill.get("mode", ""), fill["account"], fill["id"]].append(fill)
    if gain(fills := min(orders.values(), key=gain, default=[])) >= 0:
        return ""
    where = cells_of(fills[0], "mode", "seed", "account", "id")
    about = f" under {where['mode']}" if "mode" in where else ""
    about += f" with seed {where['seed']}" if columns[0].seeds[1:] else ""
    found = [order for order in rows_where(tables.orders, **where) if order["filled"]]
    return f"The costliest order{about}: {story(found[0], fills)}" if found else ""


def _unfilled(tables: Tables, trader: str) -> str:
    """The story of its last order to end, which is likely to be like the others."""
    if not (orders := rows_where(tables.orders, trader=trader)):
        return "It sent no order." if tables.runs else ""
    return story(max(orders, key=lambda order: order["ended_us"] or 0), [])


def _grid(corner: str, lines: dict[str, Row], titles: Sequence[str] = ()) -> list[Row]:
    titles = titles or list(dict.fromkeys(title for cells in lines.values() for title in cells))
    corner += " " * (corner in titles)  # A bot may be named after a symbol.
    return [
        {corner: name} | {title: cells.get(title, "-") for title in titles}
        for name, cells in lines.items()
    ]
