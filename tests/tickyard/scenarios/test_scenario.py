import re

import pytest

from protocol.errors import TickyardError
from tickyard.scenarios.loading import BUILT_IN, load_scenario

MARKET = '[[market]]\nsymbol = "ACME"\n'
ACCOUNT = MARKET + '[[account]]\nname = "a"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "at least one [[market]]"),
        ("[[market]\n", "line 1"),
        ("[[markets]]", "unknown key 'markets'; did you mean 'market'?"),
        ("[market]", "write [[market]]"),
        (MARKET + "interval = 100", 'like "5ms"'),
        (ACCOUNT + 'latency = "5ms"', "a table of order, report, feed"),
        ("[[market]]", "market[0]: missing key `symbol`"),
        (MARKET + 'tik = "1"', "market[0]: unknown key 'tik'; did you mean 'tick'?"),
        (MARKET + 'tick = "0"', "tick must be above 0"),
        (MARKET + 'mode = "amaa"', "did you mean 'ama'?"),
        (MARKET + 'allocation = "prorata"', "did you mean 'pro_rata'?"),
        (MARKET + 'limit = "50ms..40ms"', "runs backwards"),
        (MARKET + 'interval = "0"', "interval must be longer than zero"),
        (MARKET + 'band = "110"', "two rising prices"),
        (MARKET + 'venue = "a b"', "letters, digits"),
        (MARKET * 2, "ACME on main appears 2 times"),
        (ACCOUNT + 'margin = "1.5"', "margin must be above 0 and at most 1"),
        (ACCOUNT + "cash = nan", "cash must be a finite number"),
        (ACCOUNT + 'latency = { ordr = "1ms" }', "did you mean 'order'?"),
        (ACCOUNT + 'latency = { order = { dely = "1ms" } }', "did you mean 'delay'?"),
        (
            ACCOUNT + 'latency = { feed = "fast" }',
            "account[0].latency: feed: 'fast' is no duration",
        ),
        (ACCOUNT + 'latency.venues.mian = { feed = "1ms" }', "did you mean 'main'?"),
        (ACCOUNT + 'latency.order = "samples(none.txt)"', "cannot read"),
        ('admin_token = "k"\n' + ACCOUNT + 'api_key = "k"', "must differ"),
        (MARKET + '[[bot]]\nstrategy = "snipper"', "did you mean 'sniper'?"),
        (MARKET + '[[bot]]\nstrategy = "sniper"\nsettings.egde = 1', "did you mean 'edge'?"),
        (MARKET + '[[bot]]\nstrategy = "sniper"\nsymbol = "ACNE"', "did you mean 'ACME'?"),
        (MARKET + '[[bot]]\nstrategy = "sniper"\naccount = "b"', "unknown account 'b'"),
        (MARKET + '[[bot]]\nstrategy = "sniper"\naccount.csh = "1"', "did you mean 'cash'?"),
    ],
)
def test_a_typo_is_named(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(TickyardError, match=re.escape(words)):
        load_scenario(tmp_path / "s.toml")


def test_files_are_found_beside_the_scenario(tmp_path):
    (tmp_path / "pings.txt").write_text("# Measured.\n1ms\n\n2.5ms\n")
    (tmp_path / "mine.py").write_text("from tickyard import Sniper\nclass Mine(Sniper): pass\n")
    bot = '[[bot]]\nstrategy = "mine.py"\ncount = 2\naccount.latency.order = "samples(pings.txt)"'
    (tmp_path / "s.toml").write_text(MARKET + bot, encoding="utf-8-sig")
    scenario = load_scenario(tmp_path / "s.toml")
    assert [(account.name, account.latency.order) for account in scenario.every_account()] == [
        (f"mine.ACME.main.{number}", ["1000us", "2500us"]) for number in (1, 2)
    ]
    assert [value.symbols for value in scenario.values] == [["ACME"]]


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_built_in_scenarios_load(name):
    assert load_scenario(BUILT_IN[name]).description
