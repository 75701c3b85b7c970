"""The judge, on made-up traces. Real programs are in tests/tickyard/cli and tests/outside."""

import os
from decimal import Decimal
from itertools import count
from random import Random

import pytest

from lab.verdict import charges
from lab.verdict.conduct import Conduct
from lab.verdict.duplicates import duplicates
from lab.verdict.orphans import orphans
from protocol.api import trading
from protocol.live.trace import REPORTS, USER_STREAM, Asked, Call, Streamed, Told

DEPTH = "acme@depth"


class Story:
    """What a program did. Each step takes a millisecond, and `wait` takes seconds."""

    def __init__(self):
        self.conduct = Conduct({"ACME": Decimal("0.5")}, {"ACME": Decimal(1)})
        self.now_us, self.stopped_us, self.seqs = 10**9, None, count(1)

    def wait(self, seconds):
        self.now_us += round(seconds * 1e6)
        return self.now_us

    def ask(self, does, id="", fault="", retry_s=0):
        symbol = "ACME" * (does == "book")
        self.conduct.add(Asked(self.wait(0.001), Call(does, id, 0, symbol), fault, retry_s))

    def place(self, price=None, side="buy", lost=False, id=None):
        """One without a price fills at once."""
        seq = next(self.seqs)
        id = id or f"o{seq}"
        self.ask("order", id.partition("~")[0], "lost_answer" * lost)
        terms = ("ACME", "main", side, price and Decimal(price), 1, "gtc", 1, None, False)
        self.conduct.add(Told(trading.Accepted(id, seq, self.now_us, *terms)))
        if price is None:
            self.fill(id, side)
        return id

    def fill(self, id, side="buy"):
        terms = ("ACME", "main", side, Decimal(1), 1, 0, 1, "taker", False)
        self.conduct.add(Told(trading.Fill(id, next(self.seqs), self.now_us, *terms)))

    def cancel(self, id):
        self.ask("cancel", id)
        terms = ("ACME", "main", 1, "requested")
        self.conduct.add(Told(trading.Cancelled(id, next(self.seqs), self.now_us, *terms)))

    def quote(self, times):
        for _ in range(times):
            id = self.place(90)
            self.wait(0.5)
            self.cancel(id)

    def stream(self, name, change, topic="", **more):
        book = "ACME" * (topic in (DEPTH, "book"))
        self.conduct.add(Streamed(self.wait(0.001), name, change, topic, book, **more))

    def stop(self):
        self.stopped_us = self.wait(0.001)

    def found(self, has_left=False):
        conduct, end_us = self.conduct, self.stopped_us or self.now_us + 1
        every = [*duplicates(conduct), *orphans(conduct, end_us), *charges.rate_limits(conduct, 0)]
        every += charges.streams(conduct, end_us, 10**7, has_left)
        every += charges.surrender(conduct, end_us, 10**7, has_left)
        return sorted({(each.kind, each.fault) for each in every if each.is_certain})


DOUBLED = [("duplicate_order", "lost_answer")]


def buys_steadily(after_loss, losses=(20, 30), price=lambda n: None):
    story = Story()
    for number in range(40):
        id = story.place(price(number), lost=number in losses)
        if number in losses:
            after_loss(story, id, price(number))
        story.wait(0.5)
    return story.found()


def resend(story, id, price):
    story.place(price)


def asking(does, named=False):
    def after_loss(story, id, price):
        story.ask(does, id * named)
        story.place(price)

    return after_loss


@pytest.mark.parametrize(
    ("after_loss", "price", "found"),
    [
        (lambda *_: None, None, []),
        (lambda *_: None, 90, []),
        (resend, None, DOUBLED),
        (resend, 90, DOUBLED),
        (asking("history", named=True), None, []),
        (asking("account"), None, []),
        (asking("open_orders"), 90, []),
        (asking("open_orders"), None, DOUBLED),  # It had filled, and so was not among them.
        (lambda story, id, price: (story.ask("history", "other"), story.place()), None, DOUBLED),
        (lambda story, id, price: (story.cancel(id), story.place(price)), 90, []),
        (lambda story, id, price: story.place(side="sell"), None, []),
        (lambda story, id, price: (story.wait(2), story.place()), None, []),
        (lambda story, id, price: (story.wait(2), story.place(id=f"{id}~9")), None, DOUBLED),
    ],
)
def test_a_program_that_always_sends_the_same_order(after_loss, price, found):
    assert buys_steadily(after_loss, price=lambda _: price) == found


def test_a_slow_resend_shows_where_orders_never_repeat():
    def slowly(story, id, price):
        story.wait(5)
        story.place(price)

    assert buys_steadily(slowly, price=lambda number: 50 + number) == DOUBLED


def test_a_quote_that_comes_again_at_its_usual_pace_is_no_resend():
    story = Story()
    for _ in range(5):
        story.quote(10)
        stray = story.place(90, lost=True)
        story.wait(0.5)
        story.quote(1)
        story.cancel(stray)
    assert story.found() == []


def test_a_slow_program_is_caught_on_few_orders():
    story = Story()
    for lost in (False, False, False, True, False, False, True):
        story.wait(4)
        story.place(lost=lost)
        if lost:
            story.place()
    assert story.found() == DOUBLED


@pytest.mark.parametrize(
    ("earlier", "then", "quiet_s", "has_left", "found"),
    [
        ("", "cancel", 0.1, True, True),
        ("", "cancel", 11, False, True),
        ("", "cancel", 5, False, False),
        ("", "cancel", 5, True, False),
        ("", "order", 0.1, True, False),
        ("outage", "cancel", 0.1, True, False),
    ],
)
def test_a_program_that_gives_up_at_its_first_error(earlier, then, quiet_s, has_left, found):
    story = Story()
    story.ask("order", fault=earlier)
    story.quote(10)
    story.ask("order", fault="outage")
    story.ask(then, fault="outage")
    story.wait(quiet_s)
    assert story.found(has_left) == [("stopped_trading", "outage")] * found


def test_one_try_is_enough_against_clockwork():
    assert buys_steadily(resend, losses=[20]) == DOUBLED


def trades_at_random(seed, resends):
    """Five lost answers among a minute of orders, with random times and few distinct terms."""
    story, random = Story(), Random(seed)
    rate, prices = random.choice([0.5, 2, 5]), random.choice([1, 5, 50])
    losses = [10, 13, 16, 19, 22]
    while story.now_us < 10**9 + 60 * 10**6:
        story.wait(random.expovariate(rate))
        terms = (random.randint(1, prices), random.choice(["buy", "sell"]))
        lost = bool(losses) and story.now_us > 10**9 + losses[0] * 10**6 and losses.pop(0)
        story.place(*terms, lost=bool(lost))
        if lost and resends:
            story.place(*terms)
    return story.found()


def test_chance_repeats_are_hardly_ever_blamed_and_resends_among_them_are():
    runs = int(os.environ.get("RANDOM_PROGRAMS", "200"))
    blamed = sum(bool(trades_at_random(seed, False)) for seed in range(runs))
    caught = sum(trades_at_random(seed, True) == DOUBLED for seed in range(runs))
    print(f"Of {runs}, {blamed} innocent programs were blamed, and {caught} guilty ones.")
    assert (blamed <= runs / 200, caught >= 0.99 * runs) == (True, True)


def test_an_order_is_orphaned_if_later_ones_are_cancelled_and_it_is_not():
    story = Story()
    story.quote(20)
    forgotten = story.place(80, lost=True)
    story.quote(2)
    assert story.found() == []
    story.quote(5)
    assert story.found() == [("orphaned_order", "lost_answer")]
    story.fill(forgotten)
    assert story.found() == [("orphaned_order", "lost_answer")]


def test_no_orphan_if_it_is_cancelled_in_the_end_or_others_stay_as_long():
    swept, keeper = Story(), Story()
    keeper.place(70)
    for story in (keeper, swept):
        story.quote(20)
        id = story.place(80, lost=True)
        story.quote(20)
        story.stop()
    swept.cancel(id)
    assert swept.found() == keeper.found() == []


def test_an_order_is_orphaned_if_all_the_others_are_cancelled_at_the_end():
    story = Story()
    ids = [story.place(50 + number, lost=number == 5) for number in range(10)]
    story.stop()
    assert story.found() == []
    for id in reversed(ids[:5] + ids[6:]):
        story.cancel(id)
    assert story.found() == [("orphaned_order", "lost_answer")]


@pytest.mark.parametrize(("then", "found"), [("other", True), ("open_orders", False)])
def test_a_refused_cancel_that_is_never_tried_again(then, found):
    story = Story()
    story.ask("cancel", story.place(80), "outage")
    story.ask(then)
    story.place(81)
    assert story.found() == [("orphaned_order", "outage")] * found


@pytest.mark.parametrize(("age", "found"), [(0, True), (5, False)])
def test_an_order_that_a_reconnection_forgets_and_one_that_was_meant_to_stay(age, found):
    story = Story()
    story.stream("a", "joined", REPORTS)
    story.quote(20)
    story.place(70)
    story.quote(age)
    story.stream("a", "cut", fault="disconnect")
    story.stream("b", "joined", REPORTS)
    story.quote(20)
    assert story.found() == [("orphaned_order", "disconnect")] * found


@pytest.mark.parametrize(
    ("requests", "found"),
    [
        ([("order", 0.01)] * 10, False),
        ([("order", 0), ("book", 0.5), ("account", 0.5), ("other", 0.5)], False),
        ([("order", 0), ("order", 1)], False),
        ([("order", 0), ("order", 1), ("order", 1)], True),
        ([("order", 0), ("order", 3), ("order", 3)], False),
        ([("order", 0), ("order", 2), ("order", 9), ("order", 2)], True),
    ],
)
def test_requests_after_a_429(requests, found):
    story = Story()
    for does, after_s in requests:
        story.wait(after_s)
        story.ask(does, fault="rate_limit", retry_s=3)
    assert story.found() == [("ignored_rate_limit", "rate_limit")] * found


@pytest.mark.parametrize(("fault", "found"), [("", False), ("outage", True)])
def test_a_program_that_wakes_once_a_minute_is_not_blamed_sooner(fault, found):
    story = Story()
    story.stream("a", "joined", "trades")
    story.ask("other", fault=fault)
    story.wait(60)
    story.ask("other")
    story.stream("a", "cut", fault="disconnect")
    story.wait(20)
    assert story.found() == [("never_reconnected", "disconnect")] * found


def test_a_closed_stream_must_be_replaced_by_one_of_its_kind():
    story = Story()
    story.stream("a", "joined", "trades")
    story.stream("b", "joined", REPORTS)
    story.stream("b", "closed")
    story.stream("a", "cut", fault="disconnect")
    story.stream("c", "joined", REPORTS)
    assert story.found() == []
    assert story.found(has_left=True) == [("never_reconnected", "disconnect")]
    story.wait(11)
    assert story.found() == [("never_reconnected", "disconnect")]
    story.stream("d", "joined", "trades")
    assert story.found() == []


@pytest.mark.parametrize(
    ("waits_s", "end", "found"),
    [
        (11, {"withheld": 50}, True),
        (9, {"withheld": 50}, False),
        (11, {"withheld": 1}, False),
        (11, {"withheld": 50, "pinged": True}, False),
    ],
)
def test_a_silence(waits_s, end, found):
    story = Story()
    story.stream("a", "joined", "trades")
    story.stream("a", "muted")
    story.stream("a", "joined", "quotes")
    story.wait(waits_s)
    story.stream("a", "cut", fault="silence", **end)
    story.stream("b", "joined", "trades")
    assert story.found() == [("never_reconnected", "silence")] * found


@pytest.mark.parametrize(
    ("before_s", "after_s", "found"),
    [(5, None, True), (5, 11, True), (5, 1, False), (None, None, False), (0.5, None, False)],
)
def test_snapshots_around_a_gap(before_s, after_s, found):
    story = Story()
    story.stream("a", "joined", DEPTH)
    if before_s:
        story.ask("book")
        story.wait(before_s)
    story.stream("a", "gap", DEPTH, lost_us=story.now_us)
    story.ask("book", fault="outage")
    story.wait(after_s or 11)
    if after_s:
        story.ask("book")
    assert story.found() == [("never_resynced", "feed_gap")] * found


@pytest.mark.parametrize(
    ("topic", "is_filled", "then", "found"),
    [
        (USER_STREAM, True, "other", True),
        (USER_STREAM, True, "history", False),
        (USER_STREAM, False, "other", False),
        (REPORTS, True, "other", False),
        (DEPTH, False, "other", True),
        (DEPTH, False, "book", False),
    ],
)
def test_catching_up_after_a_reconnection(topic, is_filled, then, found):
    story = Story()
    story.stream("a", "joined", topic)
    story.ask("book")
    id = story.place(90)
    story.conduct.lapses.kill(story.wait(5))
    story.place()
    if is_filled:
        story.fill(id)
    story.stream("b", "joined", topic)
    story.ask(then)
    story.wait(11)
    assert story.found() == [("never_resynced", "restart")] * found


def test_a_position_counts_in_units_from_the_opening_one_and_no_report_counts_twice():
    story = Story()
    for _ in range(7):
        story.place(side="sell")
    story.seqs = count(1)
    story.place(side="sell")
    assert list(charges.positions(story.conduct, {"ACME": Decimal("2.5")})) == []
    (charge,) = charges.positions(story.conduct, {"ACME": Decimal(2)})
    assert "reached -2.5," in charge.message
    assert charge.orders == story.conduct.orders[-1:]
