"""Variants of a scenario on the same seeds, gathered into tables."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from lab.measures.estimates import estimate
from lab.measures.market import Row, absent
from lab.sweep import Job, Sweeper
from lab.trial import Code, trial
from protocol.scenario import Scenario

Table: TypeAlias = dict[str, list[Any]]


class Variant(NamedTuple):
    labels: dict[str, str]  # What sets it apart: its mode, and the value of each swept setting.
    scenario: Scenario
    code: Code


@dataclass(repr=False)
class Results:
    """Each table is a dict of equally long lists, which pandas and polars take as it is."""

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

    def __repr__(self) -> str:
        sizes = (
            f"{name}: {len(rows_of(table))} rows" for name, table in vars(self).items() if table
        )
        return f"<Results {', '.join(sizes)}>"


def as_table(rows: Iterable[Row]) -> Table:
    listed = list(rows)
    names = dict.fromkeys(name for row in listed for name in row)
    return {name: [row.get(name) for row in listed] for name in names}


def rows_of(table: Table) -> list[Row]:
    return [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]


def conduct(variants: list[Variant], seeds: range, sweeper: Sweeper, detail: bool) -> Results:
    plan = [(variant, seed) for variant in variants for seed in seeds]
    outcomes = sweeper.run([Job(trial, (v.scenario, seed, v.code, detail)) for v, seed in plan])
    rows: defaultdict[str, list[Row]] = defaultdict(list)
    _fill_absences(plan, outcomes)
    tapes: defaultdict[str, Table] = defaultdict(dict)
    for (variant, seed), tables in zip(plan, outcomes, strict=True):
        labels = variant.labels | {"seed": seed}
        for name, own in tables.pop("tape", {}).items():
            if length := len(own["ts_us"]):
                for key, cells in ({k: [v] * length for k, v in labels.items()} | own).items():
                    tapes[name].setdefault(key, []).extend(cells)
        for name, own in tables.items():
            rows[name] += [labels | row for row in own]
    rows["summary"] = _summarise(list(variants[0].labels), rows["traders"] + rows["runs"])
    return Results(**{name: as_table(own) for name, own in rows.items()}, **tapes)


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
