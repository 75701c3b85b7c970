"""The runs, and the choices that the thesis leaves open."""

from lab.report.page import Report
from lab.studies.flash_crash import plan
from lab.studies.flash_crash.claims import add_claims
from lab.studies.flash_crash.data import Data
from lab.studies.flash_crash.figures import add_figures
from lab.studies.flash_crash.trial import Cell, crash_in_mid_batch
from lab.studies.setup import Setup


def conduct(setup: Setup) -> Report:
    base = setup.load("flash-crash", {})
    cells = plan.cells(setup.full).items()
    data = Data(setup.gather({c: plan.jobs(base, c, runs, setup.seed) for c, runs in cells}))
    cell = Cell(plan.BATCHES[6], *plan.WORST, plan.USUAL_NOISE)
    jobs = setup.repeat(20, 100, crash_in_mid_batch, base, cell)
    data.mid_batch = setup.gather({cell: jobs})[cell]["crash"]
    report = Report(
        "Flash crashes from a fake shock (Sun 2023)",
        "Ten traders take 1,500 turns with a Bayesian maker. At turn 500, or with the next batch, "
        "a rumour says that the price is 19, not 20. A mix such as 2:6 counts informed and "
        "uninformed traders, and the rest trade at random. A claim that names no mix is of 1:7. "
        "Taken as written, the maker's posterior collapses in the calm turns, and the thesis does "
        "not say how it avoided that. So after each update this maker keeps the posterior's mean, "
        "and resets its shape to a normal. Every verdict rests on that assumption. The normal is "
        "as wide as the signals' noise, and --full tests each claim again with a half and a "
        "quarter of that width. Designs are compared by the thesis's own t-test, for independent "
        "samples. There were "
        f"{len(data.mid_batch) + sum(len(own.results) for own in data.runs.values()):,} runs.",
    )
    report.data(
        "runs",
        (
            row
            for cell, own in data.runs.items()
            for row in own.rows(
                **cell.design._asdict(),
                informed=cell.informed,
                uninformed=cell.uninformed,
                noise=cell.noise,
            )
        ),
    )
    add_claims(report, data)
    add_figures(report, data)
    return report
