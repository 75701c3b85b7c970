"""The runs of every cell, and the measures that take more than one cell or one run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lab.measures.estimates import estimate
from lab.studies.flash_crash.plan import CREDULOUS, WORST
from lab.studies.flash_crash.trial import TRADERS, Cell, Design
from lab.studies.setup import Runs

Measure = Callable[[Cell], float]


class Data:
    def __init__(self, runs: dict[Cell, Runs]) -> None:
        self.runs = runs
        self.mid_batch: NDArray[Any] = np.array([])  # Crashes where the shock falls inside a batch.
        self.noises = sorted({cell.noise for cell in runs})

    def cells(self, design: Design, noise: float) -> list[Cell]:
        return [cell for cell in self.runs if cell.design == design and cell.noise == noise]

    def of(self, design: Design, mix: tuple[int, int], noise: float, name: str) -> NDArray[Any]:
        return self.runs[Cell(design, *mix, noise)][name]

    def mean(self, name: str) -> Measure:
        return lambda cell: estimate(self.runs[cell][name]).mean

    def grid(
        self, design: Design, noise: float, measure: Measure
    ) -> dict[tuple[int, int, int], float]:
        return {
            (c.informed, c.uninformed, TRADERS - c.informed - c.uninformed): measure(c)
            for c in self.cells(design, noise)
        }

    def found_fake(self, cell: Cell) -> NDArray[Any]:
        """The share of each run's learners who conclude that the shock was fake."""
        shares: NDArray[Any] = self.runs[cell]["found_fake"] / cell.uninformed
        return shares

    def cut_pct(self, design: Design, noise: float) -> NDArray[Any]:
        """For each seed, how much smaller the crash is than under cda, in % of cda's mean."""
        own, cda = (self.of(d, WORST, noise, "crash") for d in (design, design._replace(batch=1)))
        cuts: NDArray[Any] = 100 * (cda - own) / cda.mean()
        return cuts

    def advantage(self, cell: Cell) -> float:
        """The area between the two profit curves, as a share of that without learning."""
        gap = self.mean("profit_gap")
        return gap(cell) / gap(cell._replace(design=CREDULOUS))

    def variability(self, cell: Cell) -> float:
        """The mean coefficient of variation within runs, over that between them (3.36)."""
        prices = self.runs[cell]["samples"]
        within, between = (
            (prices.std(axis=n, ddof=1) / prices.mean(axis=n)).mean() for n in (1, 0)
        )
        return float(within / between)

    def speed(self, turns: str) -> Measure:
        return lambda cell: self.mean("crash")(cell) / max(1, self.mean(turns)(cell))
