from decimal import Decimal

import pytest

from engine.core.accounts import Account
from engine.core.used_ids import REMEMBERED_IDS
from protocol.journal.commands import SetAccount
from tests.core import Core


def test_going_through_zero_realises_the_closed_part_only(core):
    core.buy("a", 2, at=100)
    core.sell("s", 2, at=100, by="X")
    core.sell("b", 5, at=90)
    core.buy("l", 5, at=90, by="X")
    (held,) = core.statement("X").positions
    expected = (-3, 110) if core.mirrored else (3, 90)
    assert (held.realised, held.qty, held.average_price) == (20, *expected)


def test_open_profit_is_summed_over_symbols(core):
    core.add_market("BOLT")
    core.account("X", cash=10_000)
    for symbol, moved_to in (("ACME", 92), ("BOLT", 103)):
        core.sell(f"s{symbol}", 10, at=100, symbol=symbol)
        core.buy(f"b{symbol}", 10, at=100, symbol=symbol, by="X")
        core.trade_at(moved_to, symbol=symbol)
    account = core.statement("X")
    assert [held.unrealised for held in account.positions] == [-80, 30]
    assert account.equity == 10_000 - 50
    assert account.free == account.equity - account.margin_used


@pytest.mark.parametrize(("margin", "most"), [("1", 10), ("0.04", 250)])
def test_an_order_needs_margin_times_its_value(core, margin, most):
    core.account("X", cash=1_000, margin=margin)
    assert core.buy("x", most + 1, at=100, by="X") == [("rejected", "x", "buying_power")]
    assert core.events[0].message.endswith("needed, 1000.00 free")
    assert core.buy("x", most, at=100, by="X") == []


def test_open_orders_reserve_cash_until_they_go(core):
    core.account("X", cash=1_000)
    core.buy("x", 6, at=100, by="X")
    assert core.buy("y", 5, at=100, by="X") == [("rejected", "y", "buying_power")]
    assert core.amend("x", qty=11) == [("rejected", "x", "buying_power")]
    assert core.amend("x", qty=10) == [("amended", "x", 10, 100)]
    core.cancel("x")
    assert core.statement("X").free == 1_000


def test_an_order_that_only_reduces_always_passes(core):
    core.account("X", cash=100, margin="0.1", margin_mode="cross")
    core.sell("A", 10, at=100)
    core.buy("x", 10, at=100, by="X")
    core.trade_at(99)
    assert core.statement("X").free < 0
    assert core.sell("too-many", 11, at=101, by="X") == [("rejected", "too-many", "buying_power")]
    assert core.sell("out", 10, at=101, by="X") == []
    assert core.sell("twice", 1, at=101, by="X") == [("rejected", "twice", "buying_power")]


def test_a_market_order_is_valued_at_what_it_would_trade_for():
    core = Core()
    core.account("X", cash=1_000)
    core.sell("A", 5, at=50)
    core.sell("B", 6, at=150)
    assert core.buy("x", 11, by="X") == [("rejected", "x", "buying_power")]
    assert len(core.buy("x", 10, by="X")) == 2
    assert core.statement("X").cash == 0


def test_a_low_limit_does_not_make_a_short_sale_cheap():
    core = Core()
    core.account("X", cash=1_000)
    core.buy("A", 500, at=100)
    assert core.sell("x", 500, at=1, by="X") == [("rejected", "x", "buying_power")]


def test_a_position_nets_across_venues(core):
    core.add_market("ACME", venue="east")
    core.sell("A", 5, at=99)
    core.buy("B", 5, at=101, venue="east")
    core.buy("x", 5, by="X")
    core.sell("y", 5, by="X", venue="east")
    (held,) = core.statement("X").positions
    assert (held.qty, held.realised) == (0, 10)


def test_money_is_exact_at_any_size():
    core = Core(tick="0.000000001")
    core.sell("A", 10**9, at="999999999.999999999")
    core.buy("x", 10**9 - 1)
    assert core.statement("A").cash == Decimal("999999998999999999.000000001")


def test_remembered_ids_are_bounded():
    account = Account(SetAccount("X"))
    for number in range(2 * REMEMBERED_IDS + 1):
        account.use(str(number))
    assert account.has_used(str(REMEMBERED_IDS))
    assert not account.has_used(str(REMEMBERED_IDS - 1))


def test_an_open_order_keeps_its_id_when_others_are_forgotten():
    core = Core()
    core.buy("old", 1, 100, by="X")
    account = core.engine.context.accounts["X"]
    for number in range(2 * REMEMBERED_IDS + 1):
        account.use(str(number))
    assert (account.has_used("old"), account.has_used("0")) == (True, False)
