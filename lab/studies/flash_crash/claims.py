"""What chapters 4 to 7 conclude. A claim that names no mix is of 1 informed to 7 uninformed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lab.measures import statistics as s
from lab.measures.estimates import estimate
from lab.report.page import Report
from lab.studies.flash_crash import plan
from lab.studies.flash_crash.data import Data
from lab.studies.flash_crash.plan import BATCHES, CDA, CREDULOUS, EXAMPLES, NETWORKS, WORST
from lab.studies.flash_crash.trial import BEFORE, Cell, Design

_CUTS_PCT = {0.05: 40.63, 0.1: 35.60, 0.25: 21.37}
_MOSTLY_INFORMED, _BALANCED, _MOSTLY_UNINFORMED = EXAMPLES


class _Case(NamedTuple):
    """The runs at one noise, with one width of the maker's belief."""

    data: Data
    noise: float
    width: float

    def cell(self, design: Design, mix: tuple[int, int] = WORST) -> Cell:
        return Cell(design._replace(width=self.width), *mix, self.noise)

    def of(self, design: Design, name: str, mix: tuple[int, int] = WORST) -> NDArray[Any]:
        return self.data.runs[self.cell(design, mix)][name]

    def found_fake_pct(self, design: Design, mix: tuple[int, int]) -> NDArray[Any]:
        percents: NDArray[Any] = 100 * self.data.found_fake(self.cell(design, mix))
        return percents


Test = Callable[[_Case], s.Verdict]


def _by_width(data: Data, test: Test) -> dict[str, s.Verdict]:
    """Under one width, a claim holds only if it does at every noise that was run."""
    readings = {}
    for name, width in plan.WIDTHS.items():
        cases = [_Case(data, noise, width) for noise in sorted(data.noises, key=_from_usual)]
        found = {f"noise {c.noise}": test(c) for c in cases if c.cell(CDA) in data.runs}
        if found:
            readings[name] = s.each_of(found) if len(found) > 1 else next(iter(found.values()))
    return readings


def _from_usual(noise: float) -> float:
    return abs(noise - plan.USUAL_NOISE)


def _larger(name: str, one: Design, other: Design) -> Test:
    return lambda case: s.apart(case.of(one, name), case.of(other, name))


def _most_at(name: str, design: Design, mix: tuple[int, int], sign: int = 1) -> Test:
    def test(case: _Case) -> s.Verdict:
        own, compare = case.of(design, name, mix), s.greater if sign > 0 else s.smaller
        found = [compare(own, case.of(design, name, other)) for other in EXAMPLES if other != mix]
        return min(found, key=lambda verdict: verdict.holds)

    return test


def add_claims(report: Report, data: Data) -> None:
    for name, paper, test in (*_credulous(), *_learning(), *_batches(), *_networks()):
        report.claim(name, paper, s.depending(_by_width(data, test)))
    _two_crash_sizes(report, data)
    _spreads(report, _Case(data, plan.USUAL_NOISE, 1.0))
    cda = data.of(CDA, WORST, plan.USUAL_NOISE, "crash")
    report.question(
        "Is the crash larger under cda than in batches of 6 if the rumour comes inside a batch?",
        s.apart(cda, data.mid_batch),
    )
    literal = data.of(plan.LITERAL, _MOSTLY_UNINFORMED, plan.USUAL_NOISE, "crash")
    report.question(
        "Does the maker's rule, as written, let the price fall by over 0.5 at 2:6?",
        s.above(literal, 0.5),
    )


def _credulous() -> list[tuple[str, str, Test]]:
    def settles(case: _Case) -> s.Verdict:
        high, middle, low = (case.of(CREDULOUS, "settled", mix) for mix in EXAMPLES)
        prices = ", ".join(str(estimate(each)) for each in (high, middle, low))
        return s.Verdict(prices, s.greater(high, middle).holds and s.greater(middle, low).holds)

    def profits(case: _Case) -> s.Verdict:
        names = ("profit_informed", "profit_uninformed")
        return s.greater(*(case.of(CREDULOUS, name, _MOSTLY_UNINFORMED) for name in names))

    return [
        ("Without learning, the price settles ever lower at 6:2, 4:4 and 2:6", "lower", settles),
        ("At 2:6, an informed trader earns more than a believer", "it does", profits),
        (
            "A believer loses most in the balanced market",
            "most",
            _most_at("profit_uninformed", CREDULOUS, _BALANCED, -1),
        ),
        (
            "The runs test rejects most often in the balanced market, at window 25",
            "it is least steady",
            _most_at("unsteady_25", CREDULOUS, _BALANCED),
        ),
    ]


def _learning() -> list[tuple[str, str, Test]]:
    def speeds(case: _Case) -> s.Verdict:
        """The thesis divides the mean size by each mean duration, so the durations decide."""
        up, down = (case.data.speed(f"{k}_turns")(case.cell(CDA)) for k in ("recovery", "crash"))
        slower = s.greater(case.of(CDA, "recovery_turns"), case.of(CDA, "crash_turns"))
        words = f"{100 * up:.2f} against {100 * down:.2f}, over {slower.measured} turns"
        return s.Verdict(words, slower.holds)

    mix = _MOSTLY_UNINFORMED
    return [
        (
            "With learning, the price at 2:6 settles within 0.05 of 20",
            "it recovers fully",
            lambda case: s.below(abs(case.of(CDA, "settled", mix) - BEFORE), 0.05),
        ),
        (
            "Over 90% of learners at 2:6 find the shock fake",
            "almost 100%",
            lambda case: s.above(case.found_fake_pct(CDA, mix), 90),
        ),
        (
            "Learning cuts the believers' loss, at the true price",
            "d < -1",
            _larger("profit_uninformed", CDA, CREDULOUS),
        ),
        (
            "The crash is larger at 2:6 than at 6:2",
            "larger",
            lambda c: s.greater(c.of(CDA, "crash", mix), c.of(CDA, "crash", _MOSTLY_INFORMED)),
        ),
        ("The price recovers more slowly than it fell, in cents a turn", "slower", speeds),
    ]


def _batches() -> list[tuple[str, str, Test]]:
    def cut(case: _Case) -> s.Verdict:
        expected = case.of(CDA, "crash") * (1 - _CUTS_PCT[case.noise] / 100)
        cuts = case.data.cut_pct(case.cell(BATCHES[6]).design, case.noise)
        fits = s.not_apart(case.of(BATCHES[6], "crash"), expected).holds
        return s.Verdict(f"{estimate(cuts)}%", fits)

    return [
        (
            "Batches of 2 leave the crash as it is",
            "no clear difference",
            lambda case: s.not_apart(case.of(CDA, "crash"), case.of(BATCHES[2], "crash")),
        ),
        (
            "The crash is larger under cda than in batches of 4",
            "larger",
            _larger("crash", CDA, BATCHES[4]),
        ),
        ("It is larger than in batches of 6", "larger", _larger("crash", CDA, BATCHES[6])),
        ("Batches of 6 cut it by as much as the thesis says", "41%, 36% and 21%, by noise", cut),
        (
            "The informed trader earns more under cda than in batches of 6, at the last price",
            "batches leave it almost nothing",
            _larger("profit_at_last_informed", CDA, BATCHES[6]),
        ),
        (
            "Batches of 6 cut the believers' loss, at the last price",
            "greatly",
            _larger("profit_at_last_uninformed", BATCHES[6], CDA),
        ),
        (
            "With batches of 6 at 1:9, under 90% of learners find the shock fake",
            "about 60% without random traders",
            lambda case: s.below(case.found_fake_pct(*plan.MISLED_BY_BATCHES), 90),
        ),
    ]


def _networks() -> list[tuple[str, str, Test]]:
    cycle, complete = NETWORKS.values()

    def seats(case: _Case, column: int) -> list[NDArray[Any]]:
        """Each run's mean for learners beside the informed trader, and for the rest."""
        runs = [result["seats"] for result in case.data.runs[case.cell(cycle)].results]
        return [
            np.array([estimate([x[column] for x in run if x[0] == beside]).mean for run in runs])
            for beside in (True, False)
        ]

    return [
        (
            "The crash is larger without a network than in a cycle",
            "larger",
            _larger("crash", CDA, cycle),
        ),
        ("It is larger there than in a complete one", "larger", _larger("crash", cycle, complete)),
        (
            "A cycle network cuts the believers' loss, at the last price",
            "it does",
            _larger("profit_at_last_uninformed", cycle, CDA),
        ),
        (
            "Inference takes more turns in a cycle than in the complete network",
            "more",
            _larger("inference_turns", cycle, complete),
        ),
        (
            "In the complete network at 1:1, under 90% of learners find the shock fake",
            "about 75%",
            lambda case: s.below(case.found_fake_pct(*plan.MISLED_BY_NEIGHBOURS), 90),
        ),
        (
            "In a cycle, a learner beside the informed trader decides in fewer turns",
            "sooner",
            lambda case: s.smaller(*seats(case, 2)),
        ),
        ("That learner earns more, at the last price", "more", lambda c: s.greater(*seats(c, 1))),
    ]


def _two_crash_sizes(report: Report, data: Data) -> None:
    """Without learning, Table 4.1 takes the lowest price, and 4.2.2 the one where it steadies."""

    def to_steady(case: _Case) -> s.Verdict:
        return s.apart(case.of(CREDULOUS, "fall_to_steady"), case.of(CDA, "crash"))

    readings = _by_width(data, _larger("crash", CREDULOUS, CDA))
    readings["to the steady price"] = next(iter(_by_width(data, to_steady).values()))
    report.claim("The crash is larger without learning", "larger", s.depending(readings))


def _spreads(report: Report, case: _Case) -> None:
    """The reset of the maker's belief settles both of these, so no run could tell either way."""
    spreads = [estimate(case.of(CREDULOUS, "spread_after", mix)).mean for mix in EXAMPLES]
    report.claim(
        "After the crash, the spread is widest in the balanced market",
        "widest",
        s.untestable(
            "a belief of fixed width gives one spread for all three mixes: "
            + ", ".join(f"{each:.3f}" for each in spreads)
        ),
    )
    parts = [
        estimate(case.of(CREDULOUS, f"{part}_before", _BALANCED)).mean
        for part in ("selection", "processing")
    ]
    report.claim(
        "Adverse selection outweighs order processing in the spread",
        "it dominates",
        s.untestable(
            "this maker moves to the price that was hit, so its spread is all adverse selection "
            f"by construction: {parts[0]:.3f} against {parts[1]:z.3f}"
        ),
    )
