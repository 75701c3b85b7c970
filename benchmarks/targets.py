"""A measured figure beside its target, and the means of getting one."""

import gc
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import NamedTuple, TypeVar

K = TypeVar("K")


class Target(NamedTuple):
    name: str
    value: float
    least: float | None = None
    most: float | None = None
    unit: str = "x"

    @property
    def met(self) -> bool:
        above = self.least is None or self.value >= self.least
        return above and (self.most is None or self.value <= self.most)

    def __str__(self) -> str:
        bound = f"at least {self.least:g}" if self.most is None else f"at most {self.most:g}"
        verdict = "met" if self.met else "MISSED"
        return f"{self.name:<66}{self.value:9.2f} {self.unit:<3}{bound:<16}{verdict}"


def in_turns(runs: Mapping[K, Callable[[], float]], rounds: int) -> dict[K, list[float]]:
    """Each round runs everyone once, so that a slow spell of the machine falls on all alike."""
    results: dict[K, list[float]] = {who: [] for who in runs}
    for _ in range(rounds):
        for who, run in runs.items():
            gc.collect()
            results[who].append(run())
    return results


def median_ratio(above: Sequence[float], below: Sequence[float]) -> float:
    return median(one / other for one, other in zip(above, below, strict=True))


def percentile(values: Sequence[float], percent: float) -> float:
    return sorted(values)[min(len(values) - 1, int(len(values) * percent / 100))]


def require(holds: bool, problem: str) -> None:
    """A figure means nothing if the work behind it was wrong."""
    if not holds:
        raise SystemExit(f"wrong result: {problem}")
