"""Past a stated limit, a request is refused before any work is done."""

import pytest

import tickyard
from tests import live
from tickyard import TickyardError
from tickyard.scenarios.loading import load_scenario

MARKET = '[[market]]\nsymbol = "ACME"\n'
LOOP = {}
LOOP["settings"] = LOOP


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"runs": 10**9}, "runs must be .* at most 100,000"),
        ({"runs": 1.5}, "runs must be a whole number"),
        ({"runs": 40_000}, "120,000 runs, and the limit is 100,000"),
        ({"workers": 10**6}, "workers must be .* at most"),
        ({"seed": 0.5}, "a seed must be"),
        ({"sweep": {"bot.sniper.size": range(10**30)}}, "at most 5,000 combinations"),
        ({"sweep": {name: range(30) for name in "abcdefgh"}}, "at most 5,000 combinations"),
        ({"sweep": {"bot.sniper.size": 5}}, "needs a list"),
        ({"scenario": LOOP}, "nested at most 32 deep"),
        ({"settings": {"settings": LOOP}}, "nested at most 32 deep"),
        ({"settings": {"settings.x": "[" * 5_000}}, "nested at most 32 deep"),
        ({"settings": {"settings" + ".x" * 5_000: "1"}}, "nested at most 32 deep"),
        ({"scenario": "classroom", "round": 10**9}, "from 1 to 200"),
    ],
)
def test_too_much_is_refused(options, words):
    with pytest.raises(TickyardError, match=words):
        tickyard.compare(**options)


SCENARIOS = {
    "lists": (MARKET + "settings.x = " + "[" * 5_000 + "]" * 5_000, "at most 32 deep"),
    "fewer lists": (MARKET + "settings.x = " + "[" * 300 + "]" * 300, "at most 32 deep"),
    "keys": (MARKET + "settings" + ".x" * 2_000 + " = 1", "at most 32 deep"),
    "digits": ("seed = " + "9" * 5_000, "digits"),
    "length": (MARKET + "# a remark\n" * 200_000, "at most 2,000,000 characters"),
    "markets": (MARKET * 1_001, "at most 1,000 markets"),
    "bots": (MARKET + '[[bot]]\nstrategy = "sniper"\ncount = 1000\n' * 51, "at most 50,000"),
    "accounts": (MARKET + '[[account]]\nname = "a"\ncount = 1000\n' * 51, "at most 50,000"),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_too_large_a_scenario_is_refused(tmp_path, name):
    text, words = SCENARIOS[name]
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(TickyardError, match=words):
        load_scenario(tmp_path / "s.toml")


def test_the_command_says_so_in_one_line_and_leaves_nothing_behind(tmp_path):
    done = live.tickyard("sim", "--runs", 10**9, "--out", "out", cwd=tmp_path)
    (line,) = [line for line in done.stderr.splitlines() if not line.startswith("notice")]
    assert (done.returncode, line[:11], list(tmp_path.iterdir())) == (1, "error: runs", [])
