import pytest

from protocol.journal import commands


def test_a_partial_fill_keeps_its_place(pit):
    pit.sell("A", 10, at=100)
    pit.sell("B", 10, at=100)
    assert pit.buy("x", 4, at=100) == [("trade", "x", "A", 4, 100)]
    assert pit.buy("y", 6, at=100) == [("trade", "y", "A", 6, 100)]
    assert pit.asks == [("B", 10, 100)]


def test_an_order_stops_at_its_limit_and_rests(pit):
    pit.sell("A", 5, at=100)
    pit.sell("B", 5, at=102)
    assert pit.buy("x", 10, at=101) == [("trade", "x", "A", 5, 100)]
    assert (pit.bids, pit.asks) == ([("x", 5, 101)], [("B", 5, 102)])


def test_an_exact_fill_makes_no_trade_of_size_zero(pit):
    pit.sell("A", 5, at=100)
    pit.sell("B", 5, at=100)
    assert pit.buy("x", 5, at=100) == [("trade", "x", "A", 5, 100)]


def test_a_cancel_in_the_middle_leaves_the_queue_whole(pit):
    for name in "ABC":
        pit.sell(name, 1, at=100)
    assert pit.cancel("B") == [("cancelled", "B", 1, "requested")]
    pit.sell("D", 1, at=100)
    assert [trade[2] for trade in pit.buy("x", 3)] == ["A", "C", "D"]


def test_repricing_a_part_filled_order_moves_what_is_left(pit):
    pit.buy("A", 10, at=100)
    pit.sell("x", 4, at=100)
    assert pit.amend("A", at=99) == [("amended", "A", 6, 99)]
    assert pit.bids == [("A", 6, 99)]


def test_an_amend_across_the_spread_trades_at_the_resting_price(pit):
    pit.sell("A", 5, at=101)
    pit.buy("x", 5, at=99)
    assert pit.amend("x", at=103) == [("amended", "x", 5, 103), ("trade", "x", "A", 5, 101)]


def test_a_filled_order_cannot_be_amended_or_cancelled(pit):
    pit.sell("A", 5, at=100)
    pit.buy("x", 5, at=100)
    assert pit.amend("A", qty=9) == [("rejected", "A", "unknown_order")]
    assert pit.cancel("A") == [("rejected", "A", "unknown_order")]


def test_an_amend_off_the_tick_is_refused_and_keeps_its_place(pit):
    pit.sell("A", 5, at=100)
    pit.sell("B", 5, at=100)
    assert pit.amend("A", qty=9, at="100.5") == [("rejected", "A", "off_tick")]
    assert pit.asks == [("A", 5, 100), ("B", 5, 100)]


@pytest.mark.parametrize(("qty", "queue"), [(4, "AB"), (5, "AB"), (6, "BA")])
def test_only_a_larger_quantity_loses_its_place(pit, qty, queue):
    pit.sell("A", 5, at=100)
    pit.sell("B", 5, at=100)
    pit.amend("A", qty=qty)
    assert "".join(order[0] for order in pit.asks) == queue


@pytest.mark.parametrize(
    ("qty", "told"),
    [
        (5, ("amended", "A", 1, 100)),
        (4, ("cancelled", "A", 6, "amended")),
        (0, ("cancelled", "A", 6, "amended")),
    ],
)
def test_an_amended_quantity_includes_the_fills(pit, qty, told):
    pit.sell("A", 10, at=100)
    pit.buy("x", 4, at=100)
    assert pit.amend("A", qty=qty) == [told]


@pytest.mark.parametrize(
    ("rule", "after", "bids", "asks"),
    [
        ("cancel_incoming", [("cancelled", "b", 5, "self_trade")], [], [("s", 5, 100)]),
        ("cancel_resting", [("cancelled", "s", 5, "self_trade")], [("b", 5, 100)], []),
        (
            "cancel_both",
            [("cancelled", "s", 5, "self_trade"), ("cancelled", "b", 5, "self_trade")],
            [],
            [],
        ),
        ("allow", [("trade", "b", "s", 5, 100)], [], []),
    ],
)
def test_self_trade_rules(pit, rule, after, bids, asks):
    pit.account("X", self_trade=rule)
    pit.sell("Y", 3, at=100)
    pit.sell("s", 5, at=100, by="X")
    assert pit.buy("b", 8, at=100, by="X") == [("trade", "b", "Y", 3, 100), *after]
    assert (pit.bids, pit.asks) == (bids, asks)


def test_ioc_and_market_orders_never_rest(pit):
    pit.sell("A", 2, at=100)
    pit.sell("B", 2, at=105)
    assert pit.buy("x", 5, at=101, tif="ioc")[1:] == [("cancelled", "x", 3, "ioc")]
    assert pit.buy("y", 5) == [("trade", "y", "B", 2, 105), ("cancelled", "y", 3, "no_liquidity")]
    assert pit.bids == []


def test_fok_fills_whole_or_touches_nothing(pit):
    pit.sell("own", 5, at=100, by="X")
    pit.sell("A", 5, at=101)
    assert pit.buy("x", 6, at=101, tif="fok", by="X") == [("cancelled", "x", 6, "fok")]
    assert pit.asks == [("own", 5, 100), ("A", 5, 101)]
    assert [told[0] for told in pit.buy("y", 10, at=101, tif="fok")] == ["trade", "trade"]


def test_post_only_is_refused_where_it_would_trade(pit):
    pit.sell("A", 5, at=100)
    assert pit.buy("x", 5, at=100, post_only=True) == [("rejected", "x", "would_cross")]
    assert pit.buy("x", 5, at=99, post_only=True) == []
    assert pit.amend("x", at=100) == [("rejected", "x", "would_cross")]
    assert pit.buy("y", 5, post_only=True) == [("rejected", "y", "bad_request")]
    assert pit.bids == [("x", 5, 99)]


def test_an_order_expires_before_one_stamped_with_the_same_time(pit):
    pit.sell("A", 5, at=100, ttl_us=2_000)
    assert pit.at(1.999) == []
    pit.account("x")
    pit.now_us = 2_000
    assert pit.buy("x", 5, at=100) == [("cancelled", "A", 5, "expired")]
    assert pit.sell("B", 5, at=101, expires_us=2_000) == [("rejected", "B", "expired")]


def test_timers_of_cancelled_orders_do_not_pile_up(pit):
    pit.sell("keep", 1, at=100, by="X", ttl_us=5_000)
    for number in range(3_000):
        pit.sell(str(number), 1, at=100, by="X", ttl_us=10**9)
        pit.cancel(str(number))
    assert len(pit.engine.context.timers) < 1_100
    assert pit.at(5) == [("cancelled", "keep", 1, "expired")]


def test_an_id_makes_one_order_even_after_it_has_gone(pit):
    pit.sell("A", 5, at=100)
    assert pit.sell("A", 5, at=100) == [("rejected", "A", "duplicate_id")]
    pit.cancel("A")
    assert pit.sell("A", 5, at=100) == [("rejected", "A", "duplicate_id")]
    assert pit.sell("A", 5, at=100, by="someone-else") == []


def test_prices_outside_the_band_are_refused(open_pit):
    pit = open_pit(band="90..110")
    assert pit.buy("x", 1, at=111) == [("rejected", "x", "outside_band")]
    assert pit.buy("x", 1, at=110) == []
    assert pit.amend("x", at=89) == [("rejected", "x", "outside_band")]


def test_emptied_levels_are_dropped_without_disturbing_the_rest(open_pit):
    pit = open_pit(tick="0.01")
    for number in range(700):
        pit.sell(str(number), 1, at=f"{100 + number / 100:.2f}", by="X")
    for number in range(1, 699):
        pit.cancel(str(number))
    pit.sell("again", 1, at="103.00")
    assert [trade[2] for trade in pit.buy("x", 3)] == ["0", "again", "699"]


def test_symbols_and_venues_are_separate_books(pit):
    pit.add_market("ACME", venue="east")
    pit.add_market("BOLT", venue="east")
    pit.sell("A", 5, at=100, venue="east", by="X")
    pit.sell("B", 5, at=100, symbol="BOLT", by="X")
    assert pit.buy("x", 5, at=100) == []
    assert pit.buy("y", 1, at=100, venue="east") == [("trade", "y", "A", 1, 100)]
    assert pit.buy("z", 1, at=100, venue="west") == [("rejected", "z", "unknown_venue")]
    assert pit.buy("z", 1, at=100, symbol="ACNE") == [("rejected", "z", "unknown_symbol")]
    assert pit.apply(commands.CancelAll("X", symbol="BOLT")) == [
        ("cancelled", "B", 5, "cancel_all")
    ]
