"""Variants of a scenario on the same seeds, gathered into tables."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from msgspec import structs

from lab.debrief.horizon import split_at_horizon
from lab.measures.estimates import estimate
from lab.measures.market import Row, absent
from lab.sweep import Job, Sweeper
from lab.trial import Code, Wanted, trial
from protocol.errors import TickyardError
from protocol.scenario import Scenario

Table: TypeAlias = dict[str, list[Any]]


class Variant(NamedTuple):
    labels: dict[str, str]  # What sets it apart: its mode, and the value of each swept setting.
    scenario: Scenario
    code: Code


@dataclass(repr=False)
class Tables:
    summary: Table = field(default_factory=dict)
    runs: Table = field(default_factory=dict)
    traders: Table = field(default_factory=dict)
    trades: Table = field(default_factory=dict)
    quotes: Table = field(default_factory=dict)
    values: Table = field(default_factory=dict)
    flows: Table = field(default_factory=dict)
    repetition: Table = field(default_factory=dict)
    couplings: Table = field(default_factory=dict)
    loops: Table = field(default_factory=dict)
    failures: Table = field(default_factory=dict)
    orders: Table = field(default_factory=dict)
    fills: Table = field(default_factory=dict)
    debrief: Table = field(default_factory=dict)
    markouts: Table = field(default_factory=dict)
    counterparties: Table = field(default_factory=dict)
    races: Table = field(default_factory=dict)
    equity: Table = field(default_factory=dict)
    latency_cost: Table = field(default_factory=dict)
    ranking: Table = field(default_factory=dict)
    best: Table = field(default_factory=dict)

    def __repr__(self) -> str:
        sizes = (
            f"{name}: {len(next(iter(table.values())))} rows"
            for name, table in vars(self).items()
            if table
        )
        return f"<Results {', '.join(sizes)}>"


def as_table(rows: Iterable[Row]) -> Table:
    listed = list(rows)
    names = dict.fromkeys(name for row in listed for name in row)
    return {name: [row.get(name) for row in listed] for name in names}


def rows_of(table: Table) -> list[Row]:
    return [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]


def labels_of(tables: Tables) -> list[str]:
    """What sets a comparison's variants apart: the mode, and then any swept settings."""
    names = list(tables.summary)
    return names[: names.index("symbol")] if names else []


def rows_where(table: Table, **cells: object) -> list[Row]:
    """It makes only the rows that match, for a table can have millions."""
    found: Iterable[int] = range(len(next(iter(table.values()), ())))
    for name, cell in cells.items() if table else ():
        column = table[name]
        found = [at for at in found if column[at] == cell]
    return [{name: column[at] for name, column in table.items()} for at in found]


def cells_of(row: Row, *names: str) -> Row:
    """Those of these that it has. A live debrief has no seed, and only a comparison has a mode."""
    return {name: row[name] for name in names if name in row}


def conduct(
    variants: list[Variant],
    seeds: range,
    sweeper: Sweeper,
    wanted: Wanted,
    notices: list[str] | None = None,
) -> Tables:
    """Without the tape, only the first seed gives its orders and fills."""
    later = structs.replace(wanted, items=wanted.items and wanted.tape)
    plan = [(variant, seed) for variant in variants for seed in seeds]
    jobs = [
        Job(trial, (v.scenario, seed, v.code, wanted if seed == seeds[0] else later))
        for v, seed in plan
    ]
    outcomes = sweeper.run(jobs)
    if notices is not None and wanted.most_orders and any(o.get("abridged") for o in outcomes):
        notices.append(
            f"a run has over {wanted.most_orders:,} orders, so only those that filled are kept, "
            "and each account's last. A simulation of one mode keeps them all"
        )
    return gather(plan, outcomes)


def gather(plan: list[tuple[Variant, int]], outcomes: list[dict[str, Any]]) -> Tables:
    rows: defaultdict[str, list[Row]] = defaultdict(list)
    _fill_absences(plan, outcomes)
    tapes: defaultdict[str, Table] = defaultdict(dict)
    for (variant, seed), tables in zip(plan, outcomes, strict=True):
        labels = variant.labels | {"seed": seed}
        tables.pop("abridged", None)
        for name, own in tables.pop("tape", {}).items():
            if length := len(next(iter(own.values()), ())):
                for key, cells in ({k: [v] * length for k, v in labels.items()} | own).items():
                    tapes[name].setdefault(key, []).extend(cells)
        for name, own in tables.items():
            if clashes := [key for row in own[:100] for key in row if key in labels]:
                raise TickyardError(f"a bot's measure has the name of the setting {clashes[0]}")
            rows[name] += [labels | row for row in own]
    rows["summary"] = _summarise(list(plan[0][0].labels), rows["traders"] + rows["runs"])
    gathered = Tables(**{name: as_table(own) for name, own in rows.items()}, **tapes)
    split_at_horizon(vars(gathered))
    return gathered


def _fill_absences(plan: list[tuple[Variant, int]], outcomes: list[dict[str, list[Row]]]) -> None:
    """A mean over only the runs in which a bot reached a second symbol would be too large."""
    runs = [
        (variant, tables["traders"])
        for (variant, _), tables in zip(plan, outcomes, strict=True)
        if "traders" in tables
    ]
    met: defaultdict[int, dict[tuple[str, str], None]] = defaultdict(dict)
    for variant, rows in runs:
        met[id(variant)] |= {(row["symbol"], row["trader"]): None for row in rows}
    for variant, rows in runs:
        here = {(row["symbol"], row["trader"]) for row in rows}
        rows += [
            absent(*pair, variant.scenario.has_fees())
            for pair in met[id(variant)]
            if pair not in here
        ]


def _summarise(labels: list[str], rows: list[Row]) -> list[Row]:
    """Each mean with its interval, and its change from the first variant, seed by seed."""
    samples: defaultdict[tuple[str, str, str], dict[tuple[str, ...], dict[int, float]]]
    samples = defaultdict(dict)
    for row in rows:
        variant = tuple(row[label] for label in labels)
        for name, value in row.items():
            if name not in (*labels, "seed", "symbol", "trader"):
                key = (row["symbol"], row.get("trader", "all"), name)
                samples[key].setdefault(variant, {})[row["seed"]] = value
    summary = []
    for (symbol, trader, name), variants in samples.items():
        first = next(iter(variants.values()))
        for variant, by_seed in variants.items():
            level = estimate(list(by_seed.values()))
            row = dict(zip(labels, variant, strict=True))
            row |= {"symbol": symbol, "trader": trader}
            row |= {"measure": name, "mean": level.mean, "margin": level.margin, "runs": level.runs}
            if labels:
                change = estimate([v - first[seed] for seed, v in by_seed.items() if seed in first])
                row |= {"change": change.mean, "change_margin": change.margin}
            summary.append(row)
    return summary
