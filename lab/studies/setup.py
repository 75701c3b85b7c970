"""What a study is given to work with."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lab.measures.market import Row
from lab.report.page import Report
from lab.studies import STUDIES
from lab.sweep import Job, Sweeper
from protocol.errors import TickyardError, unknown
from protocol.scenario import Scenario

K = TypeVar("K", bound=Hashable)


class Runs:
    """The results of one setting, in the order of their seeds."""

    def __init__(self, results: list[Row], first_seed: int) -> None:
        self.results = results
        self._first_seed = first_seed

    def __getitem__(self, measure: str) -> NDArray[Any]:
        return np.array([result[measure] for result in self.results], dtype=float)

    def rows(self, **labels: object) -> Iterator[Row]:
        """For a CSV file, so without paths and other lists."""
        for seed, result in enumerate(self.results, self._first_seed):
            plain = {k: v for k, v in result.items() if not isinstance(v, list | dict)}
            yield labels | {"seed": seed} | plain


@dataclass
class Setup:
    load: Callable[[str, Mapping[str, object]], Scenario]  # A built-in scenario, with changes.
    sweeper: Sweeper
    full: bool = False
    seed: int = 1
    most_runs: int | None = None  # Of any one setting.

    def gather(self, plan: Mapping[K, list[Job]]) -> dict[K, Runs]:
        plan = {key: jobs[: self.most_runs] for key, jobs in plan.items()}
        results = iter(self.sweeper.run([job for jobs in plan.values() for job in jobs]))
        return {
            key: Runs(list(islice(results, len(jobs))), self.seed) for key, jobs in plan.items()
        }

    def repeat(self, short: int, full: int, task: Callable[..., Row], *given: object) -> list[Job]:
        """`task` is called with what is given, and then a seed."""
        return [Job(task, (*given, self.seed + n)) for n in range(full if self.full else short)]


def conduct(name: str, setup: Setup) -> Report:
    if name not in STUDIES:
        raise TickyardError(unknown("study", name, STUDIES, list_all=True))
    report: Report = import_module(STUDIES[name], __package__).conduct(setup)
    report.facts = {"study": name, "full": setup.full, "seed": setup.seed}
    return report
