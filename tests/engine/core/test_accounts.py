from decimal import Decimal

import pytest

from engine.core.accounts import REMEMBERED_IDS, Account
from protocol.journal.commands import SetAccount
from tests.core import Pit


def test_going_through_zero_realises_the_closed_part_only(pit):
    pit.buy("a", 2, at=100)
    pit.sell("s", 2, at=100, by="X")
    pit.sell("b", 5, at=90)
    pit.buy("l", 5, at=90, by="X")
    (held,) = pit.statement("X").positions
    expected = (-3, 110) if pit.mirrored else (3, 90)
    assert (held.realised, held.qty, held.average_price) == (20, *expected)


def test_open_profit_is_summed_over_symbols(pit):
    pit.add_market("BOLT")
    pit.account("X", cash=10_000)
    for symbol, moved_to in (("ACME", 92), ("BOLT", 103)):
        pit.sell(f"s{symbol}", 10, at=100, symbol=symbol)
        pit.buy(f"b{symbol}", 10, at=100, symbol=symbol, by="X")
        pit.trade_at(moved_to, symbol=symbol)
    account = pit.statement("X")
    assert [held.unrealised for held in account.positions] == [-80, 30]
    assert account.equity == 10_000 - 50
    assert account.free == account.equity - account.margin_used


@pytest.mark.parametrize(("margin", "most"), [("1", 10), ("0.04", 250)])
def test_an_order_needs_margin_times_its_value(pit, margin, most):
    pit.account("X", cash=1_000, margin=margin)
    assert pit.buy("x", most + 1, at=100, by="X") == [("rejected", "x", "buying_power")]
    assert pit.events[0].message.endswith("needed, 1000.00 free")
    assert pit.buy("x", most, at=100, by="X") == []


def test_open_orders_reserve_cash_until_they_go(pit):
    pit.account("X", cash=1_000)
    pit.buy("x", 6, at=100, by="X")
    assert pit.buy("y", 5, at=100, by="X") == [("rejected", "y", "buying_power")]
    assert pit.amend("x", qty=11) == [("rejected", "x", "buying_power")]
    assert pit.amend("x", qty=10) == [("amended", "x", 10, 100)]
    pit.cancel("x")
    assert pit.statement("X").free == 1_000


def test_an_order_that_only_reduces_always_passes(pit):
    pit.account("X", cash=100, margin="0.1", margin_mode="cross")
    pit.sell("A", 10, at=100)
    pit.buy("x", 10, at=100, by="X")
    pit.trade_at(99)
    assert pit.statement("X").free < 0
    assert pit.sell("too-many", 11, at=101, by="X") == [("rejected", "too-many", "buying_power")]
    assert pit.sell("out", 10, at=101, by="X") == []
    assert pit.sell("twice", 1, at=101, by="X") == [("rejected", "twice", "buying_power")]


def test_a_market_order_is_valued_at_what_it_would_trade_for():
    pit = Pit()
    pit.account("X", cash=1_000)
    pit.sell("A", 5, at=50)
    pit.sell("B", 6, at=150)
    assert pit.buy("x", 11, by="X") == [("rejected", "x", "buying_power")]
    assert len(pit.buy("x", 10, by="X")) == 2
    assert pit.statement("X").cash == 0


def test_a_low_limit_does_not_make_a_short_sale_cheap():
    pit = Pit()
    pit.account("X", cash=1_000)
    pit.buy("A", 500, at=100)
    assert pit.sell("x", 500, at=1, by="X") == [("rejected", "x", "buying_power")]


def test_a_position_nets_across_venues(pit):
    pit.add_market("ACME", venue="east")
    pit.sell("A", 5, at=99)
    pit.buy("B", 5, at=101, venue="east")
    pit.buy("x", 5, by="X")
    pit.sell("y", 5, by="X", venue="east")
    (held,) = pit.statement("X").positions
    assert (held.qty, held.realised) == (0, 10)


def test_money_is_exact_at_any_size():
    pit = Pit(tick="0.000000001")
    pit.sell("A", 10**9, at="999999999.999999999")
    pit.buy("x", 10**9 - 1)
    assert pit.statement("A").cash == Decimal("999999998999999999.000000001")


def test_remembered_ids_are_bounded():
    account = Account(SetAccount("X"))
    for number in range(2 * REMEMBERED_IDS + 1):
        account.use(str(number))
    assert account.has_used(str(REMEMBERED_IDS))
    assert not account.has_used(str(REMEMBERED_IDS - 1))


def test_an_open_order_keeps_its_id_when_others_are_forgotten():
    pit = Pit()
    pit.buy("old", 1, 100, by="X")
    account = pit.engine.context.accounts["X"]
    for number in range(2 * REMEMBERED_IDS + 1):
        account.use(str(number))
    assert (account.has_used("old"), account.has_used("0")) == (True, False)
