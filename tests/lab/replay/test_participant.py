import pytest

import tickyard
from benchmarks.records import write_lobster
from tests.lab.replay import futures
from tests.lab.replay.replaying import tape
from tests.live import tickyard as command
from tickyard.scenarios.loading import load_scenario

# Two bids of 10 at 100, a second apart. Each is then sold to, at 2 s and 3 s.
QUEUE = "10,1,1,10,1000000,1\n11,1,2,10,1000000,1\n12,4,1,10,1000000,1\n13,4,2,10,1000000,1\n"


class Joiner(tickyard.Strategy):
    def on_start(self):
        self.after(0.5, lambda: self.buy(4, 100))


@pytest.fixture
def messages(tmp_path):
    return write_lobster(tmp_path, 600, depth=5)


def test_left_alone_it_makes_the_recorded_trades_at_the_recorded_times(messages):
    trades = tickyard.simulate(messages).trades
    rows = [line.split(",") for line in messages.read_text().splitlines()]
    assert sum(trades["qty"]) == sum(int(row[3]) for row in rows if row[1] == "4") > 0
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


def test_a_run_lasts_as_long_as_what_is_played(tmp_path):
    (tmp_path / "day.csv").write_text(QUEUE)
    slow = tickyard.simulate(tmp_path / "day.csv", settings={"bot.record.speed": 0.25})
    assert tape(slow, "ts_us qty") == [(8 * 10**6, 10), (12 * 10**6, 10)]
    for settings, volume in [
        ({"bot.record.skip": "2.5s"}, 10),
        ({"sim.duration": "2.5s"}, 10),
        ({}, 20),
    ]:
        runs = tickyard.simulate(tmp_path / "day.csv", settings=settings).runs
        assert runs["volume"] == runs["recorded_volume"] == [volume]


@pytest.mark.parametrize("settings", [{}, {"bot.record.latency.order": "1ms"}], ids=str)
def test_an_account_with_limits_ends_the_run_with_advice(messages, settings):
    with pytest.raises(tickyard.TickyardError, match="an account with unlimited = true"):
        tickyard.simulate(
            messages, settings=settings | {"bot.record.unlimited": False, "bot.record.cash": 1}
        )


def test_what_is_missing_or_unknown_is_said(tmp_path, caplog):
    (tmp_path / "day.csv").write_text(QUEUE + "14,1,3,1,1000000,1\n")
    tickyard.simulate(tmp_path / "day.csv")
    assert "no book file fits day.csv" in caplog.text
    for name, content in {"a.json": b'{"ts": 1}', "a.parquet": b"PAR1\x15\0"}.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(tickyard.TickyardError, match="Tickyard reads LOBSTER's"):
            tickyard.simulate(tmp_path / name)


def test_up_passes_over_a_long_opening_silence_and_says_so(tmp_path):
    rows = [(0, "A", "B", 100, 5, 1), (80_000, "T", "A", 100, 2, 9, 0)]
    rows += [(80_000, "F", "B", 100, 2, 1, 0), (80_000, "C", "B", 100, 2, 1)]
    path = futures.write(tmp_path / "day.csv", rows)
    assert load_scenario(path, live=True).bots[0].settings["skip"] == "79998s"
    assert "skip" not in load_scenario(path).bots[0].settings
    said = command("up", path, "--port", 0, "--duration", "1ms", cwd=tmp_path).stderr
    assert "nothing trades in the first 22.2 hours of day.csv" in said


def test_a_bot_that_meets_a_long_silence_says_how_to_skip_it(tmp_path, caplog):
    path = futures.write(
        tmp_path / "day.csv", [(0, "A", "B", 100, 5, 1), (900, "C", "B", 100, 5, 1)]
    )
    tickyard.simulate(path, settings={"bot.record.latency.order": "1ms"})
    assert "silent for the next 15 minutes; the setting skip=900s" in caplog.text
