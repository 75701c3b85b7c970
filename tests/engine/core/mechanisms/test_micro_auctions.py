import pytest

from tests.core import Core


def in_a_call(open_core, **settings):
    core = open_core("ama", **{"call": "5ms", "limit": "40ms", **settings})
    core.sell("A", 10, at=100)
    core.at(10)
    assert core.buy("x", 5, at=100) == []
    return core


def test_a_crossing_order_opens_a_call_that_lasts_x(open_core):
    core = in_a_call(open_core)
    assert (core.market.call.price, core.market.call.volume) == (100, 5)
    assert core.at(14.999) == []
    assert core.at(15) == [("trade", "x", "A", 5, 100)]
    assert core.market.call is None


@pytest.mark.parametrize(
    ("trigger", "due_ms"),
    [("price", [15, 15, 18]), ("imbalance", [15, 17, 18]), ("order", [16, 17, 18])],
)
def test_what_restarts_a_call(open_core, trigger, due_ms):
    core = in_a_call(open_core, restart_on=trigger)
    seen = []
    for ms, name, qty, price in ((11, "far", 1, 90), (12, "same", 1, 100), (13, "up", 50, 104)):
        core.at(ms)
        core.buy(name, qty, at=price)
        seen.append(core.engine.next_timer_us() / 1000)
    assert seen == due_ms


def test_restarts_never_carry_a_call_past_y(open_core):
    core = in_a_call(open_core, limit="12ms")
    for step in (1, 2):
        core.at(10 + 4 * step)
        core.buy(f"up{step}", 50, at=100 + step)
    assert core.engine.next_timer_us() == 22_000


def test_y_is_drawn_for_each_call_from_its_range():
    core = Core("ama", call="1s", limit="40ms..50ms")
    lengths_us = []
    for call in range(100):
        core.sell(f"s{call}", 1, at=100, by="S")
        core.buy(f"b{call}", 1, at=100, by="B")
        lengths_us.append(core.engine.next_timer_us() - core.now_us)
        core.at(100 * (call + 1))
    assert 40_000 <= min(lengths_us) < 41_000
    assert 49_000 < max(lengths_us) <= 50_000


def test_a_maker_who_cancels_in_time_is_not_sniped(open_core):
    core = open_core("ama", call="5ms")
    core.sell("stale", 10, at=100)
    core.buy("sniper", 10, at=100, tif="ioc")
    core.at(4)
    assert core.cancel("stale")[1:] == [("cancelled", "sniper", 10, "ioc")]
    assert (core.market.call, core.engine.next_timer_us(), core.market.trades) == (None, None, 0)


def test_an_ioc_that_neither_opens_nor_joins_a_call_is_cancelled(open_core):
    core = open_core("ama")
    assert core.buy("w", 1) == [("cancelled", "w", 1, "no_liquidity")]
    core.sell("A", 1, at=100)
    assert core.buy("x", 1, at=99, tif="ioc") == [("cancelled", "x", 1, "ioc")]
    core.buy("y", 1, at=100)
    assert core.buy("z", 1, at=99, tif="ioc") == []


def test_the_order_that_opens_a_call_has_no_head_start(open_core):
    core = open_core("ama")
    core.sell("A", 10, at=100)
    core.buy("fast", 10, at=100)
    core.buy("slow", 10, at=100)
    assert sorted(core.at(5)) == [("trade", "fast", "A", 5, 100), ("trade", "slow", "A", 5, 100)]


def test_orders_that_rested_before_the_call_fill_first(open_core):
    core = in_a_call(open_core)
    core.sell("late", 10, at=100)
    assert core.at(15) == [("trade", "x", "A", 5, 100)]
