"""A user's request for runs: checks it, loads each variant, and conducts them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from math import prod
from pathlib import Path
from typing import Any, TypeAlias

from clients.bots import BUILT_IN
from clients.strategy import Strategy
from lab import ranking
from lab.experiment import Tables, Variant, as_table, conduct, rows_of
from lab.files.formats import of_frame
from lab.latency_cost import latency_cost, run_unlinked
from lab.measures.market import OF_MARKETS
from lab.ranking import Goal
from lab.replay.participant import CAVEAT, STRATEGY
from lab.results import Results
from lab.sweep import Sweeper, check_count
from lab.trial import Code, Wanted
from protocol.errors import TickyardError, unknown
from protocol.scenario import Scenario
from tickyard.scenarios.guests import Guests, find_bots
from tickyard.scenarios.idle_settings import check_reaches_a_bot, check_simulated
from tickyard.scenarios.loading import find_scenario, load_scenario
from tickyard.scenarios.nesting import DEEPEST, check_depth
from tickyard.scenarios.recorded import recorded_symbols

_OneBot: TypeAlias = str | Path | type[Strategy]
Bot: TypeAlias = _OneBot | Sequence[_OneBot] | None
Source: TypeAlias = str | Path | Mapping[str, Any]
MODES = ("cda", "fba", "ama")
_USUAL_RUNS = 20
_MOST_RUNS, _MOST_VARIANTS = 100_000, 5_000  # Every run's result stays in memory.
_MOST_ORDERS = 100_000  # Of one run in a comparison. A row takes over a kilobyte.


@dataclass
class Experiment:
    scenario: Source
    bot: Bot
    settings: Mapping[str, object]
    duration: str | None
    seed: int | None
    runs: int | None
    symbol: str | None = None
    venue: str | None = None
    description: str = ""
    caveat: str = ""
    has_detail: bool = True  # Whether anyone will read the trades, the quotes and the orders.
    latency_cost: bool | None = False  # None is wherever it can be had.
    takes_one_seat: bool = False  # Whether a bot without a symbol sits in the first market alone.
    measure: str | None = None
    best: str | None = None
    round: int | None = None
    seeds: range = field(default=range(0))
    bots: list[str] = field(default_factory=list)  # What the tables call the user's own.
    notices: list[str] = field(default_factory=list)

    def run(
        self,
        sweeper: Sweeper,
        modes: Sequence[str | None],
        sweep: Mapping[str, Sequence[object]] | None = None,
    ) -> Results:
        """With a `sweep`, even an empty one, it is a comparison, and keeps no trades or quotes."""
        variants = self.variants(modes, sweep)
        goals, labels = self._goals(variants), list(variants[0].labels)
        unlinked = self._without_links(variants, sweeper)
        wanted = Wanted(sweep is None and self.has_detail, self.bots, items=not sweep)
        if not wanted.tape:
            wanted.most_orders = _MOST_ORDERS if self.has_detail else 0
        if sweep and goals[0].trader is not None:
            wanted.traders = list(dict.fromkeys([*self.bots, goals[0].trader]))
        tables = conduct(variants, self.seeds, sweeper, wanted, self.notices)
        tables.latency_cost = latency_cost(labels, tables, unlinked)
        if goals:
            tables.ranking = ranking.rank(tables, labels, goals)
            ranked = (None, *tables.ranking.get("trader", ()))
            self.notices += [
                f"{goal.trader} recorded no {goal.measure}, so it is not ranked"
                for goal in goals
                if goal.trader not in ranked
            ]
        if sweep:
            self._try_afresh(tables, variants, goals[0], sweeper, wanted)
        return Results.of(tables, self.bots)

    def variants(
        self,
        modes: Sequence[str | None],
        sweep: Mapping[str, Sequence[object]] | None = None,
    ) -> list[Variant]:
        check_depth([self.scenario, self.settings, sweep], DEEPEST + 1)
        self.settings, sweep = _plain(self.settings), _plain(sweep)
        self.seed, self.runs = _plain(self.seed), _plain(self.runs)
        check_count("runs", self.runs, _MOST_RUNS)
        _check_grid({"modes": modes, **(sweep or {})}, self.runs or _USUAL_RUNS)
        if {"mode", "market.mode"} & set(sweep or {}):
            raise TickyardError("give the modes to compare as modes, not as a sweep")
        self._check_conflicts(sweep or {})
        guests, classes = self._guests()
        source = self._source(classes)
        variants = []
        for *values, mode in product(*(sweep or {}).values(), modes):
            swept = dict(zip(sweep or {}, values, strict=True))
            labels = {name: str(value) for name, value in {"mode": mode, **swept}.items()}
            scenario = self._load(source, mode and str(mode), swept, guests, classes)
            code = Code.of(scenario, classes)
            variants.append(Variant({} if sweep is None else labels, scenario, code))
        scenarios, has_mode = [variant.scenario for variant in variants], any(modes)
        check_simulated(self.settings, sweep or {}, scenarios, has_mode, bool(guests.strategies))
        self._check_room(scenario, bool(guests.strategies))
        for path in [path for path in sweep or {} if path.startswith("account.")]:
            others = variants[0].labels.items() - {(path, variants[0].labels[path])}
            check_reaches_a_bot(path, [v.scenario for v in variants if others <= v.labels.items()])
        first = next(each for each in (self.seed, scenario.seed, 1) if each is not None)
        runs = self.runs or _usual_runs(scenario)
        self.caveat = CAVEAT if recorded_symbols(scenario) else ""
        if not isinstance(first, int) or not 0 <= first <= 2**63 - runs:
            raise TickyardError("a seed must be from 0 to 2**63 - 1")
        self.description, self.seeds = scenario.description, range(first, first + runs)
        self.bots = _own_bots(scenario, len(guests.strategies))
        return variants

    def _goals(self, variants: list[Variant]) -> list[Goal]:
        """What to rank by: one goal for a sweep, or one for each of several bots."""
        swept, scenario = list(variants[0].labels)[1:], variants[0].scenario
        if not swept and len(self.bots) < 2:
            if self.measure is not None or self.best is not None:
                raise TickyardError("a measure ranks a sweep or several bots, and there is neither")
            return []
        kinds = list(dict.fromkeys(bot.kind for bot in scenario.bots))
        trader, _, measure = (self.measure or "").rpartition(".")
        if trader and not swept:
            raise TickyardError(f"every bot is ranked, so give the measure as {measure!r} alone")
        if trader and trader not in (*kinds, "market"):
            raise TickyardError(unknown("bot", trader, kinds, list_all=True))
        tuned = [kind for kind in kinds for path in swept if path.startswith(f"bot.{kind}.")]
        subjects = [*(kind for kind in tuned if kind in self.bots), *self.bots, *tuned, None]
        measure = measure or ("profit" if subjects[0] else "surplus")
        if not swept:
            subjects = list(self.bots)
        elif trader in kinds:
            subjects = [trader]
        elif trader or (measure in OF_MARKETS and not Goal(measure, subjects[0], False).is_ours()):
            subjects = [None]
        goals = [Goal.of(measure, each, self.best) for each in subjects[: 1 if swept else None]]
        if goals[0].trader is None and not goals[0].is_ours():
            whose = f"; for a bot's, give NAME.{measure}"
            raise TickyardError(unknown("measure of the market", measure, OF_MARKETS) + whose)
        return goals

    def _without_links(self, variants: list[Variant], sweeper: Sweeper) -> Tables:
        """These runs come first, so that any file which a bot writes is that of a true run."""
        can_tell = len(self.bots) == 1 and len(variants[0].labels) < 2
        if self.latency_cost and not can_tell:
            raise TickyardError("the cost of latency needs one bot of your own, and no sweep")
        if self.latency_cost is False or not can_tell:
            return Tables()
        tables = run_unlinked(variants, self.bots[0], self.seeds, sweeper)
        if failed := tables.failures.get("message"):
            why = failed[0].partition("\n")[0]
            self.notices.append(f"{len(failed)} runs with the links at zero failed. First, {why}")
        return tables

    def _try_afresh(
        self, tables: Tables, variants: list[Variant], goal: Goal, sweeper: Sweeper, wanted: Wanted
    ) -> None:
        labels = list(variants[0].labels)
        rows = [row for pair in ranking.finalists(tables.ranking) for row in pair]
        chosen = [v for v in variants if any(v.labels.items() <= row.items() for row in rows)]
        if chosen:
            seeds = range(self.seeds.stop, self.seeds.stop + len(self.seeds))
            fresh = conduct(chosen, seeds, sweeper, wanted)
            tables.best = ranking.checked(tables, fresh, labels, goal)
            tables.failures = as_table([*rows_of(tables.failures), *rows_of(fresh.failures)])

    def _check_conflicts(self, sweep: Mapping[str, object]) -> None:
        given = {*self.settings, *sweep}
        for clashes, what in [
            (self.duration and "sim.duration" in given, "a duration and sim.duration"),
            (self.seed is not None and "seed" in given, "a seed and the setting seed"),
            *((path in sweep, f"a value and a sweep of {path}") for path in self.settings),
        ]:
            if clashes:
                raise TickyardError(f"both {what} are given, and only one can take effect")
        if "seed" in sweep:
            raise TickyardError("every variant runs on the same seeds; for more, give more runs")

    def _check_room(self, scenario: Scenario, has_guests: bool) -> None:
        if scenario.rounds and self.round is None:
            raise TickyardError(
                f"a simulation plays one round, and the scenario has {len(scenario.rounds)}; "
                "choose with --round, or round= in Python"
            )
        if has_guests and scenario.room and scenario.room.hide_value:
            raise TickyardError(
                "room.hide_value needs a live exchange, and here your bot would see the value; "
                "to let it, give --set room.hide_value=false"
            )

    def _guests(self) -> tuple[Guests, dict[str, type[Strategy]]]:
        names: list[str] = []
        classes: dict[str, type[Strategy]] = {}
        given = self.bot if isinstance(self.bot, list | tuple) else [self.bot]
        for bot in given if self.bot is not None else ():
            if isinstance(bot, type) and issubclass(bot, Strategy):
                names.append(_named(bot, classes))
            elif isinstance(bot, str | Path):
                names += find_bots(str(bot))
            else:
                raise TickyardError(
                    "bot must be a subclass of Strategy, not an instance, or a file"
                )
        if not names and (self.symbol or self.venue):
            raise TickyardError("a symbol or a venue says where your bot trades, so give a bot too")
        return Guests(names, self.symbol, self.venue, self.takes_one_seat), classes

    def _source(self, classes: dict[str, type[Strategy]]) -> Path | dict[str, Any]:
        """In a dict, a bot's strategy may be a class."""
        if isinstance(self.scenario, str | Path):
            return find_scenario(str(self.scenario))
        if not isinstance(self.scenario, Mapping):
            kind = type(self.scenario).__name__
            raise TickyardError(f"a scenario is a name, a file or a dict, not a {kind}")
        table: dict[str, Any] = _plain(self.scenario)
        for bot in table["bot"] if isinstance(table.get("bot"), list) else ():
            given = bot.get("strategy") if isinstance(bot, dict) else None
            if isinstance(given, type) and issubclass(given, Strategy):
                bot["strategy"] = _named(given, classes)
        return table

    def _load(
        self,
        source: Path | dict[str, Any],
        mode: str | None,
        swept: Mapping[str, object],
        guests: Guests,
        classes: dict[str, type[Strategy]],
    ) -> Scenario:
        duration = {"sim.duration": self.duration} if self.duration else {}
        changes = {**duration, **self.settings, **swept}
        scenario = load_scenario(source, mode, changes, guests, classes, round=self.round)
        if not scenario.seats():
            shown = self.scenario if isinstance(source, Path) else "the scenario"
            raise TickyardError(f"{shown} has no [[bot]], so nothing would happen in it")
        return scenario


def _check_grid(grid: Mapping[str, Sequence[object]], runs: int) -> None:
    """Its size comes first, since a range can stand for more values than there is memory for."""
    for name, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Collection) or not values:
            raise TickyardError(f"{name} needs a list of values")
    count = prod(len(list(islice(values, _MOST_VARIANTS + 1))) for values in grid.values())
    if count > _MOST_VARIANTS:
        raise TickyardError(f"modes and sweeps may make at most {_MOST_VARIANTS:,} combinations")
    if count * runs > _MOST_RUNS:
        raise TickyardError(
            f"{count:,} combinations on {runs:,} seeds make {count * runs:,} runs, "
            f"and the limit is {_MOST_RUNS:,}"
        )
    for name, values in grid.items():
        if len(set(map(str, values))) < len(values):
            raise TickyardError(f"{name} has a value twice")


def _own_bots(scenario: Scenario, guests: int) -> list[str]:
    """Those that were given, or else the scenario's that a user wrote and that are no crowd."""
    if guests:
        return [bot.kind for bot in scenario.bots[-guests:]]
    written = (bot for bot in scenario.bots if bot.strategy not in (*BUILT_IN, STRATEGY))
    return list(dict.fromkeys(bot.kind for bot in written if bot.count == 1))


def _named(bot: type[Strategy], classes: dict[str, type[Strategy]]) -> str:
    """A class goes by a name that no file could have."""
    name = f"{len(classes)}:" + re.sub(r"^_+|[^\w]", "", bot.__name__, flags=re.ASCII)
    classes[name] = bot
    return name


def _plain(value: Any, key: object = "") -> Any:
    """The same, with numpy's numbers and arrays as Python's, and paths as text.

    Under a `key` that names a file, a frame stands for one. Elsewhere a pandas series is a list.
    """
    if isinstance(value, Mapping):
        return {name: _plain(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, key) for item in value]
    if isinstance(value, Path):
        return str(value)
    if str(key).lower().rpartition(".")[2] == "file" and (frame := of_frame(value)):
        return frame
    return value.tolist() if hasattr(value, "tolist") else value


def _usual_runs(scenario: Scenario) -> int:
    """A record is long, and is the same in every run."""
    if not recorded_symbols(scenario):
        return _USUAL_RUNS
    return 1 if all(bot.strategy == STRATEGY for bot in scenario.bots) else 3
