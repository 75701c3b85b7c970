import pickle
from copy import copy
from decimal import Decimal

import numpy as np
import pytest

from engine.invariants import violations
from lab.measures.market import measure
from lab.sim import client, failure
from lab.sim.failure import RunFailed
from lab.sim.run import run
from protocol.journal import events
from tests.lab.sim.stage import built_in, links, play
from tickyard import LocalBook, Snapshot, Strategy, compare


class Seller(Strategy):
    def on_start(self):
        self.sell(10, 100)


def test_each_link_takes_its_time():
    seen = []

    class Buyer(Strategy):
        def on_start(self):
            seen.append(("start", self.now_us, self.book.ask))
            self.buy(1, 100)

        def on_fill(self, fill):
            seen.append(("fill", self.now_us, fill.ts_us, self.position))

        def on_trade(self, trade):
            seen.append(("trade", self.now_us, self.book.asks()))

    play(Seller, (Buyer, links(order="2ms", report="3ms", feed="7ms")))
    assert seen == [
        ("start", 7000, None),
        ("fill", 12_000, 9000, 1),
        ("trade", 16_000, [(100, 10)]),
    ]


def test_a_bot_can_copy_and_pickle_its_book():
    copies = []

    class Keeper(Strategy):
        def on_book(self, book):
            copies.extend([copy(book), pickle.loads(pickle.dumps(book))])

    play(Seller, Keeper)
    assert [book.asks(np.int64(1)) for book in copies] == [[], [], [(100, 10)], [(100, 10)]]


def test_compiled_code_takes_what_users_may_pass():
    book = LocalBook("A", "main")
    book.apply(Snapshot("A", "main", 0, 1, [(Decimal(1), np.int64(2))], [], 0), check=False)
    assert book.bids() == [(1, 2)]

    class Lost(Strategy):
        def on_start(self):
            self.book_of(venue=3)

    with pytest.raises(RunFailed, match="unknown venue '3'; known: main"):
        play(Lost)


def test_at_one_instant_the_auction_comes_first_and_each_deed_plays_out_before_the_next():
    seen = []

    class First(Strategy):
        def on_start(self):
            self.buy(1, 100)
            self.after("100ms", lambda: (seen.append("first"), self.buy(1, 99)))

        def on_fill(self, fill):
            seen.append("auction")

        def on_accepted(self, report):
            seen.append(f"accepted {report.price}")

    class Second(Strategy):
        def on_start(self):
            self.after("100ms", lambda: seen.append("second"))

    play(Seller, First, Second, market=[{"symbol": "ACME", "mode": "fba"}])
    assert seen == ["accepted 100.00", "auction", "first", "accepted 99.00", "second"]


def test_a_new_bot_changes_no_other_bots_draws():
    def orders(record):
        placed = [e for e in record.events if isinstance(e, events.Accepted)]
        return [(e.ts_us, e.buy, e.price, e.qty) for e in placed if e.account.startswith("zero")]

    jittery = ("zero_intelligence", {"count": 2, **links(order="1ms..9ms")})
    value = {"value": [{}], "duration": "5s"}
    alone, joined = (
        play(jittery, **value),
        play(("market_maker", links(order="1ms..2ms")), jittery, **value),
    )
    assert len(orders(alone)) > 10
    assert orders(alone) == orders(joined) != orders(play(jittery, seed=2, **value))


def test_a_bad_order_is_refused_as_on_the_wire():
    codes = []

    class Careless(Strategy):
        def on_start(self):
            self.buy(0, 100), self.buy(1.5, 100), self.buy(1, "99.999"), self.buy(1, 9, tif="day")

        def on_rejected(self, report):
            codes.append(report.code)

    play(Careless)
    assert codes == ["bad_qty", "bad_qty", "off_tick", "bad_request"]


def test_a_cut_link_cancels_the_orders_and_says_so():
    seen = []

    class Cut(Seller):
        def on_reconnect(self):
            seen.append((self.now_us, len(self.orders)))

    play((Cut, links(report={"delay": "1ms", "disconnect_every": "600ms"})))
    assert seen == [(601_000, 0)]


def test_a_late_look_at_the_book_misses_nothing():
    seen = []

    class Late(Strategy):
        wants_book = False

        def on_start(self):
            for when in ("0.5s", "0.6s"):
                self.after(when, lambda: seen.append(self.book.asks()))

    class Quiet(Seller):
        wants_book = False

    play(Quiet, Late)
    assert seen == [[], [(100, 10)]]


def test_wants_book_is_a_setting_which_on_book_overrules():
    started = {}

    class Blind(Strategy):
        def on_start(self):
            started[type(self).__name__] = self.now_us

    class Seeing(Blind):
        def on_book(self, book):
            pass

    keys = {"settings": {"wants_book": "false"}, **links(feed="7ms")}
    play((Blind, keys), (Seeing, keys))
    assert started == {"Blind": 0, "Seeing": 7_000}


def test_numpy_values_are_taken_as_pythons_are():
    seen = []

    class Numeric(Strategy):
        def on_start(self):
            self.buy(np.int64(1), np.int64(90), post_only=np.True_)
            self.buy(1, np.float32(90.01))
            self.buy(np.float64(1.5), 90)

        def on_accepted(self, report):
            seen.append(str(report.price))

        def on_rejected(self, report):
            seen.append(report.code)

    play(Numeric)
    assert seen == ["90.00", "90.01", "bad_qty"]
    sweep = {"bot.sniper.edge": np.linspace(0.1, 0.2, 2), "bot.sniper.size": [np.int64(3)]}
    results = compare(modes=["cda"], sweep=sweep, runs=np.int64(1), duration="1s", workers=1)
    assert results.runs["bot.sniper.edge"] == ["0.1", "0.2"]


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda bot: bot.every("1ms", None), "then a function to call, not None"),
        (lambda bot: bot.after(print, "5ms"), "then a function to call, not '5ms'"),
        (lambda bot: bot.after(None, print), "a delay is a duration"),
        (lambda bot: bot.to_tick(1, "BUY"), "side must be 'buy', 'sell' or None"),
        (lambda bot: bot.buy(1, [90]), r"\[90\] is no price"),
    ],
)
def test_a_slip_is_told_at_the_bots_own_line(slip, words):
    class Slips(Strategy):
        def on_start(self):
            slip(self)

    with pytest.raises(RunFailed, match=f"(?s)in on_start.*{words}"):
        play(Slips)


@pytest.mark.parametrize("mode", ["cda", "fba"])
@pytest.mark.parametrize(
    "name",
    [
        "sniping",
        "latency-arbitrage",
        "hot-potato",
        "hot-potato-2010",
        "flash-crash",
        "margin-cascade",
        "circuit-breaker",
    ],
)
def test_every_scenario_trades_under_every_mode(name, mode):
    record = run(built_in(name, mode=mode, sim__duration="2s"), 1)
    assert record.trades()
    assert violations(record.engine) == []
    assert [e for e in record.events if isinstance(e, events.Rejected)] == []


def test_the_measures_of_a_market_worked_by_hand():
    class Maker(Strategy):
        def on_start(self):
            self.sell(10, 101), self.buy(4, 99), self.buy(10, 95)

    class Taker(Strategy):
        def on_start(self):
            self.after("250ms", lambda: self.buy(2))
            self.after("500ms", lambda: self.sell(6))

    (market,), (maker, taker) = measure(play(Maker, Taker, value=[{"every": "never"}]))
    assert (market["volume"], market["trades"], market["surplus"]) == (8, 3, 0)
    assert market["spread"] == pytest.approx((2 + 6) / 2)
    assert market["crash_depth_pct"] == pytest.approx(100 * 6 / 101)
    assert (maker["profit"], taker["profit"], taker["position"]) == (2 + 4 + 10, -16, -4)
    assert (maker["execution_ms"], taker["execution_ms"]) == ((2 * 250 + 6 * 500) / 8, 0)


@pytest.mark.parametrize("mode", ["cda", "fba"])
@pytest.mark.parametrize(
    ("name", "kind"), [("sniping", "investor"), ("latency-arbitrage", "investors")]
)
def test_without_private_values_trade_only_moves_money(name, kind, mode):
    changes = {f"bot.{kind}.noise": 0, "mode": mode}
    (market,), traders = measure(run(built_in(name, sim__duration="8s", **changes), 1))
    assert market["volume"] > 0
    assert market["surplus"] == 0
    profits = [each["profit"] for each in traders]
    assert [each["surplus"] for each in traders] == pytest.approx(profits, abs=1e-3)


def test_news_that_makes_an_order_stale_adds_nothing_to_surplus():
    class Investor(Strategy):
        def on_start(self):
            self._host.note("worth", (self.buy(2, 101), 103.0, 100.0))

    class Sniper(Strategy):
        def on_start(self):
            self.after("600ms", lambda: self.sell(2))

    value = {"every": "never", "shocks": [{"at": "500ms", "size": -10}]}
    (market,), (investor, sniper) = measure(play(Investor, Sniper, value=[value]))
    assert (market["surplus"], investor["surplus"], sniper["surplus"]) == (6, 2 * (93 - 101), 22)


class Raises(Strategy):
    def on_start(self):
        self.after("1.5s", lambda: 1 / 0)


class Spins(Strategy):
    def on_start(self):
        while True:
            try:  # noqa: SIM105
                sum(range(100))
            except Exception:
                pass


class Rearms(Strategy):
    def on_start(self):
        self.after(0, self.on_start)


class Chatters(Seller):
    def on_accepted(self, report):
        self.cancel(report.id)

    def on_cancelled(self, report):
        self.sell(1, 100)


class Floods(Strategy):
    def on_start(self):
        while True:
            self.buy(1, 1)


@pytest.mark.parametrize(
    ("bot", "words"),
    [
        (Raises, r"(?s)raised an exception, with seed 7, at 1.500000 s.*1 / 0.*ZeroDivisionError"),
        (Spins, r"(?s)without time advancing \(one callback ran for 0.3 s\).*in on_start"),
        (Rearms, "without time advancing"),
        (Chatters, "without time advancing"),
        (Floods, "without time advancing"),
    ],
)
def test_a_bot_that_fails_is_named(monkeypatch, bot, words):
    monkeypatch.setattr(failure, "BUSY_FOR_S", 0.3)
    monkeypatch.setattr(client, "MOST_AT_ONCE", 500)
    with pytest.raises(RunFailed, match=words) as caught:
        play(Seller, bot, duration="2s", seed=7)
    assert f"the bot {bot.__name__}.ACME.main.1" in str(caught.value)
