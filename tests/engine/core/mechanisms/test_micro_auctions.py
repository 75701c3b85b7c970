import pytest

from tests.core import Pit


def in_a_call(open_pit, **settings):
    pit = open_pit("ama", **{"call": "5ms", "limit": "40ms", **settings})
    pit.sell("A", 10, at=100)
    pit.at(10)
    assert pit.buy("x", 5, at=100) == []
    return pit


def test_a_crossing_order_opens_a_call_that_lasts_x(open_pit):
    pit = in_a_call(open_pit)
    assert (pit.market.call.price, pit.market.call.volume) == (100, 5)
    assert pit.at(14.999) == []
    assert pit.at(15) == [("trade", "x", "A", 5, 100)]
    assert pit.market.call is None


@pytest.mark.parametrize(
    ("trigger", "due_ms"),
    [("price", [15, 15, 18]), ("imbalance", [15, 17, 18]), ("order", [16, 17, 18])],
)
def test_what_restarts_a_call(open_pit, trigger, due_ms):
    pit = in_a_call(open_pit, restart_on=trigger)
    seen = []
    for ms, name, qty, price in ((11, "far", 1, 90), (12, "same", 1, 100), (13, "up", 50, 104)):
        pit.at(ms)
        pit.buy(name, qty, at=price)
        seen.append(pit.engine.next_timer_us() / 1000)
    assert seen == due_ms


def test_restarts_never_carry_a_call_past_y(open_pit):
    pit = in_a_call(open_pit, limit="12ms")
    for step in (1, 2):
        pit.at(10 + 4 * step)
        pit.buy(f"up{step}", 50, at=100 + step)
    assert pit.engine.next_timer_us() == 22_000


def test_y_is_drawn_for_each_call_from_its_range():
    pit = Pit("ama", call="1s", limit="40ms..50ms")
    lengths_us = []
    for call in range(100):
        pit.sell(f"s{call}", 1, at=100, by="S")
        pit.buy(f"b{call}", 1, at=100, by="B")
        lengths_us.append(pit.engine.next_timer_us() - pit.now_us)
        pit.at(100 * (call + 1))
    assert 40_000 <= min(lengths_us) < 41_000
    assert 49_000 < max(lengths_us) <= 50_000


def test_a_maker_who_cancels_in_time_is_not_sniped(open_pit):
    pit = open_pit("ama", call="5ms")
    pit.sell("stale", 10, at=100)
    pit.buy("sniper", 10, at=100, tif="ioc")
    pit.at(4)
    assert pit.cancel("stale")[1:] == [("cancelled", "sniper", 10, "ioc")]
    assert (pit.market.call, pit.engine.next_timer_us(), pit.market.trades) == (None, None, 0)


def test_an_ioc_that_neither_opens_nor_joins_a_call_is_cancelled(open_pit):
    pit = open_pit("ama")
    assert pit.buy("w", 1) == [("cancelled", "w", 1, "no_liquidity")]
    pit.sell("A", 1, at=100)
    assert pit.buy("x", 1, at=99, tif="ioc") == [("cancelled", "x", 1, "ioc")]
    pit.buy("y", 1, at=100)
    assert pit.buy("z", 1, at=99, tif="ioc") == []


def test_the_order_that_opens_a_call_has_no_head_start(open_pit):
    pit = open_pit("ama")
    pit.sell("A", 10, at=100)
    pit.buy("fast", 10, at=100)
    pit.buy("slow", 10, at=100)
    assert sorted(pit.at(5)) == [("trade", "fast", "A", 5, 100), ("trade", "slow", "A", 5, 100)]


def test_orders_that_rested_before_the_call_fill_first(open_pit):
    pit = in_a_call(open_pit)
    pit.sell("late", 10, at=100)
    assert pit.at(15) == [("trade", "x", "A", 5, 100)]
