"""A bot never learns anything early, and it learns the same however the record is fed in."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tickyard
from benchmarks.records import write_lobster
from lab.sim.run import run
from tests.lab.replay import futures
from tickyard.scenarios.guests import Guests
from tickyard.scenarios.loading import load_scenario

CUTS = {"bot.record.latency.order": {"delay": "0", "disconnect_every": "700ms"}}
SETTINGS = st.fixed_dictionaries(
    {
        "bot.record.skip": st.integers(0, 4_000).map("{}ms".format),
        "bot.record.speed": st.sampled_from([1, 1, 0.3, 7]),
        "mode": st.sampled_from(["cda", "cda", "fba", "ama"]),
        "bot.watcher.period": st.sampled_from(["37ms", "301ms"]),
        "tick": st.just("0.01"),
    },
    optional={
        "bot.watcher.latency.feed": st.sampled_from(["3ms", "250ms"]),
        "bot.watcher.latency.order": st.just("1ms"),
    },
)


class Looker(tickyard.Strategy):
    """It only looks, now and then."""

    period = "37ms"

    def on_start(self):
        self.look("start")
        self.every(self.period, self.wake)

    def wake(self):
        self.look("timer")

    def look(self, why):
        self._host.note("seen", (why, self.book.bids(), self.book.asks()))


class Trader(Looker):
    def wake(self):
        super().wake()
        if self.random.random() < 0.5 and self.book.bid and self.book.ask:
            self.cancel_all()
            self.buy(2, self.random.choice((self.book.bid, self.book.bid, self.book.ask)))
            self.sell(2, self.book.ask + self.market.tick)

    def on_fill(self, fill):
        self.look((fill.side, fill.price, fill.qty))

    def on_trade(self, trade):
        self.look((trade.price, trade.qty))


class Listener(Trader):
    def on_book(self, book):
        self.look("update")


class Receiver(Trader):
    def on_accepted(self, report):
        self.look("accepted")


class Eavesdropper(tickyard.Strategy):
    """With it around, the feed can put nothing off."""

    def on_quote(self, quote):
        pass


class AsABot(tickyard.RecordedFlow):
    """A subclass goes through a client, as any bot does."""


def seen(path, changes, watcher, **strategies):
    classes = {"0:watcher": watcher, **strategies}
    scenario = load_scenario(
        path, None, changes, Guests([name for name in classes if ":" in name]), classes
    )
    return [(note.ts_us, note.what) for note in run(scenario, 1, strategies=classes).notes["seen"]]


def parting(folder, is_lobster, seed, at):
    """Two records that are the same up to `at` tenths of a second, and then are not."""
    if not is_lobster:
        rows = [futures.session(seed, 90, after) for after in (None, at)]
        return [futures.write(folder / f"{n}.csv", each) for n, each in enumerate(rows)]
    paths = []
    for name in ("whole", "cut"):
        (folder / name).mkdir()
        paths.append(write_lobster(folder / name, 90, depth=3, seed=seed, every_s=0.1))
    for path in (folder / "cut").iterdir():
        path.write_text("".join(path.read_text().splitlines(keepends=True)[:at]))
    return paths


@settings(max_examples=60)
@given(
    st.booleans(),
    st.integers(0, 99),
    st.integers(45, 80),
    SETTINGS,
    st.sampled_from([{}, {}, {"bot.record.latency.order": "2ms"}, CUTS]),
    st.sampled_from([Trader, Listener]),
)
def test_what_a_bot_has_seen_does_not_depend_on_what_comes_later(
    is_lobster, seed, at, changes, links, watcher
):
    skip_us, speed = 1000 * int(changes["bot.record.skip"][:-2]), changes["bot.record.speed"]
    parts_us = (at * 100_000 - skip_us) / speed
    changes = changes | links | {"sim.duration": f"{int(parts_us) + 10**6}us"}
    with tempfile.TemporaryDirectory() as folder:
        one, other = (
            seen(p, changes, watcher) for p in parting(Path(folder), is_lobster, seed, at)
        )
    before = [[each for each in notes if each[0] < parts_us] for notes in (one, other)]
    assert before[0] == before[1] != []


@settings(max_examples=30)
@given(st.integers(0, 99), st.integers(0, 4_000), st.sampled_from([1, 0.3, 7]), st.booleans())
def test_a_bot_sees_the_book_of_the_last_event_that_has_ended(seed, skip_ms, speed, is_cut):
    rows = futures.session(seed, 60)
    changes = {"bot.record.skip": f"{skip_ms}ms", "bot.record.speed": speed} | (
        CUTS if is_cut else {}
    )
    with tempfile.TemporaryDirectory() as folder:
        notes = seen(futures.write(Path(folder, "day.csv"), rows), changes, Looker)
    ends = {round(row.seconds * 10**6): at + 1 for at, row in enumerate(rows) if row.flags}
    for ts_us, (_, *sides) in notes[1:]:
        now_us = 1000 * skip_ms + ts_us * speed
        # At the very instant of an event, it may look before or after.
        counts = [
            max([0, *(n for us, n in ends.items() if us <= now_us - late)]) for late in (0, 8)
        ]
        book = tuple([(float(price), qty) for price, qty in side] for side in sides)
        assert book in [futures.book_after(rows[:count]) for count in counts]


@settings(max_examples=50)
@given(
    st.booleans(),
    st.integers(0, 99),
    SETTINGS,
    st.sampled_from([Trader, Trader, Listener, Receiver]),
)
def test_feeding_the_core_directly_changes_nothing_that_a_bot_sees(
    is_lobster, seed, changes, watcher
):
    with tempfile.TemporaryDirectory() as folder:
        path = parting(Path(folder), is_lobster, seed, 80)[0]
        direct = seen(path, changes, watcher)
        assert direct == seen(path, changes, watcher, **{"1:other": Eavesdropper})
        as_a_bot = seen(path, changes, watcher, recorded_flow=AsABot)
    assert outline(direct) == outline(as_a_bot)


def outline(notes):
    """A client's orders are shown one by one, so only between instants is all the same."""
    kept = [
        (us, what if what[0] == "timer" else what[0]) for us, what in notes if what[0] != "update"
    ]
    return sorted((us, repr(what)) for us, what in kept)


@pytest.mark.parametrize("seed", range(3))
def test_a_bot_hears_only_of_whole_events(tmp_path, seed):
    class Hearer(Looker):
        def on_book(self, book):
            self.look("update")

    rows = futures.session(seed, 80)
    notes = seen(futures.write(tmp_path / "day.csv", rows), {}, Hearer)
    whole = [futures.book_after(rows[: at + 1]) for at, row in enumerate(rows) if row.flags]
    heard = [
        tuple([(float(p), q) for p, q in side] for side in sides)
        for _, (why, *sides) in notes
        if why == "update"
    ]
    assert len(heard) > 50
    assert [book for book in heard[1:] if book not in whole] == []


def test_a_fraction_of_a_microsecond_is_never_taken_off(tmp_path):
    (tmp_path / "day.csv").write_text("1,1,1,5,1000000,1\n1.0000104,4,1,5,1000000,1\n")
    times = [
        tickyard.simulate(tmp_path / "day.csv", settings={"bot.record.speed": speed}).trades[
            "ts_us"
        ]
        for speed in (1, 10)
    ]
    assert times == [[11], [2]]
