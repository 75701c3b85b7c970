"""The horizon at which profit is split, in markets whose pace is known."""

import pytest

import tickyard
from lab.experiment import rows_where
from lab.report.debrief import debrief_blocks
from lab.report.ranking import ranking_blocks


class Insider(tickyard.Strategy):
    """It sells to the victim, and then marks its quotes down by a tenth of the spread a step."""

    step_ms = 200
    steps = 1_000

    def on_start(self):
        self.centre, self.taken = 1_000, 0
        self.quote()
        self.after("1ms", lambda: self.sell(1))
        self.every(f"{self.step_ms}ms", self.quote)

    def quote(self):
        if self.taken <= self.steps:
            self.cancel_all()
            self.buy(1, self.centre - self.taken - 5), self.sell(1, self.centre - self.taken + 5)
            self.taken += 1


class Victim(tickyard.Strategy):
    def on_start(self):
        self.buy(1, 996)


def scenario(**settings):
    insider = {"strategy": Insider, "settings": settings, "count": 1}
    return {"market": [{"symbol": "ACME", "tick": 1}], "bot": [insider]}


@pytest.mark.parametrize(
    ("step_ms", "horizon_s", "named"),
    [(16, 0.1, "100 ms"), (160, 1, "1 s"), (1_600, 10, "10 s"), (9_600, 60, "60 s")],
)
def test_a_slower_market_is_split_later_and_gives_the_same_parts(step_ms, horizon_s, named):
    duration = f"{100 * step_ms}ms"
    results = tickyard.simulate(scenario(step_ms=step_ms), bot=Victim, duration=duration, workers=1)
    (own,) = rows_where(results.debrief, trader="Victim")
    assert own["horizon_us"] == horizon_s * 10**6
    # It bought at 996 with the mid at 1000.5, and six steps later the mid is 994.
    assert (own["spread_earned"], own["adverse_selection"]) == (4.5, -6.5)
    _, markouts, horizon, against, story = debrief_blocks(results, "Victim")
    assert f"until {named} after each fill, by when" in horizon
    assert {"markout, before fees": f"after {named}", "ACME": "-2.00"} in markouts
    assert against[0][f"after {named}"] == "-2.00"
    assert f"By the price {named} after the fill, it had lost 2.00." in story


def test_a_market_that_stands_still_is_split_at_the_longest_horizon_that_fits():
    results = tickyard.simulate(scenario(steps=0), bot=Victim, duration="30s", workers=1)
    _, markouts, horizon, *_ = debrief_blocks(results, "Victim")
    assert "until 10 s after each fill, the longest horizon that fits" in horizon
    assert markouts[-1]["markout, before fees"] == "after 10 s"


def test_the_variants_of_a_sweep_and_its_fresh_seeds_share_a_horizon():
    """Alone, the two best would be split after 1 s, and the others after 10 s."""
    results = tickyard.compare(
        scenario(),
        bot=Victim,
        modes=["cda"],
        sweep={"bot.Insider.step_ms": [150, 160, 1_500, 1_600, 1_700]},
        measure="Victim.adverse_selection",
        best="lowest",
        duration="30s",
        runs=2,
        workers=1,
    )
    assert set(results.debrief["horizon_us"]) == {10**7}
    assert results.best["fresh_mean"] == results.best["mean"] == [-66.5]
    assert ranking_blocks(results)[0] == "Victim adverse selection, at a horizon of 10 s:"
