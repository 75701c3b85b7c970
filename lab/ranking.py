"""Ranks a sweep's settings, or several bots, by one measure, and tries the best on fresh seeds."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import zip_longest
from math import fsum, nan
from typing import NamedTuple, TypeAlias

from lab.debrief.horizon import split_at_horizon
from lab.debrief.profit import PARTS
from lab.experiment import Table, Tables, as_table, rows_of
from lab.measures.estimates import Estimate, estimate
from lab.measures.market import OF_MARKETS, OF_TRADERS, Row, mean
from protocol.errors import TickyardError, unknown

BySeed: TypeAlias = dict[int, float]
OF_DEBRIEFS = (*PARTS, "drawdown", "races_lost")
_AVERAGED = ("spread", "execution_ms", "volatility_bp", "crash_depth_pct")
_BEST_LOW = (*_AVERAGED, "forced_volume", "rejections", "fees", "drawdown", "races_lost")


class Goal(NamedTuple):
    measure: str
    trader: str | None  # None for a measure of the market.
    is_lowest: bool

    @classmethod
    def of(cls, measure: str, trader: str | None, best: str | None) -> "Goal":
        if best not in (None, "highest", "lowest"):
            raise TickyardError(f"the best is the highest or the lowest, not {best!r}")
        return cls(measure, trader, best == "lowest" if best else measure in _BEST_LOW)

    def __str__(self) -> str:
        return " ".join(filter(None, [self.trader, self.measure.replace("_", " ")]))

    def is_ours(self) -> bool:
        return self.measure in ((*OF_TRADERS, *OF_DEBRIEFS) if self.trader else OF_MARKETS)


def scores(tables: Tables, labels: Sequence[str], goal: Goal) -> dict[tuple[str, ...], BySeed]:
    """For each variant. Amounts are summed over the symbols, and other measures averaged.

    A drawdown is that of the worst copy of the bot, as in its debrief.
    """
    table = tables.runs if goal.trader is None else tables.traders
    table = tables.debrief if goal.trader and goal.measure in OF_DEBRIEFS else table
    cells: defaultdict[tuple[str, ...], defaultdict[int, list[float]]]
    cells = defaultdict(lambda: defaultdict(list))
    for row in rows_of(table):
        if row.get("trader") == goal.trader and (value := row.get(goal.measure)) is not None:
            cells[tuple(row[label] for label in labels)][row["seed"]].append(value)
    is_summed = goal.is_ours() and goal.measure not in _AVERAGED
    combine: Callable[[list[float]], float] = fsum if is_summed else mean
    if goal.measure == "drawdown":
        combine = max
    return {
        variant: {seed: combine(values) for seed, values in by_seed.items()}
        for variant, by_seed in cells.items()
    }


def rank(tables: Tables, labels: Sequence[str], goals: Sequence[Goal]) -> Table:
    """Within each mode, with the lead of each over the next, paired by seed."""
    modes: defaultdict[str | None, list[tuple[Row, BySeed]]] = defaultdict(list)
    for goal in goals:
        for variant, by_seed in scores(tables, labels, goal).items():
            row = dict(zip(labels, variant, strict=True))
            whose = {"trader": goal.trader or "all", "measure": goal.measure}
            modes[row.get("mode")].append((row | whose, by_seed))
    if tables.runs and not modes:
        known = [*tables.traders, *OF_DEBRIEFS] if goals[0].trader else list(tables.runs)
        known += OF_MARKETS if labels[1:] else ()
        keys = (*labels, "seed", "symbol", "trader")
        known = [name for name in dict.fromkeys(known) if name not in keys]
        raise TickyardError(unknown("measure", goals[0].measure, known, list_all=True))
    sign, rows = -1 if goals[0].is_lowest else 1, []
    for entries in modes.values():
        levels = [(estimate(list(by_seed.values())), row, by_seed) for row, by_seed in entries]
        levels.sort(key=lambda each: -sign * each[0].mean if each[0].runs else float("inf"))
        for place, (own, following) in enumerate(zip_longest(levels, levels[1:]), 1):
            level, row, by_seed = own
            ahead = _lead(by_seed, following[2] if following else {}, sign)
            rows.append(row | {"rank": place, "mean": level.mean, "margin": level.margin})
            rows[-1] |= {"runs": level.runs, "lead": ahead.mean, "lead_margin": ahead.margin}
    return as_table(rows)


def finalists(ranking: Table) -> list[list[Row]]:
    """The first two of each mode in which the setting makes any difference."""
    modes: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows_of(ranking):
        if row["runs"]:
            modes[row["mode"]].append(row)
    return [rows[:2] for rows in modes.values() if rows[0]["mean"] != rows[-1]["mean"]]


def checked(tables: Tables, fresh: Tables, labels: Sequence[str], goal: Goal) -> Table:
    """The best of many is in part the luckiest. On seeds that did not choose it, it has no luck."""
    split_at_horizon(vars(fresh), tables.debrief)
    again, rows = scores(fresh, labels, goal), []
    for pair in finalists(tables.ranking):
        first, second = (again.get(tuple(row[label] for label in labels), {}) for row in pair)
        level = estimate(list(first.values()))
        ahead = _lead(first, second, -1 if goal.is_lowest else 1)
        rows.append(
            {name: pair[0][name] for name in (*labels, "trader", "measure", "mean", "margin")}
            | {"fresh_mean": level.mean, "fresh_margin": level.margin}
            | {"runner_up": setting_of(pair[1], labels)}
            | {"fresh_lead": ahead.mean, "fresh_lead_margin": ahead.margin}
            | {"confirmed": bool(ahead.mean > ahead.margin)}
        )
    return as_table(rows)


def setting_of(row: Row, labels: Sequence[str]) -> str:
    return ", ".join(f"{label} = {row[label]}" for label in labels if label != "mode")


def _lead(one: BySeed, other: BySeed, sign: int) -> Estimate:
    gaps = [sign * (value - other[seed]) for seed, value in one.items() if seed in other]
    return estimate(gaps or [nan])
