from protocol.journal import commands
from protocol.settings.markets import MarketSettings


def test_it_clears_at_multiples_of_the_interval(open_core):
    core = open_core("fba", interval="100ms")
    core.at(230)
    core.sell("A", 1, at=100)
    assert core.buy("x", 1, at=100) == []
    assert core.at(299.999) == []
    assert core.at(450) == [("trade", "x", "A", 1, 100)]
    assert {event.ts_us for event in core.events} == {300_000}
    assert core.engine.next_timer_us() is None


def test_a_timer_fires_before_an_order_with_the_same_time(open_core):
    core = open_core("fba", interval="100ms")
    core.sell("A", 1, at=100)
    core.account("x")
    core.now_us = 100_000
    assert core.buy("x", 1, at=100) == []
    assert core.engine.next_timer_us() == 200_000


def test_it_clears_after_a_count_of_new_orders(open_core):
    core = open_core("fba", count=3)
    core.sell("A", 1, at=101)
    core.amend("A", at=100)
    core.buy("x", 2, at=100)
    assert core.at(10_000) == []
    assert len(core.sell("B", 1, at=100)) == 2
    core.sell("C", 1, at=100)
    assert core.buy("y", 1, at=100) == []


def test_without_a_clock_only_the_operator_clears(open_core):
    core = open_core("fba", interval="never")
    core.sell("A", 1, at=100)
    core.buy("x", 1, at=100)
    assert core.at(10_000) == []
    assert core.clear() == [("trade", "x", "A", 1, 100)]


def test_a_change_of_mode_auctions_a_crossed_book_and_keeps_places(open_core):
    core = open_core("fba")
    core.sell("B", 1, at=102)
    core.sell("A", 1, at=102)
    core.sell("C", 1, at=98)
    core.buy("x", 1, at=100)
    continuous = MarketSettings(symbol="ACME", tick=core.tick, mode="cda")
    assert core.apply(commands.SetMarket(continuous)) == [("trade", "x", "C", 1, 99)]
    assert core.buy("y", 1) == [("trade", "y", "B", 1, 102)]
