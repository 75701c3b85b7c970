"""What a bot's links cost it: the same seeds again, with its links at zero."""

from collections import defaultdict
from copy import deepcopy
from dataclasses import replace

from lab.experiment import Table, Tables, Variant, as_table, conduct, rows_of
from lab.measures.estimates import estimate
from lab.sweep import Sweeper
from lab.trial import Wanted
from protocol.settings.accounts import AccountTerms
from protocol.settings.delays import Latency


def run_unlinked(variants: list[Variant], trader: str, seeds: range, sweeper: Sweeper) -> Tables:
    """No tables, where the bot has no links to lose."""
    unlinked = []
    for variant in variants:
        scenario = deepcopy(variant.scenario)
        for bot in scenario.bots:
            if bot.kind == trader and isinstance(bot.account, AccountTerms):
                bot.account.latency = Latency()
        if scenario != variant.scenario:
            unlinked.append(variant._replace(scenario=scenario))
    if not unlinked:
        return Tables()
    return conduct(unlinked, seeds, replace(sweeper, is_quiet=True), Wanted(traders=[trader]))


def latency_cost(labels: list[str], actual: Tables, unlinked: Tables) -> Table:
    """For each mode, or else for each symbol in which the bot was started."""
    names = [*labels, "trader"] if labels else ["trader", "home"]
    slower, faster = (_profits(each, names) for each in (actual, unlinked))
    pairs: defaultdict[tuple[str, ...], list[tuple[float, float]]] = defaultdict(list)
    for (key, seed), profit in slower.items():
        if (key, seed) in faster:
            pairs[key].append((profit, faster[key, seed]))
    rows = []
    for key, runs in pairs.items():
        cost = estimate([without - linked for linked, without in runs])
        linked, without = (sum(each) / len(runs) for each in zip(*runs, strict=True))
        figures = {"profit": linked, "profit_at_zero": without, "cost": cost.mean}
        rows.append(dict(zip(names, key, strict=True)) | figures)
        rows[-1] |= {"margin": cost.margin, "runs": cost.runs}
    return as_table(rows)


def _profits(tables: Tables, names: list[str]) -> dict[tuple[tuple[str, ...], int], float]:
    profits: defaultdict[tuple[tuple[str, ...], int], float] = defaultdict(float)
    for row in rows_of(tables.debrief):
        profits[tuple(row[name] for name in names), row["seed"]] += row["profit"]
    return profits
