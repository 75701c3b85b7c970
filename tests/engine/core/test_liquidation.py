from decimal import Decimal

import pytest

from protocol.journal import commands
from tests.core import Core


def example_2(third_margin="0.05", mode="cda"):
    """State 2.1 of Tsang, Olsen and Masry (2012), with an account for each order."""
    core = Core(mode, tick="0.01")
    core.holder("P1", 4000, "1.65", "0.04")
    core.holder("P2", 2000, "1.64", "0.04")
    core.holder("P3", 2000, "1.64", third_margin)
    for number, qty in enumerate((2500, 2000, 2500, 1500, 4000, 3000, 2000, 1500), 4):
        core.account(f"O{number}", 10**6, "0.04")
        side, cents = ("buy", 64 - number) if number < 9 else ("sell", 52 + number)
        core.place(side, f"O{number}", qty, f"1.{cents}")
    return core


def test_tsang_example_2():
    core = example_2()
    assert core.sell("O12", 5000)[2:] == [
        ("trade", "O6", "O12", 500, "1.58"),
        ("called", "P1"),
        ("trade", "O6", "P1", 2000, "1.58"),
        ("trade", "O7", "P1", 1500, "1.57"),
        ("trade", "O8", "P1", 500, "1.56"),
        ("closed", "P1"),
        ("called", "P2"),
        ("trade", "O8", "P2", 2000, "1.56"),
        ("closed", "P2"),
    ]
    assert (core.market.volume, core.bids) == (11_000, [("O8", 1500, "1.56")])
    assert core.statement("P3").positions[0].trigger_price == Decimal("1.558")


def test_tsang_example_2_with_the_third_position_at_4_percent():
    core = example_2("0.04")
    core.sell("O12", 5000)
    (held,) = core.statement("P3").positions
    assert (held.qty, held.closing, core.bids) == (500, True, [])


def test_the_trigger_must_be_strictly_passed(core):
    core.holder("X", 10, 100, "0.05")
    core.buy("deep", 99, at=90)
    core.trade_at(95)
    assert not core.statement("X").positions[0].closing
    core.buy("b", 1, at=94)
    assert core.sell("s", 1)[1:] == [
        ("called", "X"),
        ("trade", "deep", "X", 10, 90),
        ("closed", "X"),
    ]


def test_positions_close_by_trigger_price_and_then_age(core):
    for name, margin in (("z-old", "0.05"), ("tight", "0.02"), ("a-young", "0.05")):
        core.holder(name, 1, 100, margin)
    core.buy("b", 9, at=90)
    assert [told[2] for told in core.sell("s", 1) if told[0] == "trade"] == [
        "s",
        "tight",
        "z-old",
        "a-young",
    ]


def test_the_owners_orders_in_that_symbol_go_first(core):
    core.add_market("BOLT")
    core.holder("X", 10, 100, "0.05")
    core.buy("own", 5, at=93, by="X")
    core.buy("elsewhere", 5, at=93, by="X", symbol="BOLT")
    core.buy("b", 1, at=94)
    core.buy("deep", 99, at=90)
    assert core.sell("s", 1)[1:4] == [
        ("called", "X"),
        ("cancelled", "own", 5, "margin_call"),
        ("trade", "deep", "X", 10, 90),
    ]
    assert list(core.engine.context.accounts["X"].orders) == ["elsewhere"]


def test_a_closure_waits_for_liquidity_even_if_the_price_recovers(core):
    core.holder("X", 10, 100, "0.05")
    core.trade_at(90)
    assert core.at(1) == []
    assert core.buy("more", 1, at=80, by="X") == [("rejected", "more", "closing")]
    assert core.buy("b", 4, at=101)[0] == ("trade", "b", "X", 4, 101)
    assert core.buy("c", 9, at=102) == [("trade", "c", "X", 6, 102), ("closed", "X")]
    assert core.buy("more", 1, at=80, by="X") == []


def test_a_deficit_stays_on_the_books(core):
    core.holder("X", 10, 100, "0.05", cash=50)
    core.buy("b", 11, at=80)
    core.sell("s", 1)
    account = core.statement("X")
    assert (account.cash, account.deficit, core.events[-1].deficit) == (-150, 150, 150)
    assert core.buy("x", 1, at=80, by="X") == [("rejected", "x", "buying_power")]
    core.apply(commands.Deposit("X", Decimal(100)))
    assert (core.statement("X").deficit, core.statement("X").profit) == (50, -200)


@pytest.mark.parametrize("mode", ["fba", "ama"])
def test_in_auction_modes_a_closure_joins_the_next_auction(open_core, mode):
    core = open_core(mode)
    core.holder("X", 10, 100, "0.05")
    core.buy("b", 7, at=90)
    core.sell("s", 1, at=90)
    assert core.clear() == [("trade", "b", "s", 1, 90), ("called", "X")]
    (closure,) = core.engine.context.accounts["X"].orders
    assert core.apply(commands.Cancel("X", closure)) == [("rejected", closure, "closing")]
    assert core.apply(commands.CancelAll("X")) == []
    assert core.at(1_000)[0] == ("trade", "b", "X", 6, 90)
    assert core.engine.next_timer_us() is None
    core.buy("c", 9, at=90)
    assert core.at(2_000) == [("trade", "c", "X", 4, 90), ("closed", "X")]


def test_a_closure_finds_liquidity_on_another_venue(core):
    core.add_market("ACME", venue="east")
    core.holder("X", 10, 100, "0.05")
    core.trade_at(90)
    assert core.buy("b", 10, at=89, venue="east") == [("trade", "b", "X", 10, 89), ("closed", "X")]


@pytest.mark.parametrize("halted", [False, True])
def test_a_closure_is_not_left_waiting_on_a_venue_that_cannot_take_it(core, halted):
    core.add_market("ACME", venue="east", mode="cda" if halted else "fba")
    if halted:
        core.buy("frozen", 10, at=80, venue="east")
        core.apply(commands.Halt(1))
    core.holder("X", 10, 100, "0.05")
    core.trade_at(90)
    assert core.buy("b", 10, at=89) == [("trade", "b", "X", 10, 89), ("closed", "X")]


def test_opposite_closures_with_no_price_to_trade_at_wait_quietly():
    core = Core("fba")
    for name, qty in (("long", 100), ("short", -100)):
        core.holder(name, qty, 100, "0.1", cash=10, margin_mode="cross")
    assert (core.market.book.crossed(), core.engine.next_timer_us()) == (True, None)


def test_an_order_that_only_reduces_is_not_held_to_the_size_limit(core):
    core.holder("X", 50, 100, "0.5", max_order_qty=10)
    assert core.sell("out", 50, at=101, by="X") == []


def cross_account(cash):
    core = Core()
    core.add_market("BOLT")
    held = [("ACME", 10, 100 * 10**9), ("BOLT", -10, 100 * 10**9)]
    terms = {"margin_mode": "cross", "maintenance": Decimal("0.05"), "positions": held}
    core.account("X", cash, "0.1", **terms)
    return core


def test_cross_margin_sets_one_symbols_gain_against_anothers_loss():
    core = cross_account(200)
    core.trade_at(80, symbol="BOLT")
    core.trade_at(70)
    account = core.statement("X")
    assert (account.equity, account.maintenance_margin) == (100, 75)
    assert not any(position.closing for position in account.positions)


def test_cross_margin_adds_losses_that_would_each_be_borne():
    core = cross_account(200)
    core.trade_at(95)
    core.trade_at(105, symbol="BOLT")
    assert (core.statement("X").equity, core.statement("X").maintenance_margin) == (100, 100)
    assert not any(position.closing for position in core.statement("X").positions)
    core.trade_at(106, symbol="BOLT")
    assert all(position.closing for position in core.statement("X").positions)


def test_limits_on_order_size_and_position(core):
    core.account("X", max_order_qty=10, max_position=15)
    assert core.buy("a", 11, at=90, by="X") == [("rejected", "a", "order_limit")]
    core.buy("a", 10, at=90, by="X")
    core.sell("s", 4)
    assert core.amend("a", qty=11) == [("rejected", "a", "order_limit")]
    assert core.buy("b", 6, at=90, by="X") == [("rejected", "b", "position_limit")]
    assert core.buy("b", 5, at=90, by="X") == []
    assert core.sell("c", 10, at=110, by="X") == core.sell("d", 9, at=110, by="X") == []
    assert core.sell("e", 1, at=110, by="X") == [("rejected", "e", "position_limit")]


def test_a_band_can_follow_the_last_trade(open_core):
    core = open_core(band="5%")
    core.trade_at(100)
    assert core.buy("x", 1, at=94) == [("rejected", "x", "outside_band")]
    assert core.buy("x", 1, at=95) == []


def test_the_kill_switch(core):
    core.buy("a", 1, at=90, by="X")
    assert core.apply(commands.Kill("X", True)) == [("cancelled", "a", 1, "killed")]
    assert core.buy("b", 1, at=90, by="X") == [("rejected", "b", "killed")]
    core.apply(commands.Kill("X", False))
    assert core.buy("b", 1, at=90, by="X") == []
