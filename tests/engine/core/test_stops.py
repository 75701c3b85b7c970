from decimal import Decimal

import pytest

from engine.whatif.questions import work_out
from protocol.api import risk
from protocol.journal import commands, events
from protocol.money import NANOS
from tests.core import Core


def test_a_stop_is_in_no_book_until_a_trade_reaches_it(core):
    core.trade_at(100)
    core.buy("bid", 5, 95)
    assert core.sell("s", 3, stop=97) == core.sell("l", 4, 96, stop=97) == []
    core.trade_at(98)
    assert (core.bids, core.asks) == ([("bid", 5, 95)], [])
    core.sell("x", 1, 97)
    assert core.buy("y", 1, 97)[1:] == [
        ("fired", "s"),
        ("trade", "bid", "s", 3, 95),
        ("fired", "l"),
    ]
    assert core.asks == [("l", 4, 96)]


@pytest.mark.parametrize(
    ("stop", "take_profit", "is_refused"),
    [
        (99, False, False),
        (100, False, True),
        (101, False, True),
        (101, True, False),
        (100, True, True),
    ],
)
def test_one_that_would_fire_at_once_is_refused(core, stop, take_profit, is_refused):
    core.trade_at(100)
    told = core.sell("s", 1, stop=stop, take_profit=take_profit)
    assert told == [("rejected", "s", "would_trigger")] * is_refused


def test_every_trade_of_a_sweep_counts_and_not_only_the_last(core):
    core.trade_at(105)
    core.sell("s", 1, 110, stop=102)
    core.sell("a", 1, 101), core.sell("b", 1, 106)
    assert core.buy("sweep", 2)[-1] == ("fired", "s")


def test_liquidations_go_before_stops_and_each_sets_the_other_off(core):
    core.trade_at(100)
    for price in range(98, 88, -1):
        core.buy(f"b{price}", 1, price)
    core.holder("first", 2, 100, "0.01"), core.holder("second", 1, 100, "0.04")
    for id, stop in (("far", 96), ("late", 94), ("near", 98), ("twin", 98)):
        core.sell(id, 1, stop=stop)
    sellers = [(told[2], told[4]) for told in core.sell("push", 1) if told[0] == "trade"]
    assert sellers == [
        *[("push", 98), ("first", 97), ("first", 96), ("near", 95)],
        *[("second", 94), ("twin", 93), ("far", 92), ("late", 91)],
    ]


def test_a_stop_sets_money_aside_and_is_checked_again_when_it_fires():
    core = Core()
    core.trade_at(100)
    core.account("A", cash=1_100)
    core.buy("s", 10, by="A", stop=105)
    assert core.buy("more", 1, 60, by="A") == [("rejected", "more", "buying_power")]
    core.sell("dear", 10, 120)
    core.sell("x", 1, 105)
    assert core.buy("y", 1, 105)[1:] == [("fired", "s"), ("cancelled", "s", 10, "buying_power")]


def test_a_stop_can_be_moved_can_expire_and_joins_a_halts_auction(core):
    core.trade_at(100)
    core.sell("moved", 1, 90, stop=95), core.sell("brief", 1, stop=99, ttl_us=1000)
    assert core.amend("moved", stop=100) == [("rejected", "moved", "would_trigger")]
    core.amend("moved", stop=98)
    assert core.at(1) == [("cancelled", "brief", 1, "expired")]
    core.apply(commands.Halt(0))
    core.buy("b", 2, 98), core.sell("a", 1, 98)
    assert core.apply(commands.Resume(0))[-2:] == [
        ("fired", "moved"),
        ("trade", "b", "moved", 1, 98),
    ]
    assert core.sell("late", 1, 120) + core.amend("late", stop=90) == [
        ("rejected", "late", "bad_request")
    ]


def test_a_bracket_of_reduce_only_orders_needs_the_shares_only_once(core):
    core.trade_at(100)
    core.holder("A", 10, 100, "1", cash=1_000)
    core.sell("loss", 10, by="A", stop=95, reduce_only=True)
    assert core.sell("gain", 99, 104, by="A", reduce_only=True) == [("amended", "gain", 10, 104)]
    core.buy("b", 4, 104), core.buy("low", 50, 95)
    assert core.sell("x", 1, 95)[1:] == [
        *[("fired", "loss"), ("amended", "loss", 6, None)],
        *[("trade", "low", "loss", 6, 95), ("cancelled", "gain", 6, "reduce_only")],
    ]
    assert core.sell("again", 1, by="A", reduce_only=True) == [("rejected", "again", "reduce_only")]


def test_what_a_reduce_only_order_shows_but_cannot_give_fools_no_check():
    core = Core()
    core.holder("A", 5, 100, "1")
    core.sell("plain", 5, 100, by="A"), core.sell("only", 5, 100, by="A", reduce_only=True)
    assert core.buy("f", 10, 100, tif="fok") == [("cancelled", "f", 10, "fok")]
    core.sell("dear", 5, 190)
    core.account("B", cash=1_000)
    assert core.buy("m", 10, by="B") == [("rejected", "m", "buying_power")]


@pytest.mark.parametrize(
    ("terms", "code"),
    [({"cash": 1_000}, "buying_power"), ({"max_position": 9}, "position_limit"), ({}, None)],
)
@pytest.mark.parametrize("first", [False, True])
def test_a_reduce_only_order_lets_no_other_open_what_it_may_not(core, terms, code, first):
    core.trade_at(100)
    core.holder("A", 10, 100, "1", **terms)
    assert core.sell("one", 10, 105, by="A", reduce_only=first) == []
    told = core.sell("two", 10, 101, by="A", reduce_only=not first)
    assert told == [("rejected", "two", code)] * bool(code)


def test_a_stop_cannot_carry_its_limit_out_of_the_band():
    core = Core(band="5%")
    core.trade_at(100)
    core.buy("s", 1, 500, stop=500)
    assert core.amend("s", stop=101) == [("rejected", "s", "outside_band")]
    assert core.amend("s", at=105, stop=101) == [("amended", "s", 1, 105)]


def test_an_account_that_becomes_spot_loses_the_sales_that_it_cannot_cover():
    core = Core()
    core.add_market("HELD")
    core.holder("A", 5, 100, "1", symbol="HELD")
    core.sell("covered", 5, 100, by="A", symbol="HELD")
    core.sell("short", 10, 100, by="A"), core.buy("bid", 1, 90, by="A")
    terms = commands.SetAccount("A", short=False)
    assert core.apply(terms) == [("cancelled", "short", 10, "not_held")]


def test_a_stop_that_was_moved_again_and_again_fires_once_at_its_last_price(core):
    core.trade_at(100)
    core.sell("s", 1, 120, stop=99)
    for stop in [98, 90, 99] * 50 + [95]:
        core.amend("s", stop=stop)
    for price, fired in ((96, 0), (95, 1), (89, 1)):
        core.trade_at(price)
        assert sum(isinstance(event, events.Triggered) for event in core.journal) == fired


def test_the_what_if_questions_know_of_stops():
    def market():
        core = Core(lot=Decimal("0.5"))
        core.trade_at(100)
        for price in (99, 98, 97, 96):
            core.buy(f"b{price}", 10, price)
        core.sell("s", 25, stop=99)
        return core.engine

    found = work_out(market(), risk.AskCascade(0, False, 1))
    assert (found.stops_fired, found.last_price) == (1, 97)
    assert [(s.account, s.stop, s.trigger_price) for s in found.steps] == [
        (None, False, None),
        ("s", True, 99),
    ]
    least = work_out(market(), risk.AskThreshold(0, False, 96 * NANOS))
    assert (least.qty, least.qty_without_closures, least.exact) == (6, 31, True)
    assert work_out(market(), risk.AskCurve(0)).bids[0].total_value == 495
