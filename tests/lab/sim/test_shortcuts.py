"""What the simulator does to save work must change nothing that a bot can see."""

from decimal import Decimal
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab.sim.checks import as_received
from lab.sim.timeline import Timeline
from protocol.api import trading
from protocol.api.codec import MSGPACK, Reader
from tests.core import Core
from tests.lab.sim.stage import links, play
from tickyard import Strategy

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
    assert books["Sharing"][0] is books["Sharing"][1]
    assert books["Own"][0] is not books["Own"][1]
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


def test_a_link_with_jitter_shares_no_book():
    books = []

    class Looker(Strategy):
        def on_start(self):
            books.append(self.book)

    play((Looker, {"count": 2, **links(feed="1ms..2ms")}))
    assert books[0] is not books[1]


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
