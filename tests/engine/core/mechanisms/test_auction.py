from collections import Counter
from itertools import permutations

import pytest

from tests.core import Pit


@pytest.fixture(params=["fba", "ama"])
def pit(request, open_pit):
    return open_pit(request.param)


def bought(told):
    fills = Counter()
    for _, buyer, _, qty, _ in (each for each in told if each[0] == "trade"):
        fills[buyer] += qty
    return dict(fills)


def test_everything_trades_at_the_midpoint_of_the_bounds(pit):
    pit.sell("A", 5, at=96)
    pit.sell("B", 5, at=98)
    pit.buy("x", 10, at=104)
    assert pit.clear() == [("trade", "x", "A", 5, 101), ("trade", "x", "B", 5, 101)]


def test_orders_left_over_narrow_the_bounds(pit):
    pit.sell("A", 5, at=90)
    pit.buy("x", 5, at=110)
    pit.buy("y", 5, at=106)
    assert pit.clear() == [("trade", "x", "A", 5, 108)]


@pytest.mark.parametrize(("last", "price"), [(None, 100), (90, 100), (100, 100), (101, 101)])
def test_a_half_tick_goes_toward_the_last_price_or_else_down(last, price):
    pit = Pit("fba")
    if last:
        pit.trade_at(last)
    pit.sell("A", 1, at=100)
    pit.buy("x", 1, at=101)
    assert pit.clear() == [("trade", "x", "A", 1, price)]


@pytest.mark.parametrize(("last", "price"), [(None, 100), (90, 96), (97, 97), (110, 104)])
def test_reference_pricing_stays_nearest_the_last_price(open_pit, last, price):
    pit = open_pit("fba", pricing="reference")
    if last:
        pit.trade_at(last)
    pit.sell("A", 1, at=96)
    pit.buy("x", 1, at=104)
    assert pit.clear() == [("trade", "x", "A", 1, price)]


@pytest.mark.parametrize(("last", "price"), [(None, 98), (95, 98), (103, 103)])
def test_a_market_order_sets_no_bound(pit, last, price):
    if last:
        pit.trade_at(last)
    pit.sell("A", 1, at=98)
    pit.buy("x", 1)
    assert pit.clear() == [("trade", "x", "A", 1, price)]


def test_a_limit_order_behind_an_unfilled_market_order_is_not_traded_through(pit):
    pit.sell("A", 5, at=100)
    pit.buy("x", 10)
    pit.buy("y", 5, at=105)
    assert pit.clear() == [("trade", "x", "A", 5, 105), ("cancelled", "x", 5, "no_liquidity")]


def test_market_orders_alone_trade_only_at_a_last_price(open_pit):
    pit = open_pit("fba")
    pit.sell("A", 1)
    pit.buy("x", 1)
    assert [told[0] for told in pit.clear()] == ["cancelled", "cancelled"]
    pit.trade_at(97)
    pit.sell("B", 1)
    pit.buy("y", 1)
    assert pit.clear() == [("trade", "y", "B", 1, 97)]


def test_pro_rata_fills_older_batches_first_and_shares_the_last(open_pit):
    pit = open_pit("fba")
    pit.buy("old", 10, at=100)
    pit.clear()
    pit.buy("small", 10, at=100)
    pit.buy("large", 30, at=100)
    pit.buy("better", 5, at=101)
    pit.sell("A", 35, at=100)
    assert bought(pit.clear()) == {"better": 5, "old": 10, "small": 5, "large": 15}


def test_time_allocation_fills_by_arrival(open_pit):
    pit = open_pit("fba", allocation="time")
    pit.buy("z", 10, at=100)
    pit.buy("a", 30, at=100)
    pit.sell("A", 20, at=100)
    assert bought(pit.clear()) == {"z": 10, "a": 10}


def test_arrival_order_inside_a_batch_never_matters():
    orders = [("buy", "a", 3), ("buy", "b", 3), ("buy", "c", 5), ("sell", "s", 3), ("sell", "t", 4)]
    outcomes = set()
    for arrival in permutations(orders):
        pit = Pit("fba")
        for side, name, qty in arrival:
            pit.place(side, name, qty, 100)
        outcomes.add(tuple(pit.clear()))
    (outcome,) = outcomes
    assert sum(bought(outcome).values()) == 7


def test_odd_lots_go_by_lottery_in_proportion():
    wins = Counter()
    for seed in range(600):
        pit = Pit("fba", seed=seed)
        pit.buy("small", 1, at=100)
        pit.buy("large", 3, at=100)
        pit.sell("A", 1, at=100)
        wins.update(bought(pit.clear()))
    assert wins.total() == 600
    assert 110 < wins["small"] < 190


def test_ioc_takes_part_in_one_auction(pit):
    pit.sell("A", 3, at=100)
    assert pit.buy("x", 5, at=100, tif="ioc") == []
    assert pit.clear() == [("trade", "x", "A", 3, 100), ("cancelled", "x", 2, "ioc")]


@pytest.mark.parametrize("option", [{"tif": "fok"}, {"post_only": True}])
def test_fok_and_post_only_are_refused(pit, option):
    assert pit.buy("x", 1, at=100, **option) == [("rejected", "x", "not_in_auction")]


@pytest.mark.parametrize(
    ("rule", "cancelled"),
    [("cancel_resting", "s"), ("cancel_incoming", "b"), ("cancel_both", "sb"), ("allow", "")],
)
def test_the_self_trade_rule_applies_on_entry(pit, rule, cancelled):
    pit.account("X", self_trade=rule)
    pit.sell("Y", 3, at=99)
    pit.sell("s", 5, at=100, by="X")
    pit.sell("far", 5, at=105, by="X")
    assert "".join(told[1] for told in pit.buy("b", 8, at=100, by="X")) == cancelled


@pytest.mark.parametrize("mode", ["fba", "ama"])
def test_a_low_limit_does_not_make_a_short_sale_cheap(mode):
    pit = Pit(mode)
    pit.account("poor", cash=1_000)
    pit.buy("bait", 1, at=99)
    for name in "st":
        assert pit.sell(name, 8, at=1, by="poor") == []
    pit.buy("x", 500, at=99)
    told = pit.clear()
    assert (told[0], sum(bought(told).values())) == (("cancelled", "t", 8, "buying_power"), 8)


@pytest.mark.parametrize("rules", [{"mode": "fba"}, {"mode": "ama", "transparency": "price"}])
def test_a_refusal_tells_nothing_of_a_hidden_book(rules):
    pit = Pit(**rules)
    pit.trade_at(100)
    pit.account("poor", cash=1)
    pit.sell("A", 7, at=123)
    pit.buy("x", 7, by="poor")
    assert "700.00 needed" in pit.events[0].message


def test_a_refusal_during_a_call_tells_only_the_indicative_price():
    pit = Pit("ama")
    pit.account("poor", cash=1)
    pit.buy("A", 10, at=100)
    pit.sell("B", 5, at=91)
    pit.buy("x", 1, by="poor")
    assert "100.00 needed" in pit.events[0].message


def test_a_market_order_that_the_price_makes_unaffordable_is_cancelled(open_pit):
    pit = open_pit("fba")
    pit.account("poor", cash=500)
    pit.sell("A", 10, at=100)
    assert pit.buy("x", 10, by="poor") == []
    pit.buy("y", 4, at=100)
    assert pit.clear() == [("cancelled", "x", 10, "buying_power"), ("trade", "y", "A", 4, 100)]
