"""Accounts with a count, and the settings of a room."""

import pytest

import tickyard
from protocol.errors import TickyardError
from tickyard.scenarios.loading import BUILT_IN, load_scenario

MARKET = {"market": [{"symbol": "ACME"}]}
CLASS = MARKET | {"account": [{"name": "student", "count": 3, "cash": "50"}]}


def test_a_count_makes_so_many_accounts_and_the_name_stands_for_all():
    hidden = CLASS | {"value": [{"hidden_from": ["student"]}]}
    scenario = load_scenario(hidden, changes={"account.student.cash": "70"})
    names = ["student-1", "student-2", "student-3"]
    assert [(each.name, each.cash) for each in scenario.accounts] == [(n, 70) for n in names]
    assert scenario.kept_in_the_dark() == {"ACME": {"", *names}}
    assert len(load_scenario(CLASS, changes={"account.count": "30"}).accounts) == 30


async def test_each_gets_a_key_of_its_own(start):
    live = await start('[[market]]\nsymbol = "ACME"\n[[account]]\nname = "s"\ncount = 30')
    keys = live.exchange.secrets.api_keys
    async with tickyard.Client(live.url, keys["s-30"]) as client:
        assert (len(set(keys.values())), client.welcome.account.name) == (30, "s-30")
    async with tickyard.Operator(live.url, live.exchange.secrets.admin_token) as operator:
        with pytest.raises(tickyard.Refused, match="one account at a time"):
            await operator.add_account("t", count=2)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"account": [{"name": "s", "count": 2, "api_key": "k"}]}, "its own key"),
        ({"account": [{"name": "s", "count": 2}, {"name": "s-2"}]}, "s-2 appears 2 times"),
        ({"account": [{"name": "s", "count": 0}]}, "count"),
        ({"room": {"code": "ab"}}, "4 to 32 letters"),
        ({"room": {"account": {"positions": [{"symbol": "NO", "qty": 1}]}}}, "unknown symbol"),
        ({"round": [{"mode": "cad"}]}, "did you mean 'cda'"),
        ({"round": [{"duration": "0"}]}, "duration"),
        ({"round": [{"without": ["sniper"]}]}, "unknown bot 'sniper'"),
        ({"round": [{}], "market": [{"symbol": s, "partition": s} for s in "AB"]}, "one partition"),
    ],
)
def test_what_cannot_work_is_refused(tables, words):
    with pytest.raises(TickyardError, match=words):
        load_scenario(MARKET | tables)


def test_a_mode_that_is_given_holds_for_every_round():
    scenario = load_scenario(BUILT_IN["classroom"], "fba")
    assert ([plan.mode for plan in scenario.rounds], scenario.markets[0].mode) == (
        [None] * 3,
        "fba",
    )


def test_a_simulation_says_that_it_has_no_rounds(caplog):
    tickyard.simulate(CLASS | {"room": {}}, bot="market_maker", duration="1s", workers=1)
    assert "a room and its rounds are only live" in caplog.text
    with pytest.raises(TickyardError, match="only on a live exchange"):
        tickyard.simulate("classroom", settings={"round.duration": "1s"})


@pytest.mark.parametrize(
    ("more", "why"),
    [
        ({"value": [{"process": "file", "file": "p.csv", "history": "1h"}]}, "a file's history"),
        (
            {
                "value": [{}],
                "account": [{"name": "a", "positions": [{"symbol": "ACME", "qty": 1}]}],
            },
            "the position of a in ACME would open at the first value",
        ),
    ],
)
def test_what_would_give_a_hidden_value_away_is_refused(more, why):
    with pytest.raises(TickyardError, match=why):
        load_scenario(MARKET | more | {"room": {"hide_value": True}})
