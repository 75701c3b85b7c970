"""The papers' worked examples and properties, played by the built-in bots."""

import json
from collections import Counter
from decimal import Decimal
from itertools import permutations
from math import exp, log, pi, prod, sqrt
from random import Random
from statistics import NormalDist, pstdev

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clients.bots.background import route
from clients.bots.turns.belief import Drifting
from clients.bots.turns.inference import Inference, chances
from lab.measures.market import measure
from lab.measures.rounds import feedback_loops
from lab.sim.run import run
from lab.studies import circuit_breaker as sellberg
from lab.studies.flash_crash import series
from lab.studies.flash_crash import trial as sun
from lab.studies.hot_potato import trial as clack
from lab.studies.latency_arbitrage import trial as wah
from protocol.journal.events import Rejected
from protocol.reading.durations import duration_us, range_us
from tests.lab.sim.stage import built_in, links, play
from tickyard import BackgroundTraders, LearningTrader, Nbbo, Quote, Strategy, TurnTrader
from tickyard.scenarios.loading import BUILT_IN

VENUES = [{"symbol": "ACME", "venue": venue, "tick": "1"} for venue in ("one", "two")]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(("sip", "profit", "price"), [("5ms", 4, None), ("0", 0, 105)])
def test_wah_figure_3(mirrored, sip, profit, price):
    def at(price):
        return Decimal(214 - price if mirrored else price)

    class Book(Strategy):
        def on_start(self):
            buy, sell = (self.sell, self.buy) if mirrored else (self.buy, self.sell)
            buy(1, at(102), venue="one"), sell(1, at(111), venue="one")
            buy(1, at(104), venue="two"), sell(1, at(110), venue="two")

    class Investors(BackgroundTraders):
        def _wait(self):
            self.after("10ms", lambda: self.arrive(mirrored, at(105), "one"))
            self.after("11ms", lambda: self.arrive(not mirrored, at(109), "two"))

        def arrive(self, buy, price, home):
            venue = route(buy, price, home, self._quotes[home], self._nbbo)
            (self.buy if buy else self.sell)(1, price, venue=venue, self_trade="allow")

    seated = [(bot, {"venue": "one"}) for bot in (Book, Investors, "latency_arbitrageur")]
    record = play(*seated, market=VENUES, latency={"sip": sip}, value=[{"every": "never"}])
    assert measure(record)[1][-1]["profit"] == profit
    assert sorted(t.price for t in record.trades()) == sorted(
        map(at, [price] if price else [105, 109])
    )


@pytest.mark.parametrize("buy", [True, False])
@pytest.mark.parametrize(
    ("limit", "home", "national", "venue"),
    [
        (100, 101, 100, "away"),
        (99, 101, 100, "home"),
        (105, 100, 100, "home"),
        (100, None, 100, "away"),
        (100, 101, None, "home"),
    ],
)
def test_wah_routing(buy, limit, home, national, venue):
    limit, home, national = (p and Decimal(p if buy else 200 - p) for p in (limit, home, national))
    quote = Quote("ACME", "home", 0, *((None, 0, home, 1) if buy else (home, 1, None, 0)))
    sides = [(None, 0, None), (national, 1, national and "away")][:: 1 if buy else -1]
    assert route(buy, limit, "home", quote, Nbbo("ACME", 0, *sides[0], *sides[1])) == venue


def test_wah_at_latency_0_every_model_makes_the_same_matches():
    base = built_in("latency-arbitrage")
    runs = [wah.trial(base, model, 0, 3) for model in (wah.CDA, wah.TWO, wah.ARBITRAGE, wah.CALL)]
    assert len({run["matches"] for run in runs}) == 1
    assert runs[0]["investor_trades"] > 100
    assert (
        runs[2]["arbitrage_profit"]
        == 0
        < wah.trial(base, wah.ARBITRAGE, 100, 3)["arbitrage_profit"]
    )


def test_wah_the_fundamental_has_its_stationary_deviation():
    value = {"process": "mean_reverting", "every": "1ms", "reversion": 0.5, "deviation": "3"}
    values = [float(v) for _, v in play(value=[value], duration="5s").values["ACME"]]
    assert (len(values), sum(values) / len(values)) == (5001, pytest.approx(100, abs=0.3))
    assert pstdev(values) == pytest.approx(3 / sqrt(1 - 0.5**2), rel=0.05)


def potato(makers, late, rounds, *others, seed=1, **options):
    scenario = clack.market(built_in("hot-potato"), makers, late, rounds, *others, **options)
    return clack.trial(scenario, seed, seed)


def test_clack_table_1():
    result = potato([(10, -8), (10, 18)], 1, 24)
    assert clack.known(result) == [(-8, 18), (-8, 18), (2, 8), (12, -2), (12, -2), (2, 8)] * 4
    sent = [(row["bid"], row["sell"], row["traded"], row["unreported"]) for row in result["flows"]]
    assert sent[:8:2] == [(17, 0, 10, 0), (17, 0, 10, 10), (7, 0, 0, 10), (0, 10, -10, 0)]
    assert sent[1:8:2] == [(0, 10, -10, 0), (0, 10, -10, -10), (1, 0, 0, -10), (11, 0, 10, 0)]
    assert result["period"] == 6
    pushed = {(a, b): shares for a, b, shares in result["couplings"]}
    assert feedback_loops(pushed) == [(["maker.ACME.main.1", "maker.ACME.main.2"], 80)]
    prompt = potato([(10, -8), (10, 18)], 0, 24)
    assert (clack.known(prompt)[1:], prompt["period"]) == ([(2, 8)] * 23, 1)


def test_clack_a_large_seller_and_one_late_maker():
    seller = clack.other("fundamental_seller", size=1000)
    assert clack.known(potato([(10, 0)], 1, 4, seller)) == [(0,), (0,), (9,), (18,)]


@settings(max_examples=15)
@given(st.lists(st.integers(2, 60), min_size=1, max_size=3), st.integers(1, 99), st.booleans())
def test_clack_with_no_delay_a_stable_maker_never_reaches_its_limit(limits, seed, varied):
    crowd = clack.other("opportunist", 2, chance=1.0, max_size=100)
    result = potato([(limit, 0) for limit in limits], 0, 20, crowd, seed=seed, varied=varied)
    assert result["volume"]
    assert all(
        abs(n) < limit
        for held in clack.known(result)
        for n, limit in zip(held, limits, strict=True)
    )


def test_clack_a_larger_seller_never_makes_the_price_rise():
    def move(size):
        return clack.trial(built_in("hot-potato-2010", bot__seller__size=size), 1, 1)["move_ticks"]

    assert move(600) < move(60) < 0
    assert max(move(2000), move(6000)) < 0


@pytest.mark.parametrize(
    ("pricing", "bid", "ask"),
    [("linear", 9989, 10011), ("early", 9985, 10015), ("late", 9994, 10006)],
)
def test_clack_pricing_functions_differ_in_mid_range(pricing, bid, ask):
    record = play(
        ("inventory_maker", {"settings": {"pricing": pricing, "skew": 20}}), duration="90ms"
    )
    assert record.quotes[0][-1][1:] == (bid, ask)


def test_clack_a_maker_keeps_its_quotes_inside_a_band():
    five = [(100, 200), (150, 300), (80, 0), (120, 0), (60, 0)]
    record = run(clack.market(built_in("hot-potato"), five, 1, 60, band="0.03%"), 1)
    prices = [trade.price for trade in record.trades()]
    assert not [event for event in record.events if type(event) is Rejected]
    assert prices[-1] < prices[0] - 30


def test_sellberg_traders_who_dodge_a_halt_bring_it_on():
    def halted(dodgers):
        scenario = built_in(
            "circuit-breaker", bot__seller__size=11, bot__halt_dodger__count=dodgers
        )
        return sellberg.trial(scenario, 1)["halted"]

    assert (halted(0), halted(4)) == (False, True)


def test_sun_the_makers_ask_is_the_expected_price_given_a_buy():
    # With a normal belief and noise of one width, the expectation has a closed form.
    belief, share = Drifting(20, 0.1, 0.1, 0.8), 0.8
    z = (20 - belief.ask) / (0.1 * sqrt(2))
    density = exp(-z * z / 2) / sqrt(2 * pi)
    expected = 20 + share * 0.1 / sqrt(2) * density / (
        share * NormalDist().cdf(z) + (1 - share) / 2
    )
    assert belief.ask == pytest.approx(expected) == 40 - belief.bid
    belief.update((1, 0, 0))
    assert belief.mean == pytest.approx(expected)


@pytest.mark.parametrize("neighbours", [0, 2, 5])
def test_sun_inference_equals_a_sum_over_every_seating(neighbours):
    random, others = Random(neighbours), [0, 1, 1, 1, 2]
    believers, doubters = chances(19, 0.5, 19.3, 19.6), chances(20, 0.5, 19.3, 19.6)
    turns = [[random.randrange(2) for _ in others] for _ in range(4)]
    inference = Inference(0.3, [1, 3, 1], neighbours)
    for actions in turns:
        tally = [action == actions[-1] for action in range(3)]
        inference.observe(believers, doubters, tally, [actions[:neighbours]] * bool(neighbours))

    def likelihood(informed):
        chance, total = (informed, believers, (0.5, 0.5, 0)), 0
        for roles in set(permutations(others)):
            total += prod(
                prod(
                    chance[role][did]
                    for role, did in zip(roles[:neighbours], actions, strict=False)
                )
                * (
                    actions[:neighbours].count(actions[-1])
                    + sum(chance[r][actions[-1]] for r in roles[neighbours:])
                )
                for actions in turns
            )
        return total

    expected = log(0.3 * likelihood(doubters) / (0.7 * likelihood(believers)))
    assert inference.log_odds_fake() == pytest.approx(expected)


@pytest.mark.parametrize(
    "design", [{}, {"batch": 6}, {"network": "cycle"}, {"network": "complete"}]
)
def test_sun_learners_tell_a_fake_shock_from_a_real_one(design):
    def result(fake):
        cell = sun.Cell(sun.Design(fake=fake, **design), 2, 6, 0.1)
        return sun.trial(built_in("flash-crash"), cell, 1, False)

    fake, real = result(True), result(False)
    assert (fake["found_fake"], real["found_real"]) == (6, 6)
    assert fake["settled"] == pytest.approx(20, abs=0.05)


@pytest.mark.parametrize("network", ["messy", "cycle", "complete"])
@pytest.mark.parametrize("fake", [True, False])
def test_sun_learners_on_slow_links_are_not_misled(network, fake):
    cell = sun.Cell(sun.Design(fake=fake, network=network), 2, 6, 0.1)
    scenario = sun.arrange(built_in("flash-crash"), cell)
    scenario.sim.duration = "39s"
    for bot in scenario.bots[1:]:
        bot.account.latency.order = bot.account.latency.feed = "1ms..25ms"
    verdicts = run(scenario, 1, quotes=False).notes["verdict"]
    assert [note.what for note in verdicts] == [fake] * 6


def test_sun_the_crash_ends_with_the_last_verdict():
    """In the complete network that takes a turn or two, and any later low is only noise."""
    cell = sun.Cell(sun.Design(network="complete"), 1, 7, 0.1)
    results = [sun.trial(built_in("flash-crash"), cell, seed, True) for seed in range(4)]
    lows = [20 - min(result["paths"]["mid"][50:]) for result in results]
    assert sum(result["crash"] for result in results) < 0.7 * sum(lows)


def test_sun_a_users_bot_takes_a_seat_on_equal_terms():
    class Buyer(TurnTrader):
        def decide(self, bid, ask):
            return "buy"

    record = play("bayesian_maker", Buyer, ("random_trader", {"count": 3}), duration="20s")
    turns = Counter(
        next(n for n in (t.buyer, t.seller) if "maker" not in n) for t in record.trades()
    )
    assert (len(turns), sum(turns.values())) == (4, 1000)
    assert all(200 < count < 300 for count in turns.values())


def test_sun_one_who_falls_silent_loses_the_seat_and_nonsense_is_passed_over():
    called = []

    class Ghost(Strategy):
        def on_start(self):
            for topic in ("seats", "passes", "calls"):
                for text in ("nonsense", '{"x":' + "[" * 1019, '{"turn": 99}'):
                    self.publish(topic, text)
            self.publish("seats", '{"role": "random"}')
            self.listen("calls", lambda call: "Ghost" in call.text and called.append(call.ts_us))

    record = play("bayesian_maker", (Ghost, links(order="1ms")), "random_trader", duration="9s")
    assert 4_000_000 < called[-1] < 7_000_000
    assert sum(trade.ts_us > 8_000_000 for trade in record.trades()) == 50


def test_sun_a_seat_that_never_answers_is_not_waited_for_again_and_again():
    class Mute(Strategy):
        def on_start(self):
            self.every("500ms", lambda: self.publish("seats", '{"role": "random"}'))

    record = play("bayesian_maker", Mute, "random_trader", duration="6s")
    assert sum(trade.ts_us > 2_000_000 for trade in record.trades()) > 80  # Half of 200 turns.


@pytest.mark.parametrize("tally", [0, 10**400], ids=["sound", "vast"])
def test_sun_a_false_maker_cannot_hold_the_traders_with_nonsense(tally):
    call = {"turn": 0, "opened": 0, "trader": None, "bid": 1, "ask": 2, "show": False, "ring": 0}

    class Squatter(Strategy):
        def on_start(self):
            self.after(
                "1ms", lambda: self.publish("calls", json.dumps(call | {"tally": [tally, 0, 0]}))
            )
            self.every("100ms", lambda: self.publish("calls", "x"))

    trades = play("bayesian_maker", Squatter, "random_trader", duration="7s").trades()
    assert (trades[0].ts_us > 5_000_000) == (tally == 0)


@pytest.mark.parametrize(("fake", "price"), [(True, 20), (False, 19)])
def test_sun_learners_who_come_after_the_news_still_learn(fake, price):
    class Late(LearningTrader):
        def on_start(self):
            self.after("200ms", super().on_start)

    shock = {"start": "20", "every": "never", "shocks": [{"at": "1ms", "size": "-1", "fake": fake}]}
    bots = [
        ("informed_trader", {"count": 2}),
        (Late, {"count": 6}),
        ("random_trader", {"count": 2}),
    ]
    market = [{"symbol": "ACME", "tick": "0.001"}]
    record = play("bayesian_maker", *bots, duration="20s", market=market, value=[shock])
    assert [note.what for note in record.notes["verdict"]] == [fake] * 6
    assert record.price(record.trades()[-1]) == pytest.approx(price, abs=0.3)


def test_sun_a_learner_without_a_maker_says_so(caplog):
    shock = {"every": "never", "shocks": [{"at": "100ms", "size": "-1", "fake": True}]}
    play("learning_trader", value=[shock])
    assert "cannot learn until a bayesian_maker calls turns" in caplog.text


def test_sun_two_turns_of_one_trader_in_a_batch_both_trade():
    market = [{"symbol": "ACME", "mode": "fba", "interval": "120ms"}]
    record = play(("bayesian_maker", {"settings": {"batch": 6}}), "random_trader", market=market)
    assert {note.what[2] + note.what[3] for note in record.notes["call"][1:]} == {6}


def test_sun_series_statistics():
    noise = np.random.default_rng(1).normal(0, 0.01, 1000)
    assert 190 <= series.mser5(noise + np.append(np.linspace(1, 0, 200), np.zeros(800))) <= 220
    assert (series.runs_test(noise, 5), series.runs_test(np.cumsum(noise), 5)) == (0, 1)
    signs = np.sign(noise)
    assert series.spread_parts(0.03 * np.cumsum(signs) + 0.01 * signs, signs) == pytest.approx(
        (0.03, 0.02)
    )


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_market_has_a_call_that_its_makers_can_answer(name):
    for seat in built_in(name).seats():
        if "maker" in seat.bot.strategy:
            latency = seat.bot.account.latency
            needed_us = sum(range_us(link or "0")[1] for link in (latency.feed, latency.order))
            assert needed_us < duration_us(seat.market.call) < range_us(seat.market.limit)[0]


def test_the_demo_switched_to_ama_stops_the_sniper_in_every_market():
    _, traders = measure(run(built_in("three-modes", mode="ama", sim__duration="10s"), 1))
    assert [row["profit"] for row in traders if row["trader"] == "sniper"] == [0, 0, 0]


def test_a_spoofer_pulls_its_wall_and_a_momentum_trader_falls_for_it():
    def spoofed(imbalance):
        maker = ("market_maker", {"settings": {"half_spread": 0.1}})
        follower = ("momentum_trader", {"settings": {"imbalance": imbalance, "trigger": 0.3}})
        record = play(maker, "spoofer", follower, value=[{"every": "never"}], duration="9s")
        assert not record.engine.context.accounts["spoofer.ACME.main.1"].orders
        return measure(record)[1][1]

    assert (spoofed(0.0)["volume"], spoofed(0.5)["volume"]) == (0, 40)
    assert spoofed(0.5)["profit"] > 0
