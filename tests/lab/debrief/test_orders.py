"""Orders whose every time and quantity can be worked out on paper."""

import pytest

import tickyard
from lab.experiment import rows_where


def script(*steps):
    """A bot that makes each call at its time, in milliseconds."""

    class Script(tickyard.Strategy):
        def on_start(self):
            for ms, call in steps:
                self.after(f"{ms}ms", lambda call=call: call(self))

    return Script


def buy(qty, price, id, **more):
    return lambda bot: bot.buy(qty, price, id=id, **more)


def sell(qty, price, id, **more):
    return lambda bot: bot.sell(qty, price, id=id, **more)


def cancel(id):
    return lambda bot: bot.cancel(id)


def played(mine, theirs, **market):
    links = {"order": "4ms", "report": "4ms", "feed": "4ms"}
    bots = [
        {"strategy": script(*theirs), "name": "rival"},
        {"strategy": script(*mine), "name": "me", "account": {"latency": links}},
    ]
    scenario = {"market": [{"symbol": "ACME", **market}], "bot": bots, "sim": {"duration": "1s"}}
    return tickyard.simulate(scenario, workers=1)


def cells(table, id, *names):
    (row,) = rows_where(table, id=id)
    return tuple(row[name] for name in names)


# Its first snapshot takes 4 ms, so a request that it makes at 10 is sent at 14 and arrives at 18.
QUOTES = [(1, buy(7, 99, "b1")), (1, buy(2, "99.50", "b2")), (1, sell(9, 101, "s1"))]


def test_an_order_that_waits_in_the_queue_and_never_fills():
    theirs = [*QUOTES, (30, buy(5, 99, "behind"))]
    theirs += [(40, cancel("b2")), (41, lambda bot: bot.amend("b1", qty=4))]
    results = played([(10, buy(3, 99, "x")), (100, cancel("x"))], theirs)
    times = cells(results.orders, "x", "sent_us", "arrived_us", "ended_us")
    assert times == (14_000, 18_000, 108_000)
    assert cells(results.orders, "x", "ahead", "better", "ahead_at_end") == (7, 2, 4)
    assert cells(results.orders, "x", "trader", "fate", "filled") == ("me", "cancelled", 0)
    assert cells(results.orders, "behind", "ahead", "fate", "ended_us") == (10, "open", None)
    assert results.explain("x") == (
        "Order x of me was to buy 3 ACME at 99.00. It was sent at 0.0140 s and arrived 4 ms later. "
        "It stood behind 7 at its price, with 2 at better prices. Unfilled after 90 ms, with 4 "
        "still ahead, its owner cancelled it. Nothing traded in that time."
    )


def test_an_amend_that_loses_its_place_joins_the_queue_again():
    mine = [(10, buy(3, 99, "x")), (50, lambda bot: bot.amend("x", qty=6))]
    results = played(mine, [*QUOTES, (30, buy(5, 99, "b3"))])
    assert cells(results.orders, "x", "ahead", "queued_us", "amends") == (12, 58_000, 1)


def test_a_cancel_that_comes_after_the_order_that_hit_it():
    theirs = [*QUOTES, (54.9, sell(3, 100, "hit")), (60, cancel("b2")), (60, cancel("s1"))]
    theirs += [(60, sell(1, "99.20", "s2"))]
    mine = [(10, buy(3, 100, "x")), (50, cancel("x"))]
    results = played(mine, theirs, maker_fee="0.1%")
    names = ("counterparty", "liquidity", "mid", "markout_10ms", "late_us")
    assert cells(results.fills, "x", *names) == ("rival", "maker", 100.5, -0.9, 3_100)
    assert cells(results.fills, "x", "fee") == (0.3,)
    assert cells(results.fills, "hit", "counterparty", "markout_100ms") == ("me", 0.9)
    assert "Its cancel arrived 3.1 ms after the order that hit it." in results.explain("x")
    assert cells(results.races, "x", "request", "rival", "late_us") == ("cancel", "rival", 3_100)
    (own,) = rows_where(results.debrief, trader="me")
    parts = [own[name] for name in ("spread_earned", "adverse_selection", "inventory", "fees")]
    assert (parts, own["profit"]) == ([1.5, -4.2, 2.7, 0.3], -0.3)


def test_a_cancel_that_was_sent_knowing_of_the_fill_lost_no_race():
    results = played([(10, buy(3, 100, "x")), (80, cancel("x"))], [(30, sell(3, 100, "hit"))])
    assert not results.races
    assert "was sent when the fill could have been known" in results.explain("x")


def test_an_immediate_order_that_finds_its_price_gone():
    mine = [(10, buy(1, 101, "late", tif="ioc")), (40, buy(1, 101, "hopeless", tif="ioc"))]
    results = played(mine, [*QUOTES, (1, sell(1, 102, "s2")), (16, cancel("s1"))])
    assert cells(results.orders, "late", "missed_by_us", "missed_to") == (2_000, "rival")
    assert results.races["id"] == ["late"]
    assert "rival had taken or moved the ask 2 ms before it arrived" in results.explain("late")
    assert results.explain("hopeless").endswith("The best ask was 102.00 when it arrived.")


def test_every_other_fate():
    mine = [(10, buy(1, "99.001", "odd")), (10, buy(1, 90, "brief", ttl="20ms"))]
    mine += [(10, buy(1, None, "stop", stop_price=200)), (10, buy(20, 101, "part"))]
    results = played(mine, QUOTES)
    fates = {row["id"]: row["fate"] for row in rows_where(results.orders, trader="me")}
    assert fates == {"odd": "rejected", "brief": "cancelled", "stop": "open", "part": "open"}
    for id, told in {
        "odd": "It was rejected as ",
        "brief": "it expired. Nothing traded in that time.",
        "stop": "No trade reached its stop price.",
        "part": "On arrival, it bought 9 from rival at 101.00.",
    }.items():
        assert told in results.explain(id)
    with pytest.raises(tickyard.TickyardError, match="there is no order 'none'"):
        results.explain("none")


def test_fills_of_one_instant_price_and_trader_are_told_as_one():
    prices = [101, 101, 101, 102, 103, 103, 104, 105]
    quotes = [(1, sell(2, price, f"s{n}")) for n, price in enumerate(prices)]
    assert (
        "On arrival, it bought 6 from rival at 101.00. On arrival, it bought 2 from rival at "
        "102.00. On arrival, it bought 4 from rival at 103.00. It bought 4 more in 2 further fills."
    ) in played([(10, buy(16, 105, "x"))], quotes).explain("x")


@pytest.mark.parametrize("mode", ["fba", "ama"])
def test_a_fill_in_an_auction(mode):
    results = played([(10, buy(3, 101, "x"))], QUOTES, mode=mode)
    assert cells(results.fills, "x", "liquidity", "qty", "ts_us")[:2] == ("auction", 3)
    assert "bought 3 from rival at 101.00 in an auction" in results.explain("x")


def test_the_mid_before_a_fill_counts_what_came_earlier_in_the_same_instant():
    lift = [(18, lambda bot: (bot.amend("s", price=111), bot.amend("b", price=109)))]
    theirs = [(1, buy(10, 99, "b")), (1, sell(10, 101, "s")), *lift]
    mine = [(10, buy(10, 111, "x", tif="ioc")), (10, buy(10, 111, "y", tif="ioc"))]
    results = played(mine, theirs)
    assert cells(results.fills, "x", "ts_us", "mid") == (18_000, 110)
    assert cells(results.orders, "x", "bid", "ask") == (109, 111)
    assert cells(results.orders, "y", "bid", "ask") == (109, None)
    assert rows_where(results.debrief, trader="me")[0]["spread_earned"] == -10


@pytest.mark.parametrize(
    ("order", "missed_by_us"),
    [
        (buy(9, 101, "x", tif="fok"), 2_000),
        (buy(10, 101, "x", tif="fok"), None),
        (buy(10, None, "x"), 2_000),
    ],
)
def test_an_order_loses_a_race_only_for_what_it_could_have_had(order, missed_by_us):
    class Taker(tickyard.Strategy):
        def on_start(self):
            self.after("16ms", lambda: self.buy(9))

    links = {"order": "4ms", "report": "4ms", "feed": "4ms"}
    mine = {"strategy": script((10, order)), "name": "me", "account": {"latency": links}}
    bots = [{"strategy": script(*QUOTES), "name": "maker"}, {"strategy": Taker}, mine]
    results = tickyard.simulate({"market": [{"symbol": "ACME"}], "bot": bots}, duration="1s")
    assert cells(results.orders, "x", "filled", "missed_by_us") == (0, missed_by_us)


def test_a_late_amend_that_would_have_changed_nothing_is_not_said_to_have_known():
    mine = [(10, buy(3, 100, "x")), (44, lambda bot: bot.amend("x", price="100.50"))]
    results = played(mine, [*QUOTES, (50, sell(3, 100, "hit", self_trade="allow"))])
    assert results.explain("x").endswith("Its amend arrived 2 ms after the order that hit it.")


def test_a_stops_story_says_when_it_fired():
    theirs = [*QUOTES, (50, buy(9, 101, "sweep", self_trade="allow"))]
    story = played([(10, buy(5, None, "x", stop_price=101))], theirs).explain("x")
    assert "A trade set it off after 32 ms." in story
    assert story.endswith("since nothing was left to trade with.")
