"""`simulate` and `compare`, for Python and for the command line."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

from clients.strategy import Strategy
from lab.experiment import Results, Variant, conduct
from lab.replay.participant import CAVEAT, STRATEGY
from lab.sim.failure import RunFailed
from lab.sweep import Sweeper
from lab.trial import Code
from protocol.errors import TickyardError
from protocol.scenario import Scenario
from tickyard.scenarios.guests import Guests, find_bots
from tickyard.scenarios.idle_settings import check_reaches_a_bot, check_simulated
from tickyard.scenarios.loading import find_scenario, load_scenario
from tickyard.scenarios.recorded import recorded_symbols

_OneBot: TypeAlias = str | Path | type[Strategy]
Bot: TypeAlias = _OneBot | Sequence[_OneBot] | None
MODES = ("cda", "fba", "ama")
_log = logging.getLogger("tickyard")


@dataclass
class Experiment:
    scenario: str | Path
    bot: Bot
    settings: Mapping[str, object]
    duration: str | None
    seed: int | None
    runs: int | None
    symbol: str | None = None
    venue: str | None = None
    description: str = ""
    caveat: str = ""
    has_detail: bool = True  # Whether anyone will read the trades and the quotes.
    seeds: range = field(default=range(0))

    def run(
        self,
        sweeper: Sweeper,
        modes: Sequence[str | None],
        sweep: Mapping[str, Sequence[object]] | None = None,
    ) -> Results:
        """With a `sweep`, even an empty one, it is a comparison, and keeps no trades or quotes."""
        self.settings, sweep = _plain(self.settings), _plain(sweep)
        self.seed, self.runs = _plain(self.seed), _plain(self.runs)
        if any(count is not None and count < 1 for count in (self.runs, sweeper.workers)):
            raise TickyardError("runs and workers must be 1 or more")
        for name, values in {"modes": modes, **(sweep or {})}.items():
            if isinstance(values, str) or not values or len(set(map(str, values))) < len(values):
                raise TickyardError(f"{name} needs a list of values, with none twice")
        if {"mode", "market.mode"} & set(sweep or {}):
            raise TickyardError("give the modes to compare as modes, not as a sweep")
        self._check_conflicts(sweep or {})
        guests, classes = self._guests()
        variants = []
        for *values, mode in product(*(sweep or {}).values(), modes):
            swept = dict(zip(sweep or {}, values, strict=True))
            labels = {name: str(value) for name, value in {"mode": mode, **swept}.items()}
            scenario = self._load(None if mode is None else str(mode), swept, guests, classes)
            code = Code.of(scenario, classes)
            variants.append(Variant({} if sweep is None else labels, scenario, code))
        scenarios, has_mode = [variant.scenario for variant in variants], any(modes)
        check_simulated(self.settings, sweep or {}, scenarios, has_mode, bool(guests.strategies))
        for path in [path for path in sweep or {} if path.startswith("account.")]:
            others = variants[0].labels.items() - {(path, variants[0].labels[path])}
            check_reaches_a_bot(path, [v.scenario for v in variants if others <= v.labels.items()])
        first = next(each for each in (self.seed, scenario.seed, 1) if each is not None)
        runs = self.runs or _usual_runs(scenario)
        self.caveat = CAVEAT if recorded_symbols(scenario) else ""
        if not 0 <= first <= 2**63 - runs:
            raise TickyardError("a seed must be from 0 to 2**63 - 1")
        self.description, self.seeds = scenario.description, range(first, first + runs)
        return conduct(variants, self.seeds, sweeper, detail=sweep is None and self.has_detail)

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

    def _guests(self) -> tuple[Guests, dict[str, type[Strategy]]]:
        """A class goes by a name that no file could have."""
        names: list[str] = []
        classes: dict[str, type[Strategy]] = {}
        given = self.bot if isinstance(self.bot, list | tuple) else [self.bot]
        for bot in given if self.bot is not None else ():
            if isinstance(bot, type) and issubclass(bot, Strategy):
                name = re.sub(r"^_+|[^\w]", "", bot.__name__, flags=re.ASCII)
                names.append(f"{len(names)}:{name}")
                classes[names[-1]] = bot
            elif isinstance(bot, str | Path):
                names += find_bots(str(bot))
            else:
                raise TickyardError(
                    "bot must be a subclass of Strategy, not an instance, or a file"
                )
        if not names and (self.symbol or self.venue):
            raise TickyardError("a symbol or a venue says where your bot trades, so give a bot too")
        return Guests(names, self.symbol, self.venue), classes

    def _load(
        self,
        mode: str | None,
        swept: Mapping[str, object],
        guests: Guests,
        classes: dict[str, type[Strategy]],
    ) -> Scenario:
        duration = {"sim.duration": self.duration} if self.duration else {}
        changes = {**duration, **self.settings, **swept}
        scenario = load_scenario(find_scenario(str(self.scenario)), mode, changes, guests, classes)
        if not scenario.seats():
            raise TickyardError(f"{self.scenario} has no [[bot]], so nothing would happen in it")
        return scenario


def _plain(value: Any) -> Any:
    """The same, with numpy's numbers and arrays as Python's."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def _usual_runs(scenario: Scenario) -> int:
    """A record is long, and is the same in every run."""
    if not recorded_symbols(scenario):
        return 20
    return 1 if all(bot.strategy == STRATEGY for bot in scenario.bots) else 3


def simulate(
    scenario: str | Path = "sniping",
    *,
    bot: Bot = None,
    mode: str | None = None,
    settings: Mapping[str, object] | None = None,
    duration: str | None = None,
    seed: int | None = None,
    runs: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    symbol: str | None = None,
    venue: str | None = None,
) -> Results:
    """Runs a scenario in simulated time, once for each seed from `seed` on."""
    experiment = Experiment(scenario, bot, settings or {}, duration, seed, runs, symbol, venue)
    return _checked(experiment.run(Sweeper(workers, scheduler), [mode]))


def compare(
    scenario: str | Path = "sniping",
    *,
    bot: Bot = None,
    modes: Sequence[str] = MODES,
    sweep: Mapping[str, Sequence[object]] | None = None,
    settings: Mapping[str, object] | None = None,
    duration: str | None = None,
    seed: int | None = None,
    runs: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    symbol: str | None = None,
    venue: str | None = None,
) -> Results:
    """Runs a scenario under each mode and each value of the swept settings, on the same seeds."""
    experiment = Experiment(scenario, bot, settings or {}, duration, seed, runs, symbol, venue)
    return _checked(experiment.run(Sweeper(workers, scheduler), modes, sweep or {}))


def _checked(results: Results) -> Results:
    if messages := results.failures.get("message"):
        if not results.runs:
            raise RunFailed(messages[0])
        _log.warning("%d of the runs failed; see `failures`. First, %s", len(messages), messages[0])
    return results
