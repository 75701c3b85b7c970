from decimal import Decimal

import pytest

import tickyard
from benchmarks.records import write_lobster
from lab.replay.follower import Follower
from lab.replay.recording import find_recording
from protocol.journal import events
from tests.clients.test_papers_live import playing
from tests.live import ONE_MARKET, eventually
from tests.live import tickyard as command

# Two bids of 10 at 100, a second apart. Each is then sold to, at 2 s and 3 s.
QUEUE = "10,1,1,10,1000000,1\n11,1,2,10,1000000,1\n12,4,1,10,1000000,1\n13,4,2,10,1000000,1\n"
SEATED = """
[[bot]]
strategy = "recorded_flow"
settings = { file = "%s", speed = %d }
account.unlimited = true
"""


class Joiner(tickyard.Strategy):
    def on_start(self):
        self.after(0.5, lambda: self.buy(4, 100))


def followed(messages):
    follower = Follower(find_recording(messages))
    steps = [happened for _, happened in follower.run()]
    sizes = [event.qty for step in steps for event in step if isinstance(event, events.Traded)]
    return sizes, follower.shadow.priced()


@pytest.fixture
def messages(tmp_path):
    return write_lobster(tmp_path, 600, depth=5)


def test_left_alone_it_makes_the_recorded_trades_at_the_recorded_times(messages):
    trades = tickyard.simulate(messages).trades
    assert trades["qty"] == followed(messages)[0] != []
    rows = [line.split(",") for line in messages.read_text().splitlines()]
    last = max(float(row[0]) for row in rows if row[1] == "4")
    assert trades["ts_us"][-1] == pytest.approx(1e6 * (last - float(rows[0][0])), abs=1e3)


def test_skip_lays_the_book_of_that_moment_and_speed_shortens_the_rest(messages):
    whole = tickyard.simulate(messages).trades
    settings = {"bot.record.skip": "3.005s", "bot.record.speed": 2}
    rest = tickyard.simulate(messages, settings=settings).trades
    later = [at for at, time in enumerate(whole["ts_us"]) if time > 3_015_000]
    assert rest["price"] == [whole["price"][at] for at in later] != []
    assert rest["ts_us"][-1] == pytest.approx((whole["ts_us"][-1] - 3_005_000) / 2, abs=1e3)


def test_a_skip_past_the_end_is_refused(messages):
    with pytest.raises(tickyard.TickyardError, match="no orders after a skip of 1h"):
        tickyard.simulate(messages, settings={"bot.record.skip": "1h"})


@pytest.mark.parametrize(("latency", "position"), [("1ms", 4), ("600ms", 0)])
def test_a_bots_latency_decides_its_place_among_recorded_orders(tmp_path, latency, position):
    (tmp_path / "day.csv").write_text(QUEUE)
    settings = {"bot.Joiner.latency.order": latency}
    results = tickyard.simulate(tmp_path / "day.csv", bot=Joiner, settings=settings)
    held = dict(zip(results.traders["trader"], results.traders["position"], strict=True))
    assert (held["Joiner"], sum(results.trades["qty"])) == (position, 20)


def test_a_comparison_says_that_recorded_traders_do_not_react(messages, tmp_path):
    done = command("compare", messages, "--workers", 1, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    for text in (done.stdout + done.stderr, (tmp_path / "out/report.html").read_text()):
        assert "Recorded traders do not react" in " ".join(text.split())
    rows = (tmp_path / "out/runs.csv").read_text().splitlines()[1:]
    assert [row.partition(",")[0] for row in rows] == ["cda", "fba", "ama"]
    assert len({row.partition(",")[2] for row in rows}) == 3


async def test_live_it_ends_in_the_recorded_book(start, messages):
    expected = followed(messages)[1]

    async def is_there():
        sides = await live.levels("/v1/book/ACME?depth=1000")
        return [[(Decimal(price), qty) for price, qty in side] for side in sides] == expected

    async with playing(start, ONE_MARKET + SEATED % (messages.name, 20)) as (live, _, _):
        assert await eventually(is_there)
