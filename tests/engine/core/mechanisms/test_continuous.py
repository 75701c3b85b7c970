import pytest

from protocol.journal import commands


def test_a_partial_fill_keeps_its_place(core):
    core.sell("A", 10, at=100)
    core.sell("B", 10, at=100)
    assert core.buy("x", 4, at=100) == [("trade", "x", "A", 4, 100)]
    assert core.buy("y", 6, at=100) == [("trade", "y", "A", 6, 100)]
    assert core.asks == [("B", 10, 100)]


def test_an_order_stops_at_its_limit_and_rests(core):
    core.sell("A", 5, at=100)
    core.sell("B", 5, at=102)
    assert core.buy("x", 10, at=101) == [("trade", "x", "A", 5, 100)]
    assert (core.bids, core.asks) == ([("x", 5, 101)], [("B", 5, 102)])


def test_an_exact_fill_makes_no_trade_of_size_zero(core):
    core.sell("A", 5, at=100)
    core.sell("B", 5, at=100)
    assert core.buy("x", 5, at=100) == [("trade", "x", "A", 5, 100)]


def test_a_cancel_in_the_middle_leaves_the_queue_whole(core):
    for name in "ABC":
        core.sell(name, 1, at=100)
    assert core.cancel("B") == [("cancelled", "B", 1, "requested")]
    core.sell("D", 1, at=100)
    assert [trade[2] for trade in core.buy("x", 3)] == ["A", "C", "D"]


def test_repricing_a_part_filled_order_moves_what_is_left(core):
    core.buy("A", 10, at=100)
    core.sell("x", 4, at=100)
    assert core.amend("A", at=99) == [("amended", "A", 6, 99)]
    assert core.bids == [("A", 6, 99)]


def test_an_amend_across_the_spread_trades_at_the_resting_price(core):
    core.sell("A", 5, at=101)
    core.buy("x", 5, at=99)
    assert core.amend("x", at=103) == [("amended", "x", 5, 103), ("trade", "x", "A", 5, 101)]


def test_a_filled_order_cannot_be_amended_or_cancelled(core):
    core.sell("A", 5, at=100)
    core.buy("x", 5, at=100)
    assert core.amend("A", qty=9) == [("rejected", "A", "unknown_order")]
    assert core.cancel("A") == [("rejected", "A", "unknown_order")]


def test_an_amend_off_the_tick_is_refused_and_keeps_its_place(core):
    core.sell("A", 5, at=100)
    core.sell("B", 5, at=100)
    assert core.amend("A", qty=9, at="100.5") == [("rejected", "A", "off_tick")]
    assert core.asks == [("A", 5, 100), ("B", 5, 100)]


@pytest.mark.parametrize(("qty", "queue"), [(4, "AB"), (5, "AB"), (6, "BA")])
def test_only_a_larger_quantity_loses_its_place(core, qty, queue):
    core.sell("A", 5, at=100)
    core.sell("B", 5, at=100)
    core.amend("A", qty=qty)
    assert "".join(order[0] for order in core.asks) == queue


@pytest.mark.parametrize(
    ("qty", "told"),
    [
        (5, ("amended", "A", 1, 100)),
        (4, ("cancelled", "A", 6, "amended")),
        (0, ("cancelled", "A", 6, "amended")),
    ],
)
def test_an_amended_quantity_includes_the_fills(core, qty, told):
    core.sell("A", 10, at=100)
    core.buy("x", 4, at=100)
    assert core.amend("A", qty=qty) == [told]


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
def test_self_trade_rules(core, rule, after, bids, asks):
    core.account("X", self_trade=rule)
    core.sell("Y", 3, at=100)
    core.sell("s", 5, at=100, by="X")
    assert core.buy("b", 8, at=100, by="X") == [("trade", "b", "Y", 3, 100), *after]
    assert (core.bids, core.asks) == (bids, asks)


def test_ioc_and_market_orders_never_rest(core):
    core.sell("A", 2, at=100)
    core.sell("B", 2, at=105)
    assert core.buy("x", 5, at=101, tif="ioc")[1:] == [("cancelled", "x", 3, "ioc")]
    assert core.buy("y", 5) == [("trade", "y", "B", 2, 105), ("cancelled", "y", 3, "no_liquidity")]
    assert core.bids == []


def test_fok_fills_whole_or_touches_nothing(core):
    core.sell("own", 5, at=100, by="X")
    core.sell("A", 5, at=101)
    assert core.buy("x", 6, at=101, tif="fok", by="X") == [("cancelled", "x", 6, "fok")]
    assert core.asks == [("own", 5, 100), ("A", 5, 101)]
    assert [told[0] for told in core.buy("y", 10, at=101, tif="fok")] == ["trade", "trade"]


def test_post_only_is_refused_where_it_would_trade(core):
    core.sell("A", 5, at=100)
    assert core.buy("x", 5, at=100, post_only=True) == [("rejected", "x", "would_cross")]
    assert core.buy("x", 5, at=99, post_only=True) == []
    assert core.amend("x", at=100) == [("rejected", "x", "would_cross")]
    assert core.buy("y", 5, post_only=True) == [("rejected", "y", "bad_request")]
    assert core.bids == [("x", 5, 99)]


def test_an_order_expires_before_one_stamped_with_the_same_time(core):
    core.sell("A", 5, at=100, ttl_us=2_000)
    assert core.at(1.999) == []
    core.account("x")
    core.now_us = 2_000
    assert core.buy("x", 5, at=100) == [("cancelled", "A", 5, "expired")]
    assert core.sell("B", 5, at=101, expires_us=2_000) == [("rejected", "B", "expired")]


def test_timers_of_cancelled_orders_do_not_pile_up(core):
    core.sell("keep", 1, at=100, by="X", ttl_us=5_000)
    for number in range(3_000):
        core.sell(str(number), 1, at=100, by="X", ttl_us=10**9)
        core.cancel(str(number))
    assert len(core.engine.context.timers) < 1_100
    assert core.at(5) == [("cancelled", "keep", 1, "expired")]


def test_an_id_makes_one_order_even_after_it_has_gone(core):
    core.sell("A", 5, at=100)
    assert core.sell("A", 5, at=100) == [("rejected", "A", "duplicate_id")]
    core.cancel("A")
    assert core.sell("A", 5, at=100) == [("rejected", "A", "duplicate_id")]
    assert core.sell("A", 5, at=100, by="someone-else") == []


def test_prices_outside_the_band_are_refused(open_core):
    core = open_core(band="90..110")
    assert core.buy("x", 1, at=111) == [("rejected", "x", "outside_band")]
    assert core.buy("x", 1, at=110) == []
    assert core.amend("x", at=89) == [("rejected", "x", "outside_band")]


def test_emptied_levels_are_dropped_without_disturbing_the_rest(open_core):
    core = open_core(tick="0.01")
    for number in range(700):
        core.sell(str(number), 1, at=f"{100 + number / 100:.2f}", by="X")
    for number in range(1, 699):
        core.cancel(str(number))
    core.sell("again", 1, at="103.00")
    assert [trade[2] for trade in core.buy("x", 3)] == ["0", "again", "699"]


def test_symbols_and_venues_are_separate_books(core):
    core.add_market("ACME", venue="east")
    core.add_market("BOLT", venue="east")
    core.sell("A", 5, at=100, venue="east", by="X")
    core.sell("B", 5, at=100, symbol="BOLT", by="X")
    assert core.buy("x", 5, at=100) == []
    assert core.buy("y", 1, at=100, venue="east") == [("trade", "y", "A", 1, 100)]
    assert core.buy("z", 1, at=100, venue="west") == [("rejected", "z", "unknown_venue")]
    assert core.buy("z", 1, at=100, symbol="ACNE") == [("rejected", "z", "unknown_symbol")]
    assert core.apply(commands.CancelAll("X", symbol="BOLT")) == [
        ("cancelled", "B", 5, "cancel_all")
    ]
