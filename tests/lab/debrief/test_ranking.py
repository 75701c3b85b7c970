"""Sweeps and contests of bots whose scores are known beforehand."""

import pytest

import tickyard
from lab.experiment import rows_of, rows_where
from tests.live import tickyard as command

SCORER = """
from tickyard import Strategy

class Scorer(Strategy):
    skill = 0.0
    knob = 0

    def on_stop(self):
        for _ in range(self.knob):
            self.random.random()
        self.measure("score", self.skill + self.random.gauss(0, 1))
"""


@pytest.fixture
def scorer(tmp_path):
    (path := tmp_path / "scorer.py").write_text(SCORER)
    return path


def swept(scorer, sweep, **more):
    given = {"modes": ["cda"], "runs": 8, "duration": "10ms", "workers": 1, "measure": "score"}
    sweep = {f"bot.scorer.{name}": values for name, values in sweep.items()}
    return tickyard.compare("empty", bot=scorer, sweep=sweep, **given | more)


@pytest.mark.parametrize(("best", "skill"), [("highest", "9"), ("lowest", "1")])
def test_skill_holds_on_fresh_seeds(scorer, best, skill):
    (found,) = rows_of(swept(scorer, {"skill": [5, 9, 1]}, best=best).best)
    assert (found["bot.scorer.skill"], found["confirmed"]) == (skill, True)
    assert found["fresh_lead"] == pytest.approx(4)
    assert found["fresh_mean"] != found["mean"]


def test_luck_does_not(scorer):
    """The knob only changes the noise, so the true score of every setting is 0."""
    sweeps = [swept(scorer, {"knob": list(range(0, 24, 2))}, seed=100 * n) for n in range(8)]
    found = [rows_of(each.best)[0] for each in sweeps]
    assert sum(each["mean"] for each in found) / 8 > 0.4
    assert abs(sum(each["fresh_mean"] for each in found) / 8) < 0.25
    assert sum(each["confirmed"] for each in found) <= 1


def test_fees_of_nothing_can_be_ranked_and_a_bot_without_the_measure_is_named(scorer, caplog):
    assert swept(scorer, {"skill": [1, 2]}, measure="fees").ranking["mean"] == [0, 0]
    bots = [scorer, type("Idle", (tickyard.Strategy,), {})]
    tickyard.compare("empty", bot=bots, measure="score", runs=1, duration="1ms", workers=1)
    assert "Idle recorded no score" in caplog.text


def test_an_own_measure_is_summarised_like_any_other(scorer):
    results = tickyard.simulate("empty", bot=scorer, runs=5, duration="10ms", workers=1)
    (row,) = rows_where(results.summary, measure="score", trader="scorer")
    scores = [each["score"] for each in rows_where(results.traders, trader="scorer")]
    assert row["mean"] == pytest.approx(sum(scores) / 5)
    assert row["margin"] > 0


@pytest.mark.parametrize("sweeps", [["skill=1,5"], ["skill=1,5", "knob=0,2"]], ids=["line", "map"])
def test_a_sweep_is_one_table_and_one_picture(scorer, tmp_path, sweeps):
    words = [word for each in sweeps for word in ("--sweep", f"bot.scorer.{each}")]
    words += ["--measure", "score", "--runs", 4, "--duration", "10ms", "--workers", 1]
    done = command("compare", "empty", "--bot", scorer, *words, "--out", "out", cwd=tmp_path)
    assert " ".join(done.stdout.split()).count("the best setting is bot.scorer.skill = 5") == 3
    page = (tmp_path / "out/report.html").read_text()
    assert (page.count("<table"), page.count("<img")) == (1, 1)


def test_several_bots_are_ranked_by_profit():
    class Idle(tickyard.Strategy):
        pass

    class Spender(tickyard.Strategy):
        def on_start(self):
            self.every("100ms", lambda: (self.buy(5), self.sell(5)))

    results = tickyard.simulate("sniping", bot=[Spender, Idle], runs=4, duration="3s", workers=1)
    first, second = rows_of(results.ranking)
    assert (first["trader"], first["mean"], second["trader"]) == ("Idle", 0, "Spender")
    assert first["lead"] == pytest.approx(-second["mean"])
    assert first["lead"] > first["lead_margin"] > 0


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"measure": "scor"}, "score"),
        ({"measure": "nobody.profit"}, "nobody"),
        ({"best": "largest"}, "highest or the lowest"),
        ({"latency_cost": True}, "no sweep"),
    ],
)
def test_a_ranking_that_cannot_be_made(scorer, more, message):
    with pytest.raises(tickyard.TickyardError, match=message):
        swept(scorer, {"skill": [1, 2]}, **more)
