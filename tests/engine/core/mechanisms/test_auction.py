from collections import Counter
from itertools import permutations

import pytest

from tests.core import Core


@pytest.fixture(params=["fba", "ama"])
def core(request, open_core):
    return open_core(request.param)


def bought(told):
    fills = Counter()
    for _, buyer, _, qty, _ in (each for each in told if each[0] == "trade"):
        fills[buyer] += qty
    return dict(fills)


def test_everything_trades_at_the_midpoint_of_the_bounds(core):
    core.sell("A", 5, at=96)
    core.sell("B", 5, at=98)
    core.buy("x", 10, at=104)
    assert core.clear() == [("trade", "x", "A", 5, 101), ("trade", "x", "B", 5, 101)]


def test_orders_left_over_narrow_the_bounds(core):
    core.sell("A", 5, at=90)
    core.buy("x", 5, at=110)
    core.buy("y", 5, at=106)
    assert core.clear() == [("trade", "x", "A", 5, 108)]


@pytest.mark.parametrize(("last", "price"), [(None, 100), (90, 100), (100, 100), (101, 101)])
def test_a_half_tick_goes_toward_the_last_price_or_else_down(last, price):
    core = Core("fba")
    if last:
        core.trade_at(last)
    core.sell("A", 1, at=100)
    core.buy("x", 1, at=101)
    assert core.clear() == [("trade", "x", "A", 1, price)]


@pytest.mark.parametrize(("last", "price"), [(None, 100), (90, 96), (97, 97), (110, 104)])
def test_reference_pricing_stays_nearest_the_last_price(open_core, last, price):
    core = open_core("fba", pricing="reference")
    if last:
        core.trade_at(last)
    core.sell("A", 1, at=96)
    core.buy("x", 1, at=104)
    assert core.clear() == [("trade", "x", "A", 1, price)]


@pytest.mark.parametrize(("last", "price"), [(None, 98), (95, 98), (103, 103)])
def test_a_market_order_sets_no_bound(core, last, price):
    if last:
        core.trade_at(last)
    core.sell("A", 1, at=98)
    core.buy("x", 1)
    assert core.clear() == [("trade", "x", "A", 1, price)]


def test_a_limit_order_behind_an_unfilled_market_order_is_not_traded_through(core):
    core.sell("A", 5, at=100)
    core.buy("x", 10)
    core.buy("y", 5, at=105)
    assert core.clear() == [("trade", "x", "A", 5, 105), ("cancelled", "x", 5, "no_liquidity")]


def test_market_orders_alone_trade_only_at_a_last_price(open_core):
    core = open_core("fba")
    core.sell("A", 1)
    core.buy("x", 1)
    assert [told[0] for told in core.clear()] == ["cancelled", "cancelled"]
    core.trade_at(97)
    core.sell("B", 1)
    core.buy("y", 1)
    assert core.clear() == [("trade", "y", "B", 1, 97)]


def test_pro_rata_fills_older_batches_first_and_shares_the_last(open_core):
    core = open_core("fba")
    core.buy("old", 10, at=100)
    core.clear()
    core.buy("small", 10, at=100)
    core.buy("large", 30, at=100)
    core.buy("better", 5, at=101)
    core.sell("A", 35, at=100)
    assert bought(core.clear()) == {"better": 5, "old": 10, "small": 5, "large": 15}


def test_time_allocation_fills_by_arrival(open_core):
    core = open_core("fba", allocation="time")
    core.buy("z", 10, at=100)
    core.buy("a", 30, at=100)
    core.sell("A", 20, at=100)
    assert bought(core.clear()) == {"z": 10, "a": 10}


def test_arrival_order_inside_a_batch_never_matters():
    orders = [("buy", "a", 3), ("buy", "b", 3), ("buy", "c", 5), ("sell", "s", 3), ("sell", "t", 4)]
    outcomes = set()
    for arrival in permutations(orders):
        core = Core("fba")
        for side, name, qty in arrival:
            core.place(side, name, qty, 100)
        outcomes.add(tuple(core.clear()))
    (outcome,) = outcomes
    assert sum(bought(outcome).values()) == 7


def test_odd_lots_go_by_lottery_in_proportion():
    wins = Counter()
    for seed in range(600):
        core = Core("fba", seed=seed)
        core.buy("small", 1, at=100)
        core.buy("large", 3, at=100)
        core.sell("A", 1, at=100)
        wins.update(bought(core.clear()))
    assert wins.total() == 600
    assert 110 < wins["small"] < 190


def test_ioc_takes_part_in_one_auction(core):
    core.sell("A", 3, at=100)
    assert core.buy("x", 5, at=100, tif="ioc") == []
    assert core.clear() == [("trade", "x", "A", 3, 100), ("cancelled", "x", 2, "ioc")]


@pytest.mark.parametrize("option", [{"tif": "fok"}, {"post_only": True}])
def test_fok_and_post_only_are_refused(core, option):
    assert core.buy("x", 1, at=100, **option) == [("rejected", "x", "not_in_auction")]


@pytest.mark.parametrize(
    ("rule", "cancelled"),
    [("cancel_resting", "s"), ("cancel_incoming", "b"), ("cancel_both", "sb"), ("allow", "")],
)
def test_the_self_trade_rule_applies_on_entry(core, rule, cancelled):
    core.account("X", self_trade=rule)
    core.sell("Y", 3, at=99)
    core.sell("s", 5, at=100, by="X")
    core.sell("far", 5, at=105, by="X")
    assert "".join(told[1] for told in core.buy("b", 8, at=100, by="X")) == cancelled


@pytest.mark.parametrize("mode", ["fba", "ama"])
def test_a_low_limit_does_not_make_a_short_sale_cheap(mode):
    core = Core(mode)
    core.account("poor", cash=1_000)
    core.buy("bait", 1, at=99)
    for name in "st":
        assert core.sell(name, 8, at=1, by="poor") == []
    core.buy("x", 500, at=99)
    told = core.clear()
    assert (told[0], sum(bought(told).values())) == (("cancelled", "t", 8, "buying_power"), 8)


@pytest.mark.parametrize("rules", [{"mode": "fba"}, {"mode": "ama", "transparency": "price"}])
def test_a_refusal_tells_nothing_of_a_hidden_book(rules):
    core = Core(**rules)
    core.trade_at(100)
    core.account("poor", cash=1)
    core.sell("A", 7, at=123)
    core.buy("x", 7, by="poor")
    assert "700.00 needed" in core.events[0].message


def test_a_refusal_during_a_call_tells_only_the_indicative_price():
    core = Core("ama")
    core.account("poor", cash=1)
    core.buy("A", 10, at=100)
    core.sell("B", 5, at=91)
    core.buy("x", 1, by="poor")
    assert "100.00 needed" in core.events[0].message


def test_a_market_order_that_the_price_makes_unaffordable_is_cancelled(open_core):
    core = open_core("fba")
    core.account("poor", cash=500)
    core.sell("A", 10, at=100)
    assert core.buy("x", 10, by="poor") == []
    core.buy("y", 4, at=100)
    assert core.clear() == [("cancelled", "x", 10, "buying_power"), ("trade", "y", "A", 4, 100)]
