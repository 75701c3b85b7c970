from decimal import Decimal

import pytest
from msgspec import structs

from protocol.journal import commands
from protocol.settings.markets import Breaker
from tests.core import Pit


def test_a_halt_gathers_orders_for_a_reopening_auction(pit):
    pit.sell("A", 5, at=98)
    assert pit.apply(commands.Halt(0)) == [("halted",)]
    assert pit.buy("x", 5, at=104) == pit.clear() == pit.at(10**6) == []
    assert pit.market.call.volume == 5
    assert pit.buy("y", 1, at=90, post_only=True) == [("rejected", "y", "halted")]
    assert pit.apply(commands.Resume(0)) == [("trade", "x", "A", 5, 101), ("resumed",)]
    pit.sell("B", 1, at=100)
    assert pit.buy("z", 1) == [("trade", "z", "B", 1, 100)]


@pytest.mark.parametrize("mode", ["fba", "ama"])
def test_a_halt_holds_a_pending_auction_and_outlasts_a_change_of_mode(open_pit, mode):
    pit = open_pit(mode)
    pit.sell("A", 5, at=100)
    pit.buy("x", 5, at=100)
    pit.apply(commands.Halt(0, 500_000))
    assert (
        pit.apply(commands.ChangeMarket(0, structs.replace(pit.market.settings, mode="cda"))) == []
    )
    assert pit.at(499) == []
    assert pit.at(500) == [("trade", "x", "A", 5, 100), ("resumed",)]


def test_a_fixed_halt_interrupts_a_cascade_and_starts_over_from_the_reopening(open_pit):
    pit = open_pit(breaker=Breaker(kind="halt", threshold="5%", duration="2s"))
    pit.holder("X", 10, 100, "0.045")
    pit.trade_at(100)
    pit.trade_at(96)
    pit.buy("b", 1, at=95)
    pit.buy("deep", 10, at=91)
    assert pit.sell("s", 1)[1:] == [("halted",), ("called", "X")]
    pit.buy("rescue", 10, at=93)
    assert pit.at(2_000) == [("trade", "rescue", "X", 10, 92), ("resumed",), ("closed", "X")]
    pit.cancel("deep")
    pit.trade_at(90)
    assert pit.market.halt is None
    pit.trade_at(86)
    assert pit.market.halt.reason == "breaker"


def test_the_first_trade_is_the_reference_even_within_one_sweep(open_pit):
    pit = open_pit(breaker=Breaker(kind="halt"))
    pit.buy("a", 1, at=100)
    pit.buy("b", 1, at=80)
    assert pit.sell("s", 2)[-1] == ("halted",)


def test_a_breaker_added_later_counts_from_the_last_trade(pit):
    pit.trade_at(50)
    pit.trade_at(100)
    pit.apply(
        commands.ChangeMarket(0, structs.replace(pit.market.settings, breaker=Breaker(kind="halt")))
    )
    pit.trade_at(98)
    assert pit.market.halt is None
    pit.trade_at(90)
    assert pit.market.halt is not None


def test_a_window_lets_a_slow_drift_through_but_not_a_fall(open_pit):
    pit = open_pit(breaker=Breaker(kind="halt", window="1s"))
    for second, price in enumerate((100, 97, 94, 91)):
        pit.at(1_000 * second)
        pit.trade_at(price)
    assert pit.market.halt is None
    pit.at(9_000)
    pit.trade_at(80)
    assert pit.market.halt is not None


def call_ms(price, qty=1, call="5ms", **breaker):
    settings = Breaker(
        kind="stretch", reference=Decimal(100), threshold="5%", extra="100ms", **breaker
    )
    pit = Pit("ama", tick="0.5", call=call, limit="40ms", breaker=settings)
    pit.buy("b", qty, at=price)
    pit.sell("s", qty, at=price)
    return pit.engine.next_timer_us() / 1000


def test_x_and_y_grow_in_steps_or_continuously():
    prices = ("99", "95", "94.5", "94", "92.5", "107.5")
    assert [call_ms(price) for price in prices] == [5, 5, 5, 105, 205, 205]
    assert [call_ms(price, growth="continuous") for price in prices] == [5, 5, 55, 105, 255, 255]
    assert call_ms("94", call="1s") == 140
    assert call_ms("50", max_extra="1s") == 1_005


def test_the_growth_can_scale_with_turnover():
    assert [call_ms("94", qty, turnover=1_000) for qty in (500, 2_000)] == [55, 205]


def test_an_operators_change_lasts_until_the_scenario_changes():
    pit = Pit()
    declared = pit.market.settings
    pit.apply(commands.ChangeMarket(0, structs.replace(declared, mode="fba")))
    pit.apply(commands.SetMarket(declared))
    assert pit.market.settings.mode == "fba"
    pit.apply(commands.SetMarket(structs.replace(declared, mode="ama")))
    assert pit.market.settings.mode == "ama"
