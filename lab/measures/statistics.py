"""Tests of the papers' claims. Every interval is 95%, and every test is at 5%."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lab.measures.estimates import LEVEL, Estimate, estimate, known_of


class Verdict(NamedTuple):
    measured: str
    holds: bool
    undecided: bool = False  # It turns on something that the paper leaves open.


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def above(values: ArrayLike, bound: float = 0.0) -> Verdict:
    p = estimate(np.asarray(values, dtype=float) - bound).p_above
    return Verdict(f"{estimate(values)} ({p_text(p)})", p < LEVEL)


def below(values: ArrayLike, bound: float = 0.0) -> Verdict:
    p = estimate(bound - np.asarray(values, dtype=float)).p_above
    return Verdict(f"{estimate(values)} ({p_text(p)})", p < LEVEL)


def greater(one: ArrayLike, other: ArrayLike) -> Verdict:
    """A one-sided t-test on pairs of runs that had the same seed."""
    p = estimate(np.subtract(one, other, dtype=float)).p_above
    return Verdict(f"{estimate(one)} against {estimate(other)} ({p_text(p)})", p < LEVEL)


def smaller(one: ArrayLike, other: ArrayLike) -> Verdict:
    p = estimate(np.subtract(other, one, dtype=float)).p_above
    return Verdict(f"{estimate(one)} against {estimate(other)} ({p_text(p)})", p < LEVEL)


def apart(one: ArrayLike, other: ArrayLike) -> Verdict:
    """Holds where `one` is the larger by the two-sided t-test for independent samples."""
    p, means = welch_p(one, other), (estimate(one), estimate(other))
    return Verdict(
        f"{means[0]} against {means[1]} ({p_text(p)})", p < LEVEL and means[0].mean > means[1].mean
    )


def not_apart(one: ArrayLike, other: ArrayLike) -> Verdict:
    p = welch_p(one, other)
    return Verdict(f"{estimate(one)} against {estimate(other)} ({p_text(p)})", p >= LEVEL)


def depending(readings: dict[str, Verdict]) -> Verdict:
    """Under each way to read what a paper leaves open. Where they disagree, nothing is decided."""
    holding = [verdict.holds for verdict in readings.values()]
    is_open = len(set(holding)) > 1 or any(verdict.undecided for verdict in readings.values())
    marks = {True: ", yes", False: ", no"} if is_open else {True: "", False: ""}
    words = [f"{name}{marks[bool(each.holds)]}: {each.measured}" for name, each in readings.items()]
    return Verdict("\n".join(words), all(holding) and not is_open, is_open)


def untestable(why: str) -> Verdict:
    return Verdict(why, False, True)


def at_times(outcomes: ArrayLike) -> Verdict:
    """For what a paper shows in one chosen run: how often it happens."""
    held = np.asarray(outcomes, dtype=bool)
    return Verdict(f"in {held.sum():,} of {held.size:,} runs", bool(held.any()))


def each_of(verdicts: dict[str, Verdict]) -> Verdict:
    """Holds only if all do. It tells of the first that fails, or else of the first."""
    failed = [name for name, verdict in verdicts.items() if not verdict.holds]
    name = (failed or list(verdicts))[0]
    count = f"in {len(verdicts) - len(failed)} of {len(verdicts)} cases"
    return Verdict(f"{count}; {name}: {verdicts[name].measured}", not failed)


def in_every_run(outcomes: ArrayLike) -> Verdict:
    held = np.asarray(outcomes, dtype=bool)
    return Verdict(f"in {held.sum():,} of {held.size:,} runs", bool(held.size and held.all()))


def exactly(measured: object, expected: object) -> Verdict:
    return Verdict(str(measured), measured == expected)


def difference(one: ArrayLike, other: ArrayLike) -> Estimate:
    """Between the means of independent samples, by Welch's method."""
    from scipy.special import stdtr, stdtrit

    a, b = known_of(one), known_of(other)
    if min(len(a), len(b)) < 2:
        return Estimate(np.nan, np.nan, len(a) + len(b), np.nan)
    gap, u, v = float(a.mean() - b.mean()), a.var(ddof=1) / len(a), b.var(ddof=1) / len(b)
    if not u + v:
        return Estimate(gap, 0.0, len(a) + len(b), float(gap < 0) if gap else 0.5)
    freedom, error = (u + v) ** 2 / (u**2 / (len(a) - 1) + v**2 / (len(b) - 1)), (u + v) ** 0.5
    margin = float(stdtrit(freedom, 1 - LEVEL / 2) * error)
    return Estimate(gap, margin, len(a) + len(b), float(stdtr(freedom, -gap / error)))


def welch_p(one: ArrayLike, other: ArrayLike) -> float:
    """Of the two-sided t-test for independent samples."""
    p_above = difference(one, other).p_above
    return 2 * min(p_above, 1 - p_above)


def cohens_d(one: ArrayLike, other: ArrayLike) -> float:
    a, b = known_of(one), known_of(other)
    spread = float((a.var(ddof=1) + b.var(ddof=1)) / 2) ** 0.5
    return float(a.mean() - b.mean()) / spread if spread else np.nan


def resampled_p(one: ArrayLike, other: ArrayLike, draws: int = 10_000) -> float:
    """How often shuffling two samples together gives the first as large a lead as it has."""
    a, b = known_of(one), known_of(other)
    pooled = np.tile(np.concatenate([a, b]), (draws, 1))
    shuffled = np.random.default_rng(0).permuted(pooled, axis=1)
    leads = shuffled[:, : len(a)].mean(axis=1) - shuffled[:, len(a) :].mean(axis=1)
    return float((leads >= a.mean() - b.mean()).mean())
