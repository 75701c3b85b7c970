from decimal import Decimal

import pytest

from protocol.journal import commands
from tests.core import Pit


def example_2(third_margin="0.05", mode="cda"):
    """State 2.1 of Tsang, Olsen and Masry (2012), with an account for each order."""
    pit = Pit(mode, tick="0.01")
    pit.holder("P1", 4000, "1.65", "0.04")
    pit.holder("P2", 2000, "1.64", "0.04")
    pit.holder("P3", 2000, "1.64", third_margin)
    for number, qty in enumerate((2500, 2000, 2500, 1500, 4000, 3000, 2000, 1500), 4):
        pit.account(f"O{number}", 10**6, "0.04")
        side, cents = ("buy", 64 - number) if number < 9 else ("sell", 52 + number)
        pit.place(side, f"O{number}", qty, f"1.{cents}")
    return pit


def test_tsang_example_2():
    pit = example_2()
    assert pit.sell("O12", 5000)[2:] == [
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
    assert (pit.market.volume, pit.bids) == (11_000, [("O8", 1500, "1.56")])
    assert pit.statement("P3").positions[0].trigger_price == Decimal("1.558")


def test_tsang_example_2_with_the_third_position_at_4_percent():
    pit = example_2("0.04")
    pit.sell("O12", 5000)
    (held,) = pit.statement("P3").positions
    assert (held.qty, held.closing, pit.bids) == (500, True, [])


def test_the_trigger_must_be_strictly_passed(pit):
    pit.holder("X", 10, 100, "0.05")
    pit.buy("deep", 99, at=90)
    pit.trade_at(95)
    assert not pit.statement("X").positions[0].closing
    pit.buy("b", 1, at=94)
    assert pit.sell("s", 1)[1:] == [
        ("called", "X"),
        ("trade", "deep", "X", 10, 90),
        ("closed", "X"),
    ]


def test_positions_close_by_trigger_price_and_then_age(pit):
    for name, margin in (("z-old", "0.05"), ("tight", "0.02"), ("a-young", "0.05")):
        pit.holder(name, 1, 100, margin)
    pit.buy("b", 9, at=90)
    assert [told[2] for told in pit.sell("s", 1) if told[0] == "trade"] == [
        "s",
        "tight",
        "z-old",
        "a-young",
    ]


def test_the_owners_orders_in_that_symbol_go_first(pit):
    pit.add_market("BOLT")
    pit.holder("X", 10, 100, "0.05")
    pit.buy("own", 5, at=93, by="X")
    pit.buy("elsewhere", 5, at=93, by="X", symbol="BOLT")
    pit.buy("b", 1, at=94)
    pit.buy("deep", 99, at=90)
    assert pit.sell("s", 1)[1:4] == [
        ("called", "X"),
        ("cancelled", "own", 5, "margin_call"),
        ("trade", "deep", "X", 10, 90),
    ]
    assert list(pit.engine.context.accounts["X"].orders) == ["elsewhere"]


def test_a_closure_waits_for_liquidity_even_if_the_price_recovers(pit):
    pit.holder("X", 10, 100, "0.05")
    pit.trade_at(90)
    assert pit.at(1) == []
    assert pit.buy("more", 1, at=80, by="X") == [("rejected", "more", "closing")]
    assert pit.buy("b", 4, at=101)[0] == ("trade", "b", "X", 4, 101)
    assert pit.buy("c", 9, at=102) == [("trade", "c", "X", 6, 102), ("closed", "X")]
    assert pit.buy("more", 1, at=80, by="X") == []


def test_a_deficit_stays_on_the_books(pit):
    pit.holder("X", 10, 100, "0.05", cash=50)
    pit.buy("b", 11, at=80)
    pit.sell("s", 1)
    account = pit.statement("X")
    assert (account.cash, account.deficit, pit.events[-1].deficit) == (-150, 150, 150)
    assert pit.buy("x", 1, at=80, by="X") == [("rejected", "x", "buying_power")]
    pit.apply(commands.Deposit("X", Decimal(100)))
    assert (pit.statement("X").deficit, pit.statement("X").profit) == (50, -200)


@pytest.mark.parametrize("mode", ["fba", "ama"])
def test_in_auction_modes_a_closure_joins_the_next_auction(open_pit, mode):
    pit = open_pit(mode)
    pit.holder("X", 10, 100, "0.05")
    pit.buy("b", 7, at=90)
    pit.sell("s", 1, at=90)
    assert pit.clear() == [("trade", "b", "s", 1, 90), ("called", "X")]
    (closure,) = pit.engine.context.accounts["X"].orders
    assert pit.apply(commands.Cancel("X", closure)) == [("rejected", closure, "closing")]
    assert pit.apply(commands.CancelAll("X")) == []
    assert pit.at(1_000)[0] == ("trade", "b", "X", 6, 90)
    assert pit.engine.next_timer_us() is None
    pit.buy("c", 9, at=90)
    assert pit.at(2_000) == [("trade", "c", "X", 4, 90), ("closed", "X")]


def test_a_closure_finds_liquidity_on_another_venue(pit):
    pit.add_market("ACME", venue="east")
    pit.holder("X", 10, 100, "0.05")
    pit.trade_at(90)
    assert pit.buy("b", 10, at=89, venue="east") == [("trade", "b", "X", 10, 89), ("closed", "X")]


@pytest.mark.parametrize("halted", [False, True])
def test_a_closure_is_not_left_waiting_on_a_venue_that_cannot_take_it(pit, halted):
    pit.add_market("ACME", venue="east", mode="cda" if halted else "fba")
    if halted:
        pit.buy("frozen", 10, at=80, venue="east")
        pit.apply(commands.Halt(1))
    pit.holder("X", 10, 100, "0.05")
    pit.trade_at(90)
    assert pit.buy("b", 10, at=89) == [("trade", "b", "X", 10, 89), ("closed", "X")]


def test_opposite_closures_with_no_price_to_trade_at_wait_quietly():
    pit = Pit("fba")
    for name, qty in (("long", 100), ("short", -100)):
        pit.holder(name, qty, 100, "0.1", cash=10, margin_mode="cross")
    assert (pit.market.book.crossed(), pit.engine.next_timer_us()) == (True, None)


def test_an_order_that_only_reduces_is_not_held_to_the_size_limit(pit):
    pit.holder("X", 50, 100, "0.5", max_order_qty=10)
    assert pit.sell("out", 50, at=101, by="X") == []


def cross_account(cash):
    pit = Pit()
    pit.add_market("BOLT")
    held = [("ACME", 10, 100 * 10**9), ("BOLT", -10, 100 * 10**9)]
    terms = {"margin_mode": "cross", "maintenance": Decimal("0.05"), "positions": held}
    pit.account("X", cash, "0.1", **terms)
    return pit


def test_cross_margin_sets_one_symbols_gain_against_anothers_loss():
    pit = cross_account(200)
    pit.trade_at(80, symbol="BOLT")
    pit.trade_at(70)
    account = pit.statement("X")
    assert (account.equity, account.maintenance_margin) == (100, 75)
    assert not any(position.closing for position in account.positions)


def test_cross_margin_adds_losses_that_would_each_be_borne():
    pit = cross_account(200)
    pit.trade_at(95)
    pit.trade_at(105, symbol="BOLT")
    assert (pit.statement("X").equity, pit.statement("X").maintenance_margin) == (100, 100)
    assert not any(position.closing for position in pit.statement("X").positions)
    pit.trade_at(106, symbol="BOLT")
    assert all(position.closing for position in pit.statement("X").positions)


def test_limits_on_order_size_and_position(pit):
    pit.account("X", max_order_qty=10, max_position=15)
    assert pit.buy("a", 11, at=90, by="X") == [("rejected", "a", "order_limit")]
    pit.buy("a", 10, at=90, by="X")
    pit.sell("s", 4)
    assert pit.amend("a", qty=11) == [("rejected", "a", "order_limit")]
    assert pit.buy("b", 6, at=90, by="X") == [("rejected", "b", "position_limit")]
    assert pit.buy("b", 5, at=90, by="X") == []
    assert pit.sell("c", 10, at=110, by="X") == pit.sell("d", 9, at=110, by="X") == []
    assert pit.sell("e", 1, at=110, by="X") == [("rejected", "e", "position_limit")]


def test_a_band_can_follow_the_last_trade(open_pit):
    pit = open_pit(band="5%")
    pit.trade_at(100)
    assert pit.buy("x", 1, at=94) == [("rejected", "x", "outside_band")]
    assert pit.buy("x", 1, at=95) == []


def test_the_kill_switch(pit):
    pit.buy("a", 1, at=90, by="X")
    assert pit.apply(commands.Kill("X", True)) == [("cancelled", "a", 1, "killed")]
    assert pit.buy("b", 1, at=90, by="X") == [("rejected", "b", "killed")]
    pit.apply(commands.Kill("X", False))
    assert pit.buy("b", 1, at=90, by="X") == []
