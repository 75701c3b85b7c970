"""`simulate` and `compare`"""

import logging
from collections.abc import Mapping, Sequence
from typing import Literal

from lab.results import Results
from lab.sim.failure import RunFailed
from lab.sweep import Sweeper
from tickyard._experiment import MODES, Bot, Experiment, Source

_log = logging.getLogger("tickyard")


def simulate(
    scenario: Source = "sniping",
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
    latency_cost: bool = False,
    round: int | None = None,
) -> Results:
    """Runs a scenario in simulated time, once for each seed from `seed` on."""
    experiment = Experiment(scenario, bot, settings or {}, duration, seed, runs, symbol, venue)
    experiment.latency_cost, experiment.round = latency_cost, round
    return _checked(experiment.run(Sweeper(workers, scheduler), [mode]), experiment)


def compare(
    scenario: Source = "sniping",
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
    latency_cost: bool = False,
    round: int | None = None,
    measure: str | None = None,
    best: Literal["highest", "lowest"] | None = None,
) -> Results:
    """Runs a scenario under each mode and each value of the swept settings, on the same seeds."""
    experiment = Experiment(scenario, bot, settings or {}, duration, seed, runs, symbol, venue)
    experiment.latency_cost, experiment.measure, experiment.best = latency_cost, measure, best
    experiment.round = round
    return _checked(experiment.run(Sweeper(workers, scheduler), modes, sweep or {}), experiment)


def _checked(results: Results, experiment: Experiment) -> Results:
    for notice in experiment.notices if results.runs else ():
        _log.warning("notice: %s", notice)
    if messages := results.failures.get("message"):
        if not results.runs:
            raise RunFailed(messages[0])
        _log.warning("%d of the runs failed; see `failures`. First, %s", len(messages), messages[0])
    return results
