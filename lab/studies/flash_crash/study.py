"""The runs, and the choices that the thesis leaves open."""

from lab.report.page import Report
from lab.studies.flash_crash import plan
from lab.studies.flash_crash.claims import add_claims
from lab.studies.flash_crash.data import Data
from lab.studies.flash_crash.figures import add_figures
from lab.studies.setup import Setup


def conduct(setup: Setup) -> Report:
    base = setup.load("flash-crash", {})
    cells = plan.cells(setup.full).items()
    data = Data(setup.gather({c: plan.jobs(base, {c: runs}, setup.seed) for c, runs in cells}))
    report = Report(
        "Flash crashes from a fake shock (Sun 2023)",
        "Ten traders take 1,500 turns with a Bayesian maker. At turn 500 a rumour says that the "
        "price is 19, not 20. A mix such as 2:6 counts informed and uninformed traders, and the "
        "rest trade at random. A claim that names no mix is of 1:7. Taken as written, the maker's "
        "posterior collapses in the calm turns, and the thesis does not say how it avoided that. "
        "So after each update this maker keeps the posterior's mean, and resets its shape to a "
        "normal as wide as the signals' noise. The first claim tests the rule as written. There "
        f"were {sum(len(own.results) for own in data.runs.values()):,} runs.",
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
