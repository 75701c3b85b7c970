from protocol.journal import commands
from protocol.settings.markets import MarketSettings


def test_it_clears_at_multiples_of_the_interval(open_pit):
    pit = open_pit("fba", interval="100ms")
    pit.at(230)
    pit.sell("A", 1, at=100)
    assert pit.buy("x", 1, at=100) == []
    assert pit.at(299.999) == []
    assert pit.at(450) == [("trade", "x", "A", 1, 100)]
    assert {event.ts_us for event in pit.events} == {300_000}
    assert pit.engine.next_timer_us() is None


def test_a_timer_fires_before_an_order_with_the_same_time(open_pit):
    pit = open_pit("fba", interval="100ms")
    pit.sell("A", 1, at=100)
    pit.account("x")
    pit.now_us = 100_000
    assert pit.buy("x", 1, at=100) == []
    assert pit.engine.next_timer_us() == 200_000


def test_it_clears_after_a_count_of_new_orders(open_pit):
    pit = open_pit("fba", count=3)
    pit.sell("A", 1, at=101)
    pit.amend("A", at=100)
    pit.buy("x", 2, at=100)
    assert pit.at(10_000) == []
    assert len(pit.sell("B", 1, at=100)) == 2
    pit.sell("C", 1, at=100)
    assert pit.buy("y", 1, at=100) == []


def test_without_a_clock_only_the_operator_clears(open_pit):
    pit = open_pit("fba", interval="never")
    pit.sell("A", 1, at=100)
    pit.buy("x", 1, at=100)
    assert pit.at(10_000) == []
    assert pit.clear() == [("trade", "x", "A", 1, 100)]


def test_a_change_of_mode_auctions_a_crossed_book_and_keeps_places(open_pit):
    pit = open_pit("fba")
    pit.sell("B", 1, at=102)
    pit.sell("A", 1, at=102)
    pit.sell("C", 1, at=98)
    pit.buy("x", 1, at=100)
    continuous = MarketSettings(symbol="ACME", tick=pit.tick, mode="cda")
    assert pit.apply(commands.SetMarket(continuous)) == [("trade", "x", "C", 1, 99)]
    assert pit.buy("y", 1) == [("trade", "y", "B", 1, 102)]
