"""Which markets are run, and how often."""

from lab.studies.flash_crash.trial import TRADERS, Cell, Design, trial, verdicts_only
from lab.sweep import Job
from protocol.scenario import Scenario

NOISES, USUAL_NOISE = (0.05, 0.1, 0.25), 0.1
WIDTHS = {"as wide as the noise": 1.0, "half as wide": 0.5, "a quarter as wide": 0.25}
MIXES = [(a, b) for a in range(1, TRADERS) for b in range(1, TRADERS - a + 1)]
# Informed and uninformed traders: the thesis's three examples, and its worst case.
EXAMPLES, WORST = [(6, 2), (4, 4), (2, 6)], (1, 7)
CREDULOUS, CDA = Design(learning=False), Design()
LITERAL = Design(learning=False, rule="literal")
BATCHES = {size: Design(batch=size) for size in (2, 4, 6)}
NETWORKS = {name: Design(network=name) for name in ("cycle", "complete")}
FAKE = [CREDULOUS, CDA, *BATCHES.values(), *NETWORKS.values()]
REAL = {size: Design(batch=size, fake=False) for size in (1, 2, 4, 6)}
# Where the thesis finds learners misled.
MISLED_BY_BATCHES, MISLED_BY_NEIGHBOURS = (BATCHES[6], (1, 9)), (NETWORKS["complete"], (1, 1))
_CLAIMED = [
    *((design, WORST) for design in FAKE),
    *((CREDULOUS, mix) for mix in EXAMPLES),
    *((CDA, mix) for mix in EXAMPLES[::2]),
    MISLED_BY_BATCHES,
    MISLED_BY_NEIGHBOURS,
]


def cells(full: bool) -> dict[Cell, int]:
    """The runs of each cell. The thesis's 100 go where the differences are small."""
    noise = USUAL_NOISE
    if full:
        plotted = (CREDULOUS, CDA, BATCHES[6], NETWORKS["cycle"])
        plan = {Cell(design, *mix, noise): 3 for design in plotted for mix in MIXES}
        plan |= {Cell(CDA, *EXAMPLES[1], each): 10 for each in NOISES}
        for design, mix in _CLAIMED:
            is_close = mix == WORST and design in (CDA, *BATCHES.values())
            for width in WIDTHS.values():
                plan[Cell(design._replace(width=width), *mix, noise)] = 100 if is_close else 25
            for each in NOISES:
                plan[Cell(design, *mix, each)] = 100 if is_close or each == noise else 40
        plan |= {Cell(design, *WORST, noise): 25 for design in REAL.values()}
        return plan | {Cell(LITERAL, *EXAMPLES[2], noise): 25}
    corners = [(1, 1), (1, 4), (4, 1), (9, 1), (5, 5), (1, 9)]
    plan = {Cell(design, *mix, noise): 2 for design in (CREDULOUS, CDA) for mix in corners}
    plan |= {Cell(design, *mix, noise): 8 for design, mix in [*_CLAIMED, (CDA, EXAMPLES[1])]}
    plan |= {Cell(design, *WORST, noise): 20 for design in FAKE}
    plan |= {Cell(design, *WORST, noise): 3 for design in REAL.values()}
    return plan | {Cell(LITERAL, *EXAMPLES[2], noise): 3}


def jobs(base: Scenario, cell: Cell, runs: int, seed: int) -> list[Job]:
    seeds, mix = range(seed, seed + runs), (cell.informed, cell.uninformed)
    is_plotted = cell.design.width == 1 and cell.noise == USUAL_NOISE
    is_misled = (cell.design._replace(width=1.0), mix) in (MISLED_BY_BATCHES, MISLED_BY_NEIGHBOURS)
    if not cell.design.fake or (is_misled and not is_plotted):
        return [Job(verdicts_only, (base, cell, each)) for each in seeds]
    paths = cell.design.width == 1 and mix in [*EXAMPLES, WORST]
    return [Job(trial, (base, cell, each, paths)) for each in seeds]
