"""What the simulator does to save work must change nothing that a bot can see."""

import copy
import pickle
from decimal import Decimal
from functools import partial
from random import Random
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab.sim.books import CROWD as MANY
from lab.sim.checks import as_received
from lab.sim.seen_book import SeenBook
from lab.sim.timeline import Timeline
from protocol.api import trading
from protocol.api.codec import MSGPACK, Reader
from tests.core import Core
from tests.lab.sim.stage import links, play
from tickyard import LocalBook, Strategy

CROWD = ["market_maker", ("zero_intelligence", {"count": 3, "settings": {"rate": 40}})]


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize("feed", [None, "0", "3ms"])
def test_a_shared_book_is_what_each_bot_would_have_kept(mode, feed):
    seen, books = {}, {}

    class Sharing(Strategy):
        def on_start(self):
            books.setdefault(type(self).__name__, []).append(self.book)
            self.every("1ms", self.look)
            self.after("0.5s", lambda: self.subscribe("book"))

        def on_trade(self, trade):
            self.look()

        def look(self):
            view = (self.now_us, self.book.live, self.book.seq, self.book.bids(), self.book.asks())
            seen.setdefault(self._host.name, []).append(view)

    class Own(Sharing):
        def on_book(self, book):
            pass

    keys = {"count": 2, **links(feed=feed)}
    market, value = [{"symbol": "ACME", "mode": mode}], [{"every": "100ms"}]
    play(*CROWD, (Sharing, keys), (Own, keys), market=market, value=value)
    assert [type(books[name][0]) for name in ("Sharing", "Own")] == [SeenBook, LocalBook]
    first, *others = seen.values()
    assert first[-1][2] > 5
    assert others == [first] * 3


@pytest.mark.parametrize("when", ["__init__", "on_start", "a timer"])
def test_an_on_book_that_a_bot_gives_itself_is_called_as_a_method_would_be(when):
    seen = {"Given": [], "Method": []}

    class Method(Strategy):
        def on_book(self, book):
            if when != "a timer" or self.now_us >= 500_000:
                seen[type(self).__name__].append((self.now_us, book.seq))

    class Given(Strategy):
        def __init__(self):
            if when == "__init__":
                self.listen()

        def on_start(self):
            self.after("0.5s", self.listen) if when == "a timer" else self.listen()

        def listen(self):
            self.on_book = partial(Method.on_book, self)

    play(
        *CROWD, (Given, links(feed="3ms")), (Method, links(feed="3ms")), value=[{"every": "100ms"}]
    )
    assert len(seen["Method"]) > 10
    assert seen["Given"] == seen["Method"]


class Looker(Strategy):
    """Nothing is sent to it but its reports, at whose instants it looks too."""

    period = "1ms"

    def on_start(self):
        self.kept = self.book
        self.every(self.period, self.look)
        self.every("40ms", lambda: self.buy(1, 100 + self.random.randint(-2, 2)))

    def on_accepted(self, report):
        self.look()

    def on_fill(self, fill):
        self.look()

    def look(self):
        book = self.kept
        self._host.note("seen", (book.seq, book.ts_us, book.bids(), book.asks()))


class Keeper(Looker):
    def on_book(self, book):
        pass


def seen_by(kind, *others, feed, period="1ms", count=1, **more):
    """The bots' names, and so their draws, are the same whichever the class."""
    keys = {"name": "bot", "count": count, "settings": {"period": period}}
    keys |= links(feed=feed, order="1ms", report=feed if feed in (None, "3ms") else "1ms")
    return play(*others, (kind, keys), value=[{"every": "100ms"}], **more).notes["seen"]


QUIET = ("zero_intelligence", {"count": 3, "settings": {"rate": 200}})


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize("feed", [None, "3ms"])
@pytest.mark.parametrize("period", ["1ms", "170ms"])
def test_a_book_that_is_worked_out_at_a_look_is_the_one_that_updates_would_give(mode, feed, period):
    given = {"feed": feed, "period": period, "market": [{"symbol": "ACME", "mode": mode}]}
    seen = seen_by(Looker, QUIET, count=2, **given)
    assert seen[-1].what[0] > 5
    assert seen == seen_by(Keeper, QUIET, count=2, **given)


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
def test_after_a_long_time_without_a_look_only_the_books_seq_differs(mode):
    busy = ("zero_intelligence", {"count": 3, "settings": {"rate": 2_000}})
    given = {"feed": "3ms", "period": "1s", "duration": "1.1s"}
    given["market"] = [{"symbol": "ACME", "mode": mode}]
    kinds = [type("Idle", (kind,), {"buy": lambda *_: None}) for kind in (Looker, Keeper)]
    (shared,), (own,) = (seen_by(kind, busy, **given) for kind in kinds)
    assert shared.what[1:] == own.what[1:]
    assert shared.what[0] < own.what[0] or mode == "fba"


def test_in_a_small_crowd_a_link_with_jitter_draws_a_delay_for_every_update():
    assert seen_by(Looker, QUIET, feed="1ms..9ms") == seen_by(Keeper, QUIET, feed="1ms..9ms")


def test_in_a_large_crowd_a_bot_that_looks_at_every_update_in_time_gets_the_same_draws():
    given = {"feed": "2ms..9ms", "count": MANY + 1, "duration": "200ms"}
    seen = seen_by(Looker, QUIET, **given)
    assert len({note.what[0] for note in seen if note.ts_us // 1000 == 150}) > 1
    assert seen == seen_by(Keeper, QUIET, **given)


SPIKY = {"delay": "2ms", "spike": {"chance": 0.05, "delay": "20ms"}}


@pytest.mark.parametrize("feed", ["1ms..9ms", "lognormal(3ms, 0.5)", SPIKY])
def test_in_a_large_crowd_a_rare_look_is_as_stale_as_an_own_copy_would_be(feed):
    given = {"feed": feed, "period": "47ms", "count": MANY + 1, "duration": "700ms"}
    shared, own = (seen_by(kind, QUIET, **given) for kind in (Looker, Keeper))
    books = {note.what[0]: note.what for note in own}
    assert all(books.get(note.what[0], note.what) == note.what for note in shared)
    ages = [fmean(note.ts_us - note.what[1] for note in notes) for notes in (shared, own)]
    assert ages[0] != ages[1]
    assert ages[0] == pytest.approx(ages[1], rel=0.05)


def test_in_a_large_crowd_a_quote_never_overtakes_the_book_or_falls_behind_it():
    tops = []

    class Quoted(Strategy):
        def on_quote(self, quote):
            if self.now_us > 30_000:
                tops.append(((quote.bid, quote.ask), (self.book.bid, self.book.ask)))

    keys = {"count": MANY + 1, **links(feed="1ms..9ms")}
    play(QUIET, (Quoted, keys), value=[{"every": "100ms"}], duration="300ms")
    assert len(set(tops)) > 3
    assert all(quoted == book for quoted, book in tops)


@pytest.mark.parametrize(
    "keep", [copy.copy, copy.deepcopy, lambda b: pickle.loads(pickle.dumps(b))]
)
def test_a_copy_of_a_shared_book_stands_still(keep):
    kept = []

    class Copier(Strategy):
        def on_start(self):
            self.every("300ms", lambda: kept.append((keep(self.book), self.book.bids())))

    play(QUIET, Copier, value=[{"every": "100ms"}])
    assert kept[0][1] != kept[-1][1]
    assert all(type(book) is LocalBook and book.live and book.bids() == bids for book, bids in kept)


def test_the_timeline_plays_in_the_order_that_sorting_gives():
    timeline, random, played = Timeline(), Random(1), []
    booked = [(random.randrange(0, 40_000, 500), number) for number in range(1_000)]
    for each in booked:
        timeline.call_at(each[0], partial(played.append, each))
    timeline.run(10**6, Core().engine.context, lambda: None)
    assert played == sorted(booked)


names = st.sampled_from(["a", "a", "a", "", "x" * 64, "x" * 65, "é", 5, None])
orders = st.builds(
    trading.New,
    names,
    names,
    st.sampled_from(["buy", "sell", "BUY", True]),
    st.sampled_from([1, 1, 10**9, 0, -1, 10**9 + 1, True, 1.0, "1"]),
    st.sampled_from([Decimal("1.50"), Decimal(-1), None, "2"]),
    names,
    st.sampled_from(["gtc", "gtc", "gtc", "ioc", "day"]),
    st.sampled_from([False, False, False, True, 0]),
)
PLAIN = {"id": "a", "symbol": "A", "side": "buy", "qty": 1, "price": Decimal(1), "venue": "main"}


@given(orders | st.builds(trading.Cancel, names), st.sampled_from([*PLAIN, "tif", "post_only"]))
def test_a_request_is_read_as_it_would_be_off_the_wire(request_, field):
    one_change = trading.New(**PLAIN | {field: getattr(request_, field, 1)})
    for each in (request_, one_change):
        wire = Reader(MSGPACK, trading.OrderRequest).read(MSGPACK.encode(each))[0]
        assert repr(as_received(each)) == repr(wire)


def test_actions_booked_near_and_far_keep_one_order():
    timeline, played = Timeline(), []

    def book_late():
        for name, due_us in (("tie, booked last", 100_000), ("sooner", 99_999)):
            timeline.call_at(due_us, lambda name=name: played.append(name))

    timeline.call_at(100_000, lambda: played.append("tie, booked first"))
    timeline.call_at(99_000, book_late)
    timeline.run(10**6, Core().engine.context, lambda: None)
    assert played == ["sooner", "tie, booked first", "tie, booked last"]
