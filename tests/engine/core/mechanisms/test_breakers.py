from decimal import Decimal

import pytest
from msgspec import structs

from protocol.journal import commands
from protocol.settings.markets import Breaker
from tests.core import Core


def test_a_halt_gathers_orders_for_a_reopening_auction(core):
    core.sell("A", 5, at=98)
    assert core.apply(commands.Halt(0)) == [("halted",)]
    assert core.buy("x", 5, at=104) == core.clear() == core.at(10**6) == []
    assert core.market.call.volume == 5
    assert core.buy("y", 1, at=90, post_only=True) == [("rejected", "y", "halted")]
    assert core.apply(commands.Resume(0)) == [("trade", "x", "A", 5, 101), ("resumed",)]
    core.sell("B", 1, at=100)
    assert core.buy("z", 1) == [("trade", "z", "B", 1, 100)]


@pytest.mark.parametrize("mode", ["fba", "ama"])
def test_a_halt_holds_a_pending_auction_and_outlasts_a_change_of_mode(open_core, mode):
    core = open_core(mode)
    core.sell("A", 5, at=100)
    core.buy("x", 5, at=100)
    core.apply(commands.Halt(0, 500_000))
    assert (
        core.apply(commands.ChangeMarket(0, structs.replace(core.market.settings, mode="cda")))
        == []
    )
    assert core.at(499) == []
    assert core.at(500) == [("trade", "x", "A", 5, 100), ("resumed",)]


def test_a_fixed_halt_interrupts_a_cascade_and_starts_over_from_the_reopening(open_core):
    core = open_core(breaker=Breaker(kind="halt", threshold="5%", duration="2s"))
    core.holder("X", 10, 100, "0.045")
    core.trade_at(100)
    core.trade_at(96)
    core.buy("b", 1, at=95)
    core.buy("deep", 10, at=91)
    assert core.sell("s", 1)[1:] == [("halted",), ("called", "X")]
    core.buy("rescue", 10, at=93)
    assert core.at(2_000) == [("trade", "rescue", "X", 10, 92), ("resumed",), ("closed", "X")]
    core.cancel("deep")
    core.trade_at(90)
    assert core.market.halt is None
    core.trade_at(86)
    assert core.market.halt.reason == "breaker"


def test_the_first_trade_is_the_reference_even_within_one_sweep(open_core):
    core = open_core(breaker=Breaker(kind="halt"))
    core.buy("a", 1, at=100)
    core.buy("b", 1, at=80)
    assert core.sell("s", 2)[-1] == ("halted",)


def test_a_breaker_added_later_counts_from_the_last_trade(core):
    core.trade_at(50)
    core.trade_at(100)
    core.apply(
        commands.ChangeMarket(
            0, structs.replace(core.market.settings, breaker=Breaker(kind="halt"))
        )
    )
    core.trade_at(98)
    assert core.market.halt is None
    core.trade_at(90)
    assert core.market.halt is not None


def test_a_window_lets_a_slow_drift_through_but_not_a_fall(open_core):
    core = open_core(breaker=Breaker(kind="halt", window="1s"))
    for second, price in enumerate((100, 97, 94, 91)):
        core.at(1_000 * second)
        core.trade_at(price)
    assert core.market.halt is None
    core.at(9_000)
    core.trade_at(80)
    assert core.market.halt is not None


def call_ms(price, qty=1, call="5ms", **breaker):
    settings = Breaker(
        kind="stretch", reference=Decimal(100), threshold="5%", extra="100ms", **breaker
    )
    core = Core("ama", tick="0.5", call=call, limit="40ms", breaker=settings)
    core.buy("b", qty, at=price)
    core.sell("s", qty, at=price)
    return core.engine.next_timer_us() / 1000


def test_x_and_y_grow_in_steps_or_continuously():
    prices = ("99", "95", "94.5", "94", "92.5", "107.5")
    assert [call_ms(price) for price in prices] == [5, 5, 5, 105, 205, 205]
    assert [call_ms(price, growth="continuous") for price in prices] == [5, 5, 55, 105, 255, 255]
    assert call_ms("94", call="1s") == 140
    assert call_ms("50", max_extra="1s") == 1_005


def test_the_growth_can_scale_with_turnover():
    assert [call_ms("94", qty, turnover=1_000) for qty in (500, 2_000)] == [55, 205]


def test_an_operators_change_lasts_until_the_scenario_changes():
    core = Core()
    declared = core.market.settings
    core.apply(commands.ChangeMarket(0, structs.replace(declared, mode="fba")))
    core.apply(commands.SetMarket(declared))
    assert core.market.settings.mode == "fba"
    core.apply(commands.SetMarket(structs.replace(declared, mode="ama")))
    assert core.market.settings.mode == "ama"
