"""Intervals and tests. Every interval is 95%, and every test is at 5%."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtr, stdtrit

LEVEL = 0.05


class Estimate(NamedTuple):
    mean: float
    margin: float  # Half the width of the interval.
    runs: int
    p_above: float  # Of the one-sided t-test that the true mean is above zero.

    def __str__(self) -> str:
        return with_margin(self.mean, self.margin)


class Verdict(NamedTuple):
    measured: str
    holds: bool


def with_margin(mean: float, margin: float) -> str:
    """With as many decimals as the margin supports."""
    if mean != mean:
        return "-"
    if not margin > 1e-9 * abs(mean):
        return f"{mean:z,.0f}" if abs(mean) >= 1000 else f"{mean:z.4g}"
    places = min(6, max(0, 1 - int(np.floor(np.log10(margin)))))
    return f"{mean:z,.{places}f} ± {margin:,.{places}f}"


def _known(values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values, dtype=float).ravel()
    return array[~np.isnan(array)]  # type: ignore[no-any-return]


def estimate(values: ArrayLike) -> Estimate:
    """Runs in which the measure is undefined are left out."""
    known = _known(values)
    if len(known) < 2:
        return Estimate(float(known[0]) if len(known) else np.nan, np.nan, len(known), np.nan)
    mean, error = float(known.mean()), float(known.std(ddof=1)) / len(known) ** 0.5
    p_above = float(stdtr(len(known) - 1, -mean / error)) if error else float(mean <= 0)
    return Estimate(
        mean, float(stdtrit(len(known) - 1, 1 - LEVEL / 2)) * error, len(known), p_above
    )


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


def alike(one: ArrayLike, other: ArrayLike) -> Verdict:
    """Holds where a two-sided test on the pairs finds no difference."""
    gap = estimate(np.subtract(one, other, dtype=float))
    p = 1.0 if gap.mean == gap.margin == 0 else 2 * min(gap.p_above, 1 - gap.p_above)
    return Verdict(f"{estimate(one)} against {estimate(other)} ({p_text(p)})", p >= LEVEL)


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


def welch_p(one: ArrayLike, other: ArrayLike) -> float:
    """Of the two-sided t-test for independent samples."""
    a, b = _known(one), _known(other)
    u, v = a.var(ddof=1) / len(a), b.var(ddof=1) / len(b)
    if not u + v:
        return float(a.mean() == b.mean())
    freedom = (u + v) ** 2 / (u**2 / (len(a) - 1) + v**2 / (len(b) - 1))
    return 2 * float(stdtr(freedom, -abs(a.mean() - b.mean()) / (u + v) ** 0.5))


def cohens_d(one: ArrayLike, other: ArrayLike) -> float:
    a, b = _known(one), _known(other)
    spread = float((a.var(ddof=1) + b.var(ddof=1)) / 2) ** 0.5
    return float(a.mean() - b.mean()) / spread if spread else np.nan


def resampled_p(one: ArrayLike, other: ArrayLike, draws: int = 10_000) -> float:
    """How often shuffling two samples together gives the first as large a lead as it has."""
    a, b = _known(one), _known(other)
    pooled = np.tile(np.concatenate([a, b]), (draws, 1))
    shuffled = np.random.default_rng(0).permuted(pooled, axis=1)
    leads = shuffled[:, : len(a)].mean(axis=1) - shuffled[:, len(a) :].mean(axis=1)
    return float((leads >= a.mean() - b.mean()).mean())
