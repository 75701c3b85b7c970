"""The runs, and what the paper says of them."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lab.measures import statistics as s
from lab.report.page import Report
from lab.studies.hot_potato.figures import add_figures
from lab.studies.hot_potato.trial import known, market, other, trial
from lab.studies.setup import Runs, Setup

TABLE_1 = [(-8, 18), (-8, 18), (2, 8), (12, -2), (12, -2), (2, 8)]
_LIMITS, _ROUNDS = (100, 150, 80, 120, 60), 250


def _five(sign: int) -> list[tuple[int, int]]:
    return [(limit, 2 * sign * limit * (number < 2)) for number, limit in enumerate(_LIMITS)]


def conduct(setup: Setup) -> Report:
    base, pair = setup.load("hot-potato", {}), [(10, -8), (10, 18)]
    flood = other("fundamental_seller", size=1000, rounds=10)
    # The paper's seller goes on until it has provoked panic, so it offers all that four can hold.
    push = other("fundamental_seller", size=sum(_LIMITS[:4]) // 5, rounds=5)
    crowd = other("opportunist", 3, chance=0.8, max_size=200)
    calm = [(limit, 0) for limit in _LIMITS]
    # Figure 8 ends with three makers at the limit and a pair that shares about one more.
    alike = [(100, held) for held in (300, 300, -100, -100, 0)]
    contrarian = other("contrarian"), other("opportunist", chance=1.0, max_size=1)
    once = {
        "table 1": market(base, pair, 1, 36),
        "table 1, no delay": market(base, pair, 0, 36),
        "flood": market(base, [(10, 0)], 1, 8, flood),
        "flood, no delay": market(base, [(10, 0)], 0, 8, flood),
        "contrarian": market(base, [], 0, 120, *contrarian),
    }
    some = {
        "calm": market(base, calm, 0, 50, flood, crowd),
        "provoked": market(base, calm[:4], 1, 100, push, varied=True),
        "alike": market(base, alike, 1, 100),
        "varied long": market(base, _five(1), 1, _ROUNDS, varied=True),
        "fba": market(base, _five(1), 1, _ROUNDS, mode="fba"),
        "ama": market(base, _five(1), 1, _ROUNDS, mode="ama"),
        "2010": setup.load("hot-potato-2010", {}),
        "2010, no delay": setup.load("hot-potato-2010", {"bot.maker.latency.report": "0"}),
    }
    many = {
        f"{start} {late}": market(base, _five(sign), late, _ROUNDS)
        for start, sign in (("long", 1), ("short", -1))
        for late in (0, 1, 2)
    }
    runs = setup.gather(
        {
            name: setup.repeat(short, full, trial, scenario, setup.seed)
            for scenarios, short, full in ((once, 1, 1), (some, 12, 30), (many, 20, 200))
            for name, scenario in scenarios.items()
        }
    )
    report = Report(
        "The hot potato (Clack, Court and Zaparanuks 2020)",
        "Makers quote all that they can trade and stay within their limits, and panic beyond them. "
        "Only their trade reports are delayed. A round here is two of the paper's steps. The paper "
        "does not give the limits of its five makers: they are 100, 150, 80, 120 and 60, and the "
        f"first two start at twice their limits. That market ran {len(runs['long 1'].results)} "
        "times for 250 rounds in each setting. Figure 7's seller and Figure 8's opening "
        "inventories are assumed too.",
    )
    report.data("runs", (row for name, own in runs.items() for row in own.rows(market=name)))
    report.data("table_1", runs["table 1"].results[0]["flows"])
    _exact_claims(report, runs)
    _claims(report, runs)
    add_figures(report, runs)
    return report


def _exact_claims(report: Report, runs: dict[str, Runs]) -> None:
    delayed, prompt = (runs[name].results[0] for name in ("table 1", "table 1, no delay"))
    seen = known(delayed)
    verdict = s.Verdict(f"{seen[:6]}, for {len(seen)} rounds", seen == TABLE_1 * 6)
    report.claim("Table 1: the inventories of two makers", f"{TABLE_1}, for ever", verdict)
    report.claim("Its state repeats", "every 6 rounds", s.exactly(delayed["period"], 6))
    stopped = s.exactly(sorted(set(known(prompt)[1:])), [(2, 8)])
    report.claim("With no delay the two stop", "at (2, 8)", stopped)
    flooded = [held for (held,) in known(runs["flood"].results[0])[:4]]
    verdict = s.exactly(flooded, [0, 0, 9, 18])
    report.claim("With the delay a large seller drives one maker past 10", "0, 0, 9, 18", verdict)
    prices = runs["contrarian"].results[0]["prices"]
    turns = sum(a != b for a, b in pairwise(price for price in prices if price in (99, 101)))
    swings = s.Verdict(f"{turns} swings, from {min(prices):g} to {max(prices):g}", turns >= 2)
    report.claim("A contrarian makes the price swing between its aims", "here 99 and 101", swings)


def _claims(report: Report, runs: dict[str, Runs]) -> None:
    def both(late: int, name: str) -> NDArray[np.float64]:
        return np.concatenate([runs[f"{start} {late}"][name] for start in ("long", "short")])

    def direction(late: int, name: str) -> s.Verdict:
        long, short = runs[f"long {late}"][name], runs[f"short {late}"][name]
        return s.each_of({"from a long start": s.below(long), "from a short start": s.above(short)})

    for name, paper, verdict in (
        (
            "With no delay a stable maker never reaches its limit",
            "never",
            s.in_every_run(runs["calm"]["panics"] == 0),
        ),
        (
            "A brief seller provokes panic among varied makers",
            "Figure 7",
            s.above(runs["provoked"]["panics"]),
        ),
        (
            "They still trade long after it has stopped, in a share of runs",
            "Figure 7 shows one such run",
            s.above(runs["provoked"]["late_volume"] > 0),
        ),
        (
            "Five like makers can end as one pair that trades on, in a share of runs",
            "Figure 8 shows one such run",
            s.above(runs["alike"]["late_makers"] == 2),
        ),
        (
            "One round late, trading never stops",
            "never",
            s.in_every_run(both(1, "late_volume") > 0),
        ),
        ("With no delay, trading dies out", "it does", s.in_every_run(both(0, "late_volume") == 0)),
        (
            "The price, in ticks, falls from a long start and rises from a short one",
            "Figure 9",
            direction(1, "move_ticks"),
        ),
        (
            "It does so in every run",
            "two runs shown",
            s.in_every_run([runs["long 1"]["move_ticks"] < 0, runs["short 1"]["move_ticks"] > 0]),
        ),
        (
            "Net liquidity pressure has the sign of that move",
            "a rough guide",
            direction(1, "pressure"),
        ),
        ("Two rounds late, it does so on average", "not tried", direction(2, "move_ticks")),
        (
            "Two rounds late, it does so in every run",
            "not tried",
            s.in_every_run([runs["long 2"]["move_ticks"] < 0, runs["short 2"]["move_ticks"] > 0]),
        ),
        (
            "The direction is the same with sizes drawn at random",
            "Figure 9",
            s.below(runs["varied long"]["move_ticks"]),
        ),
        (
            "The price falls in the 2010 scenario, in ticks",
            "Figure 10",
            s.below(runs["2010"]["move_ticks"]),
        ),
        (
            "Late reports deepen that fall",
            "implied, not tried",
            s.smaller(runs["2010"]["move_ticks"], runs["2010, no delay"]["move_ticks"]),
        ),
        (
            "The hot potato goes on under fba and ama",
            "not tried",
            s.in_every_run([runs[mode]["late_volume"] > 0 for mode in ("fba", "ama")]),
        ),
    ):
        report.claim(name, paper, verdict)
