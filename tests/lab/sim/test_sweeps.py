import gc
import json
import os
import re
import signal
import subprocess

import msgspec
import numpy as np
import pandas
import polars
import pytest
from distributed import LocalCluster
from scipy import stats

import tickyard
from lab.measures import statistics
from lab.measures.estimates import estimate
from lab.report.page import Report
from lab.studies import STUDIES
from lab.studies.setup import Setup, conduct
from lab.sweep import Sweeper
from tests import live
from tests.lab.sim.stage import built_in
from tickyard.cli.sim import STUDY_FILES
from tickyard.scenarios.loading import find_scenario, load_scenario

BOT = """
import random
from tickyard import Strategy

STARTS = []

class Mine(Strategy):
    size = 1
    fails = False

    def on_start(self):
        STARTS.append(1)
        self.every("100ms", lambda: self.buy(self.size + len(STARTS) + random.randrange(3)))
        if self.fails and self.random.random() < 0.5:
            self.after("250ms", lambda: {}["oops"])
"""


@pytest.fixture
def bot(tmp_path):
    (tmp_path / "mine.py").write_text(BOT)
    return tmp_path / "mine.py"


def test_one_core_two_cores_and_a_dask_cluster_agree(bot):
    # A Dask worker draws from the module `random` itself, in another thread.
    bot.write_text(BOT.replace("random.randrange", "self.random.randrange"))

    def sweep(**where):
        swept = {"bot.mine.size": [1, 5]}
        results = tickyard.compare(bot=bot, sweep=swept, duration="1s", runs=2, **where)
        return msgspec.json.encode(vars(results))

    with LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        far = sweep(scheduler=cluster.scheduler_address)
    assert far == sweep(workers=1) == sweep(workers=2)
    assert len(json.loads(far)["runs"]["seed"]) == 12


def test_a_seed_gives_the_same_bytes_in_any_process(tmp_path):
    for name, hash_seed in (("a", "1"), ("b", "2")):
        arguments = ("sim", "three-modes", "--duration", "2s", "--seed", 5, "--out", name)
        done = live.tickyard(
            *arguments, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": hash_seed}
        )
        assert "sniper profit" in done.stdout
    a, b = ({p.name: p.read_bytes() for p in (tmp_path / name).iterdir()} for name in "ab")
    assert a == b
    assert {"report.html", "results.json", "trades.csv", "summary.csv"} <= set(a)


def test_pandas_and_polars_take_every_table():
    class Idle(tickyard.Strategy):
        pass

    results = tickyard.simulate("hot-potato", bot=Idle, duration="4s", runs=2, workers=2)
    for table in vars(results).values():
        assert pandas.DataFrame(table).shape == polars.DataFrame(table).shape
    assert set(results.traders["trader"]) == {"maker", "opportunist", "Idle"}
    assert sum(results.trades["qty"]) == sum(results.runs["volume"]) > 0
    assert results.loops["shares"][0] > 0


@pytest.mark.parametrize("own", [(700, 10, 10), (0, 10, 10)])
def test_a_run_leaves_the_callers_garbage_collector_as_it_was(own):
    before = gc.get_threshold()
    gc.set_threshold(*own)
    try:
        tickyard.simulate("sniping", duration="1s")
        assert gc.get_threshold() == own
    finally:
        gc.set_threshold(*before)


def test_a_failing_bot_is_reported_and_the_other_runs_finish(bot, tmp_path):
    arguments = ("--set", "bot.mine.fails=true", "--runs", 6, "--duration", "1s", "--out", "out")
    done = live.tickyard("sim", "sniping", "--bot", bot, *arguments, cwd=tmp_path)
    failed = len(re.findall(r"mine.ACME.main.1 raised .* seed \d, at 0.252000 s", done.stderr))
    assert (done.returncode, 0 < failed < 6) == (1, True)
    assert '{}["oops"]' in done.stderr
    assert f"{failed} of 6 runs failed" in done.stderr
    assert len(pandas.read_csv(tmp_path / "out/runs.csv")) == 6 - failed


PRESSES_CTRL_C = """
import os, signal, time
from contextlib import suppress
from tickyard import Strategy


class Presser(Strategy):
    def on_start(self):
        if self.market.mode == "fba" and os.path.exists("press"):
            os.remove("press")
            with suppress(%s):
                signal.raise_signal(signal.SIGINT)
            time.sleep(60)
"""


PRESSED = ["compare", "--bot", "presser.py", "--runs", "2", "--duration", "2s", "--workers", "1"]


def interrupt(folder, *words, swallowed="", inherited=signal.SIG_DFL):
    """The bot presses the key itself, so that it always comes in the third run."""
    (folder / "presser.py").write_text(PRESSES_CTRL_C % swallowed)
    (folder / "press").touch()
    done = subprocess.run(
        [live.TICKYARD, *PRESSED, *words],
        cwd=folder,
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, inherited),
    )
    return done.returncode, "The same command goes on" in done.stderr


def test_an_interrupted_sweep_resumes(tmp_path):
    assert interrupt(tmp_path, "--out", "a") == (130, True)
    assert (tmp_path / "a/progress.sqlite").exists()
    assert "Resuming: 2 of 6" in live.tickyard(*PRESSED, "--out", "a", cwd=tmp_path).stderr
    live.tickyard(*PRESSED, "--out", "b", cwd=tmp_path)
    assert (tmp_path / "a/runs.csv").read_bytes() == (tmp_path / "b/runs.csv").read_bytes()
    assert not (tmp_path / "a/progress.sqlite").exists()


@pytest.mark.parametrize("how", [{"swallowed": "KeyboardInterrupt"}, {"inherited": signal.SIG_IGN}])
def test_an_interrupt_is_never_lost(tmp_path, how):
    assert interrupt(tmp_path, **how) == (130, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scenario": "snipin"}, "did you mean 'sniping'.*Known: .*hot-potato"),
        ({"scenario": "empty"}, r"no \[\[bot\]\]"),
        ({"settings": {"speed": 1}}, "unknown setting 'speed'.*latency, limits"),
        ({"settings": {"market.intervl": "1s"}}, "did you mean 'interval'.*allocation"),
        ({"settings": {"bot.nobody.size": 1}}, "market_maker, sniper, investor"),
        ({"settings": {"bot.sniper.reach": 1}}, "edge, exit_cost, size"),
        ({"settings": {"interval": "soon"}}, "no duration"),
        ({"sweep": {"call": "5ms"}}, "needs a list"),
        ({"modes": ["cda", "dark"]}, "unknown mode"),
        ({"runs": 0}, "1 or more"),
        ({"duration": "long"}, "no duration"),
        ({"bot": "absent.py"}, "no file"),
    ],
)
def test_bad_input_is_explained(options, words):
    with pytest.raises(tickyard.TickyardError, match=words):
        tickyard.compare(**options)


def test_settings_by_path():
    scenario = built_in(
        "three-modes",
        market__BOLT__interval="7ms",
        tick="0.05",
        bot__sniper__edge="0.3",
        bot__sniper__count="2",
        bot__sniper__latency__order__bandwidth="1kB/s",
        account__bob__cash="5",
        latency__sip="0",
    )
    assert [m.interval for m in scenario.markets] == ["100ms", "7ms", "100ms"]
    assert {str(m.tick) for m in scenario.markets} == {"0.05"}
    sniper = scenario.bots[1]
    assert (sniper.settings, sniper.count, scenario.accounts[1].cash) == ({"edge": "0.3"}, 2, 5)
    assert (sniper.account.latency.order.delay, scenario.latency.sip) == ("200us", "0")


def test_the_statistics_agree_with_scipy():
    a, b = np.random.default_rng(3).normal([[0.4], [0]], [[1], [2]], (2, 30))
    found, test = estimate(a - b), stats.ttest_rel(a, b, alternative="greater")
    assert found.p_above == pytest.approx(test.pvalue)
    assert found.mean + found.margin == pytest.approx(
        stats.ttest_rel(a, b).confidence_interval().high
    )
    assert statistics.welch_p(a, b) == pytest.approx(stats.ttest_ind(a, b, equal_var=False).pvalue)
    one_sided = stats.ttest_ind(a, b, alternative="greater").pvalue
    assert statistics.resampled_p(a, b) == pytest.approx(one_sided, abs=0.02)
    assert statistics.greater(a + 1, a).holds
    assert not any(test(a, a).holds for test in (statistics.greater, statistics.smaller))
    assert (statistics.not_apart(a, a).holds, statistics.not_apart(a + 5, b).holds) == (True, False)
    assert (statistics.apart(a + 5, b).holds, statistics.apart(b, a + 5).holds) == (True, False)


def test_a_claim_that_turns_on_a_reading_is_undecided_and_no_question_is_scored():
    yes, no = statistics.Verdict("1", True), statistics.Verdict("2", False)
    report = Report("", "")
    for readings in ((yes, yes), (yes, no), (no, no), (no, no)):
        report.claim("", "", statistics.depending(dict(zip("ab", readings, strict=True))))
    report.question("?", yes)
    assert report.claims[1].measured == "a, yes: 1\nb, no: 2"
    assert report.score() == "1 of 4 claims hold. Failed: 2. Undecided: 1"


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_writes_its_report(tmp_path, name):
    def load(scenario, changes):
        return load_scenario(find_scenario(scenario), None, changes)

    conduct(name, Setup(load, Sweeper(workers=1), most_runs=2)).write(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} <= set(STUDY_FILES)
    claims = json.loads((tmp_path / "results.json").read_text())["claims"]
    assert {tuple(claim) for claim in claims} == {("name", "paper", "measured", "holds", "verdict")}
    assert all(claim["holds"] == (claim["verdict"] == "holds") for claim in claims)
    assert not [claim for claim in claims if claim["name"].endswith("?")]
    assert {type(claim["holds"]) for claim in claims} == {bool}
    page = (tmp_path / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") > 1
    assert len(pandas.read_csv(tmp_path / "runs.csv")) > 4
