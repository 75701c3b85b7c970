"""Which markets are run, and how often."""

from lab.studies.flash_crash.trial import TRADERS, Cell, Design, trial
from lab.sweep import Job
from protocol.scenario import Scenario

NOISES = (0.05, 0.1, 0.25)
MIXES = [(a, b) for a in range(1, TRADERS) for b in range(1, TRADERS - a + 1)]
# Informed and uninformed traders: the thesis's three examples, and its worst case.
EXAMPLES, WORST = [(6, 2), (4, 4), (2, 6)], (1, 7)
CREDULOUS, CDA = Design(learning=False), Design()
LITERAL = Design(learning=False, rule="literal")
BATCHES = {size: Design(batch=size) for size in (2, 4, 6)}
NETWORKS = {name: Design(network=name) for name in ("cycle", "complete")}
FAKE = [CREDULOUS, CDA, *BATCHES.values(), *NETWORKS.values()]
REAL = {size: Design(batch=size, fake=False) for size in (1, 2, 4, 6)}


def cells(full: bool) -> dict[Cell, int]:
    """The runs of each cell. The short study has one noise, a coarse grid and fewer designs."""
    if full:
        designs = [*FAKE, *REAL.values()]
        plan = {Cell(d, *mix, noise): 100 for d in designs for noise in NOISES for mix in MIXES}
        return plan | {Cell(LITERAL, *EXAMPLES[2], 0.1): 100}
    corners = [(1, 1), (1, 4), (4, 1), (9, 1), (5, 5), (1, 9)]
    plan = {Cell(design, *mix, 0.1): 3 for design in (CREDULOUS, CDA) for mix in corners}
    plan |= {Cell(design, *mix, 0.1): 10 for design in (CREDULOUS, CDA) for mix in EXAMPLES}
    plan |= {Cell(design, *WORST, 0.1): 28 for design in FAKE}
    plan |= {Cell(design, *WORST, 0.1): 6 for design in REAL.values()}
    return plan | {Cell(LITERAL, *EXAMPLES[2], 0.1): 4, Cell(NETWORKS["complete"], 1, 1, 0.1): 10}


def jobs(base: Scenario, plan: dict[Cell, int], seed: int) -> list[Job]:
    shown = [*EXAMPLES, WORST]
    return [
        Job(trial, (base, cell, seed + number, (cell.informed, cell.uninformed) in shown))
        for cell, runs in plan.items()
        for number in range(runs)
    ]
