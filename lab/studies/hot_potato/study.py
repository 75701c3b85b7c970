"""The runs, and what the paper says of them."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lab.measures import statistics as s
from lab.measures.estimates import estimate
from lab.report.page import Report
from lab.studies.hot_potato.figures import add_figures
from lab.studies.hot_potato.trial import known, market, other, trial
from lab.studies.setup import Runs, Setup
from protocol.scenario import Scenario

TABLE_1 = [(-8, 18), (-8, 18), (2, 8), (12, -2), (12, -2), (2, 8)]
_LIMITS, _ROUNDS = (100, 150, 80, 120, 60), 250
_BANDS = ("0.12%", "0.03%")  # The first is twice the paper's zeta, as it suggests.


def _five(sign: int) -> list[tuple[int, int]]:
    return [(limit, 2 * sign * limit * (number < 2)) for number, limit in enumerate(_LIMITS)]


def conduct(setup: Setup) -> Report:
    base, pair = setup.load("hot-potato", {}), [(10, -8), (10, 18)]
    flood = other("fundamental_seller", size=1000, rounds=10)
    # The paper's seller goes on until it has provoked panic. This offers all that four can hold.
    push = other("fundamental_seller", size=sum(_LIMITS[:4]) // 5, rounds=5)
    nudge = other("fundamental_seller", size=sum(_LIMITS[:4]) // 10, rounds=5)
    crowd = other("opportunist", 3, chance=0.8, max_size=200)
    calm = [(limit, 0) for limit in _LIMITS]
    # Figure 8 ends with three makers at the limit and a pair that shares about one more.
    alike = [(100, held) for held in (300, 300, -100, -100, 0)]
    even = [(100, held) for held in (200, 200, -200, -200, 0)]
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
        "fba": market(base, _five(1), 1, _ROUNDS, mode="fba"),
        "ama": market(base, _five(1), 1, _ROUNDS, mode="ama"),
        **{f"band {band}": market(base, _five(1), 1, _ROUNDS, band=band) for band in _BANDS},
        "2010": setup.load("hot-potato-2010", {}),
        "2010, no delay": setup.load("hot-potato-2010", {"bot.maker.latency.report": "0"}),
        "2010, larger seller": setup.load("hot-potato-2010", {"bot.seller.size": 600}),
    }
    chosen = {
        "provoked": market(base, calm[:4], 1, 100, push, varied=True, mixed=True),
        "nudged": market(base, calm[:4], 1, 100, nudge, varied=True, mixed=True),
        "alike": market(base, alike, 1, 100),
        "alike, even": market(base, even, 1, 100),
    }
    many: dict[str, Scenario] = {}
    for start, sign in (("long", 1), ("short", -1)):
        many |= {f"{start} {late}": market(base, _five(sign), late, _ROUNDS) for late in (0, 1, 2)}
        for name, varied in (("mixed", False), ("varied", True)):
            many[f"{start} {name}"] = market(
                base, _five(sign), 1, _ROUNDS, varied=varied, mixed=True
            )
    sizes = ((once, 1, 1), (some, 8, 30), (chosen, 20, 150), (many, 10, 100))
    runs = setup.gather(
        {
            name: setup.repeat(short, full, trial, scenario, setup.seed)
            for scenarios, short, full in sizes
            for name, scenario in scenarios.items()
        }
    )
    report = Report(
        "The hot potato (Clack, Court and Zaparanuks 2020)",
        "Makers quote all that they can trade and stay within their limits, and panic beyond them. "
        "Only their trade reports are delayed. A round here is two of the paper's steps. The paper "
        "does not give the limits of its five makers: they are 100, 150, 80, 120 and 60, and the "
        f"first two start at twice their limits. That market ran {len(runs['long 1'].results)} "
        "times for 250 rounds in each setting. Their differing pricing functions, Figure 7's "
        "seller and Figure 8's opening inventories are assumed too.",
    )
    report.data("runs", (row for name, own in runs.items() for row in own.rows(market=name)))
    report.data("table_1", runs["table 1"].results[0]["flows"])
    _exact_claims(report, runs)
    _claims(report, runs)
    _questions(report, runs)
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


def _both(runs: dict[str, Runs], setting: object, name: str) -> NDArray[np.float64]:
    return np.concatenate([runs[f"{start} {setting}"][name] for start in ("long", "short")])


def _direction(runs: dict[str, Runs], setting: object, name: str) -> s.Verdict:
    long, short = s.below(runs[f"long {setting}"][name]), s.above(runs[f"short {setting}"][name])
    return s.Verdict(f"{long.measured}, and {short.measured}", long.holds and short.holds)


def _like_figure_8(runs: Runs) -> list[bool]:
    return [
        result["late_makers"] == 2 and sum(80 <= held < 100 for held in known(result)[-1]) >= 3
        for result in runs.results
    ]


def _claims(report: Report, runs: dict[str, Runs]) -> None:
    sellers = {"it sells 450": runs["provoked"], "it sells 225": runs["nudged"]}
    openings = {"they start with 400 in all": runs["alike"], "with 0 in all": runs["alike, even"]}
    makers = {"one pricing function": 1, "differing ones": "mixed", "and random sizes": "varied"}
    for name, paper, verdict in (
        (
            "With no delay a stable maker never reaches its limit",
            "never",
            s.in_every_run(runs["calm"]["panics"] == 0),
        ),
        (
            "A brief seller provokes panic among differing makers",
            "Figure 7",
            s.depending({name: s.at_times(own["panics"] > 0) for name, own in sellers.items()}),
        ),
        (
            "They still trade long after it has stopped",
            "Figure 7 shows one such run",
            s.depending({n: s.at_times(own["late_volume"] > 0) for n, own in sellers.items()}),
        ),
        (
            "Of five like makers, three can settle near their limit while a pair trades on",
            "Figure 8 shows one such run",
            s.depending({n: s.at_times(_like_figure_8(own)) for n, own in openings.items()}),
        ),
        (
            "One round late, the makers can trade on for good, whatever their strategies",
            "it does not depend on the strategy",
            s.depending(
                {n: s.at_times(_both(runs, k, "late_volume") > 0) for n, k in makers.items()}
            ),
        ),
        (
            "With no delay, trading dies out",
            "it does",
            s.in_every_run(_both(runs, 0, "late_volume") == 0),
        ),
        (
            "The price, in ticks, falls from a long start and rises from a short one",
            "Figure 9",
            s.depending({n: _direction(runs, k, "move_ticks") for n, k in makers.items()}),
        ),
        (
            "Net liquidity pressure has the sign of that move",
            "a rough guide",
            s.depending({n: _direction(runs, k, "pressure") for n, k in makers.items()}),
        ),
        (
            "The model gives the fall of 6 May 2010",
            "Figure 10",
            s.untestable(
                "the paper gives no parameters; with assumed ones the price moves by "
                f"{estimate(runs['2010']['move_ticks'])} ticks"
            ),
        ),
    ):
        report.claim(name, paper, verdict)


def _questions(report: Report, runs: dict[str, Runs]) -> None:
    move = {name: own["move_ticks"] for name, own in runs.items()}
    free = move["long 1"][: len(move[f"band {_BANDS[0]}"])]
    for name, verdict in (
        (
            "Does the price take Figure 9's direction in every run?",
            s.in_every_run([move["long 1"] < 0, move["short 1"] > 0]),
        ),
        (
            "Can a pair trade on even if Figure 8's makers start with 0 in all?",
            s.at_times(runs["alike, even"]["late_makers"] == 2),
        ),
        (
            "Does Figure 9's direction hold on average with reports two rounds late?",
            _direction(runs, 2, "move_ticks"),
        ),
        (
            "Does a price band, which couples quotes to the last trade, reduce the fall?",
            s.depending({f"a band of {b}": s.greater(move[f"band {b}"], free) for b in _BANDS}),
        ),
        (
            "Does the hot potato go on inside a band?",
            s.in_every_run([runs[f"band {band}"]["late_volume"] > 0 for band in _BANDS]),
        ),
        (
            "Does it go on under fba and ama?",
            s.in_every_run([runs[mode]["late_volume"] > 0 for mode in ("fba", "ama")]),
        ),
        (
            "Do late reports deepen the fall in the 2010 scenario?",
            s.smaller(move["2010"], move["2010, no delay"]),
        ),
        (
            "Does a seller ten times as large deepen it?",
            s.smaller(move["2010, larger seller"], move["2010"]),
        ),
    ):
        report.question(name, verdict)
