"""Every option takes effect or is refused, and every position shows in the results."""

import subprocess
import sys

import pytest

import tickyard
from lab.experiment import rows_of
from tests import live
from tickyard import Strategy, TickyardError
from tickyard.scenarios.idle_settings import check_live
from tickyard.scenarios.loading import find_scenario, load_scenario

BUYER = """from tickyard import Strategy
class {}(Strategy):
    size = None
    def on_start(self):
        self.after("500ms", lambda: self.buy(self.size or {}))
"""


def column(results, name, **where):
    rows = [row for row in rows_of(results.traders) if where.items() <= row.items()]
    return [row[name] for row in rows]


class Timed(Strategy):
    """Buys a share for each 10 ms that its first order took to arrive."""

    def on_start(self):
        self.sent_us = self.now_us
        self.buy(1, 1, id="probe")

    def on_accepted(self, report):
        if report.id == "probe":
            self.buy((report.ts_us - self.sent_us) // 10_000)


@pytest.mark.parametrize("path", ["account.alice.latency.order", "bot.Timed.latency.order"])
def test_a_sweep_of_latency_reaches_the_bot(path):
    sweep = {path: ["20ms", "70ms"]}
    results = tickyard.compare(
        bot=Timed, modes=["cda"], sweep=sweep, runs=1, duration="500ms", workers=1
    )
    assert column(results, "position", trader="Timed") == [2, 7]


def test_bots_repeat_and_come_by_the_folder(tmp_path):
    (tmp_path / "class").mkdir()
    files = {"a.py": 1, "class/a.py": 2, "class/b.py": 3, "class/_base.py": 9}
    for name, qty in files.items():
        (tmp_path / name).write_text(BUYER.format("B", qty))
    (tmp_path / "class/two.py").write_text(BUYER.format("X", 4) + BUYER.format("Y", 5))
    (tmp_path / "class/script.py").write_text("raise SystemExit")
    words = ["--bot", "a.py", "--bot", "class", "--set", "bot.b.size=7", "--duration", "600ms"]
    assert live.tickyard("sim", "sniping", *words, "--out", "out", cwd=tmp_path).returncode == 0
    rows = [line.split(",") for line in (tmp_path / "out/traders.csv").read_text().splitlines()]
    positions = {row[2]: row[rows[0].index("position")] for row in rows[4:]}
    assert positions == {"a": "1", "my_a": "2", "b": "7", "X": "4", "Y": "5"}


@pytest.mark.parametrize(
    ("text", "value"),
    [("5000", 5000), ("0.5", 0.5), ("true", True), ("5ms", "5ms"), ('"7"', "7"), ("nan", "nan")],
)
def test_a_mechanism_gets_a_setting_as_the_type_that_it_reads_as(text, value):
    (market,) = load_scenario(find_scenario("sniping"), None, {"settings.x": text}).markets
    assert (market.settings["x"], type(market.settings["x"])) == (value, type(value))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sweep": {"account.alice.cash": [1, 2]}}, "no bot plays that account"),
        ({"sweep": {"call": ["1ms", "2ms"]}, "modes": ["cda"]}, "only ama reads it"),
        ({"sweep": {"seed": [1, 2]}}, "the same seeds"),
        ({"sweep": {"call": ["1ms"]}, "settings": {"call": "2ms"}}, "only one can take effect"),
        ({"settings": {"market.ACME.mode": "fba"}}, "holds for every market"),
        ({"settings": {"latency.public_feed": "1s"}}, "only on a live exchange"),
        ({"settings": {"sim.duration": "1s"}, "duration": "2s"}, "only one can take effect"),
        ({"sweep": {"market.call": ["1ms"]}, "settings": {"call": "2ms"}}, "market.call overrides"),
        (
            {"bot": Timed, "sweep": {"account.cash": [1, 2]}, "settings": {"bot.Timed.cash": 3}},
            "the same account",
        ),
        ({"symbol": "ACME"}, "give a bot too"),
        ({"symbol": "ACNE", "bot": Timed}, "did you mean 'ACME'"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one of the two"),
    ],
)
def test_an_option_that_could_have_no_effect_is_refused(options, words):
    with pytest.raises(TickyardError, match=words):
        tickyard.compare(**options)


@pytest.mark.parametrize(
    ("scenario", "path", "value", "words"),
    [
        ("three-modes", "market.ACME.interval", "1s", "only fba reads it"),
        ("sniping", "allocation", "time", "only fba and ama read it"),
        ("sniping", "value.volatility", "9%", "only geometric reads it"),
        ("sniping", "value.deviation", "1", "only mean_reverting reads it"),
        ("circuit-breaker", "breaker.extra", "1s", "of the kind stretch"),
    ],
)
def test_a_key_that_nothing_reads_is_refused_live_too(tmp_path, scenario, path, value, words):
    with pytest.raises(TickyardError, match=f"{path} would have no effect: .*{words}"):
        tickyard.simulate(scenario, settings={path: value})
    done = live.tickyard("up", scenario, "--port", 0, "--set", f"{path}={value}", cwd=tmp_path)
    assert (done.returncode, words in done.stderr, list(tmp_path.iterdir())) == (1, True, [])


def test_a_key_that_one_variant_or_round_reads_is_taken():
    given = {"settings": {"value.volatility": "9%", "call": "1ms"}, "runs": 1, "workers": 1}
    sweep = {"value.process": ["geometric", "jumps"]}
    assert len(tickyard.compare(sweep=sweep, duration="1ms", **given).runs["seed"]) == 6
    check_live(["interval"], load_scenario(find_scenario("classroom")), None)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("sim --duration 1s --duration=9ms", "--duration is given 2 times"),
        ("sim --latency-cost --no-latency-cost", "--latency-cost or --no-latency-cost is given"),
        ("sim --set seed=1 --set seed=2", "--set gives seed two values"),
        ("risk curve ACME --venue a --venue b", "--venue is given 2 times"),
    ],
)
def test_an_option_that_is_repeated_is_refused(tmp_path, words, said):
    done = live.tickyard(*words.split(), cwd=tmp_path)
    assert (done.returncode > 0, done.stdout) == (True, "")
    assert f"error: {said}" in done.stderr


def test_a_method_that_looks_like_a_callback_is_named_once(tmp_path):
    (tmp_path / "b.py").write_text(BUYER.format("B", 1) + "    def on_tick(self): ...\n")
    words = ["--bot", "b.py", "--runs", 2, "--duration", "9ms"]
    said = live.tickyard("sim", "sniping", *words, cwd=tmp_path).stderr
    assert said.count("on_tick is no callback") == 1


def test_a_method_that_the_bot_calls_itself_is_not_taken_for_a_callback(caplog):
    class Ticks(Strategy):
        def on_start(self):
            self.every("1s", lambda: self.on_tick())

        def on_tick(self): ...

    tickyard.simulate(bot=Ticks, duration="1ms")
    assert caplog.messages == []


class Pairs(Strategy):
    def on_start(self):
        self.after("500ms", lambda: self.buy(3))
        if self.random.random() < 0.5:
            self.after("500ms", lambda: self.sell(5, symbol="BOLT"))


@pytest.mark.parametrize("mode", ["cda", "dealer"])
def test_a_second_leg_counts_and_profits_add_up(mode):
    results = tickyard.simulate(
        "three-modes", bot=Pairs, symbol="ACME", mode=mode, duration="1s", runs=6, workers=1
    )
    legs = column(results, "position", trader="Pairs", symbol="BOLT")
    assert (column(results, "position", trader="Pairs", symbol="ACME"), set(legs)) == (
        [3] * 6,
        {0, -5},
    )
    assert column(results, "position", trader="Pairs", symbol="CRUX") == []
    (mean,) = [
        row["mean"]
        for row in rows_of(results.summary)
        if (row["trader"], row["symbol"], row["measure"]) == ("Pairs", "BOLT", "position")
    ]
    assert mean == pytest.approx(sum(legs) / 6)
    for seed in range(1, 7):
        for symbol in ("ACME", "BOLT", "CRUX"):
            assert sum(column(results, "position", seed=seed, symbol=symbol)) == 0
            assert sum(column(results, "profit", seed=seed, symbol=symbol)) == pytest.approx(
                0, abs=1e-5
            )


def test_a_script_sees_its_globals_and_its_files_as_they_are_at_each_call(tmp_path):
    (tmp_path / "script.py").write_text("""
import enum, pathlib, tickyard

class Style(enum.IntEnum):
    CALM, KEEN = 1, 2

class Base(tickyard.Strategy):
    style = Style.CALM

    def size(self):
        return SIZE

class Buyer(Base):
    def on_start(self):
        self.after("500ms", lambda: self.buy(self.size()))

for SIZE, most in [(1, 9), (2, 9), (3, 1)]:
    pathlib.Path("m.py").write_text(
        "from tickyard import Dealer, Refused\\n"
        "class M(Dealer):\\n"
        "    def check(self, order):\\n"
        f"        if order.qty > {most}: raise Refused('no', 'no')\\n"
    )
    settings = {"bot.Buyer.style": 2, "sim.duration": "1s"}
    table = tickyard.simulate("empty", bot=Buyer, mode="m.py", settings=settings).traders
    print(table["position"][0], Buyer().size())
""")
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert printed.splitlines() == ["1 1", "2 2", "0 3"]
