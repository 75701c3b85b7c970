"""What chapters 4 to 7 conclude. A claim that names no mix is of 1 informed to 7 uninformed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lab.measures import statistics as s
from lab.report.page import Report
from lab.studies.flash_crash.data import Data
from lab.studies.flash_crash.plan import BATCHES, CDA, CREDULOUS, EXAMPLES, LITERAL, NETWORKS, WORST
from lab.studies.flash_crash.trial import BEFORE, Cell, Design

Test = Callable[[NDArray[Any], NDArray[Any]], s.Verdict]
_CUTS_PCT = {0.05: 40.63, 0.1: 35.60, 0.25: 21.37}


class _Judge:
    def __init__(self, report: Report, data: Data) -> None:
        self.report, self.data = report, data

    def at_each_noise(self, name: str, paper: str, test: Callable[[float], s.Verdict]) -> None:
        verdicts = {f"noise {noise}": test(noise) for noise in self.data.noises}
        only, *others = verdicts.values()
        self.report.claim(name, paper, s.each_of(verdicts) if others else only)

    def designs(
        self, name: str, paper: str, test: Test, measure: str, a: Design, b: Design
    ) -> None:
        of = self.data.of
        self.at_each_noise(
            name, paper, lambda n: test(of(a, WORST, n, measure), of(b, WORST, n, measure))
        )

    def mixes(
        self,
        name: str,
        paper: str,
        measure: str,
        design: Design,
        more: tuple[int, int],
        *less: tuple[int, int],
    ) -> None:
        def test(noise: float) -> s.Verdict:
            own = self.data.of(design, more, noise, measure)
            found = [s.greater(own, self.data.of(design, mix, noise, measure)) for mix in less]
            return min(found, key=lambda verdict: verdict.holds)

        self.at_each_noise(name, paper, test)

    def found_fake(self, design: Design, mix: tuple[int, int], noise: float) -> NDArray[Any]:
        percents: NDArray[Any] = 100 * self.data.found_fake(Cell(design, *mix, noise))
        return percents


def add_claims(report: Report, data: Data) -> None:
    judge = _Judge(report, data)
    for chapter in (_credulous, _learning, _batches, _networks):
        chapter(judge, data)


def _credulous(judge: _Judge, data: Data) -> None:
    informed, balanced, uninformed = EXAMPLES
    literal = s.above(data.of(LITERAL, uninformed, 0.1, "crash"), 0.5)
    judge.report.claim(
        "The maker's rule as written lets the price fall by over 0.5 at 2:6", "it crashes", literal
    )
    judge.mixes(
        "Without learning, the price settles lower at 2:6 than at 4:4",
        "lower",
        "settled",
        CREDULOUS,
        balanced,
        uninformed,
    )
    judge.mixes(
        "It settles lower at 4:4 than at 6:2", "lower", "settled", CREDULOUS, informed, balanced
    )
    judge.at_each_noise(
        "An informed trader earns more than an uninformed one, at the true price",
        "the spoofer profits",
        lambda n: s.greater(
            *(data.of(CREDULOUS, uninformed, n, f"profit_{k}") for k in ("informed", "uninformed"))
        ),
    )
    judge.at_each_noise(
        "The spread after the crash is over 1% wider at 4:4 than at 2:6",
        "widest when balanced",
        lambda n: s.greater(
            data.of(CREDULOUS, balanced, n, "spread_after"),
            1.01 * data.of(CREDULOUS, uninformed, n, "spread_after"),
        ),
    )
    judge.at_each_noise(
        "Adverse selection outweighs order processing in the spread",
        "it dominates",
        lambda n: s.greater(
            *(data.of(CREDULOUS, balanced, n, f"{k}_before") for k in ("selection", "processing"))
        ),
    )
    judge.mixes(
        "The runs test rejects most often in the balanced market, at window 25",
        "it is least steady",
        "unsteady_25",
        CREDULOUS,
        balanced,
        informed,
        uninformed,
    )


def _learning(judge: _Judge, data: Data) -> None:
    informed, _, uninformed = EXAMPLES
    judge.at_each_noise(
        "With learning, the price at 2:6 settles within 0.05 of 20",
        "it recovers fully",
        lambda n: s.below(abs(data.of(CDA, uninformed, n, "settled") - BEFORE), 0.05),
    )
    judge.at_each_noise(
        "Over 90% of learners at 2:6 find the shock fake",
        "almost 100%",
        lambda n: s.above(judge.found_fake(CDA, uninformed, n), 90),
    )
    judge.designs("Learning makes the crash smaller", "smaller", s.smaller, "crash", CDA, CREDULOUS)
    judge.designs(
        "Learning cuts the uninformed traders' loss, at the true price",
        "d < -1",
        s.greater,
        "profit_uninformed",
        CDA,
        CREDULOUS,
    )
    judge.mixes(
        "The crash is larger at 2:6 than at 6:2", "larger", "crash", CDA, uninformed, informed
    )
    judge.at_each_noise(
        "Recovery takes more turns than the crash",
        "it is slower",
        lambda n: s.greater(*(data.of(CDA, WORST, n, f"{k}_turns") for k in ("recovery", "crash"))),
    )


def _batches(judge: _Judge, data: Data) -> None:
    judge.designs(
        "Batches of 2 leave the crash as it is",
        "no clear difference",
        s.alike,
        "crash",
        BATCHES[2],
        CDA,
    )
    for size in (4, 6):
        judge.designs(
            f"Batches of {size} make the crash smaller",
            "smaller",
            s.smaller,
            "crash",
            BATCHES[size],
            CDA,
        )

    def cut(noise: float) -> s.Verdict:
        batch, cda = (data.of(design, WORST, noise, "crash") for design in (BATCHES[6], CDA))
        fits = s.alike(batch, cda * (1 - _CUTS_PCT[noise] / 100)).holds
        return s.Verdict(f"{s.estimate(100 * (cda - batch) / cda.mean())}%", fits)

    judge.at_each_noise(
        "Batches of 6 cut it by as much as the thesis says", "41%, 36% and 21%, by noise", cut
    )
    judge.designs(
        "Batches of 6 lower the informed trader's profit, at the last price",
        "to almost nothing",
        s.smaller,
        "profit_at_last_informed",
        BATCHES[6],
        CDA,
    )
    judge.at_each_noise(
        "With batches of 6, under 90% of learners find the shock fake",
        "down to 60% with few random traders",
        lambda n: s.below(judge.found_fake(BATCHES[6], WORST, n), 90),
    )


def _networks(judge: _Judge, data: Data) -> None:
    cycle, complete = NETWORKS.values()
    judge.designs(
        "A cycle network makes the crash smaller", "smaller", s.smaller, "crash", cycle, CDA
    )
    judge.designs(
        "A complete network makes it smaller still", "smaller", s.smaller, "crash", complete, cycle
    )
    judge.designs(
        "A cycle network cuts the uninformed traders' loss",
        "it does",
        s.greater,
        "profit_uninformed",
        cycle,
        CDA,
    )
    judge.designs(
        "Inference is fastest in the complete network",
        "fastest",
        s.smaller,
        "inference_turns",
        complete,
        cycle,
    )
    judge.at_each_noise(
        "In the complete network at 1:1, under 90% of learners find the shock fake",
        "about 75%",
        lambda n: s.below(judge.found_fake(complete, (1, 1), n), 90),
    )

    def seats(noise: float, column: int) -> list[NDArray[Any]]:
        """Each run's mean for learners beside the informed trader, and for the rest."""
        results = data.runs[Cell(cycle, *WORST, noise)].results
        return [
            np.array(
                [
                    s.estimate([x[column] for x in r["seats"] if x[0] == beside]).mean
                    for r in results
                ]
            )
            for beside in (True, False)
        ]

    judge.at_each_noise(
        "In a cycle, a learner beside the informed trader decides in fewer turns",
        "sooner",
        lambda n: s.smaller(*seats(n, 2)),
    )
    judge.at_each_noise(
        "That learner earns more, at the last price", "more", lambda n: s.greater(*seats(n, 1))
    )
