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


ROUNDS = {
    "market": [{"symbol": "ACME"}],
    "room": {"account": {"cash": 500}},
    "bot": [{"strategy": "sniper"}, {"strategy": "market_maker"}],
    "round": [
        {"duration": "1s", "without": ["sniper"]},
        {"mode": "fba", "latency": {"order": "70ms"}, "bot_latency": {"sniper": {"feed": "2s"}}},
    ],
}


def test_a_simulation_plays_the_round_that_is_chosen():
    class Player(tickyard.Strategy):
        def on_start(self):
            self.measure("cash", self.cash)
            self.buy(1, 1)

        def on_accepted(self, report):
            self.measure("arrival_us", report.ts_us)

    first, second = (
        tickyard.simulate(ROUNDS, bot=Player, round=n, duration="1s").traders for n in (1, 2)
    )
    assert ("sniper" in first["trader"], "sniper" in second["trader"]) == (False, True)
    assert [(each["cash"][-1], each["arrival_us"][-1]) for each in (first, second)] == [
        (500, 0),
        (500, 70_000),
    ]
    first, later = (load_scenario(ROUNDS, round=number) for number in (1, 9))
    assert (first.sim.duration, first.markets[0].mode) == ("1s", "cda")
    assert (later.sim.duration, later.markets[0].mode) == ("3m", "fba")
    assert later.bots[0].account.latency.feed == "2s"
    changes = {"room.account.cash": "50", "round.duration": "2s"}
    poor = tickyard.simulate(ROUNDS, bot=Player, round=1, settings=changes)
    assert poor.traders["cash"][-1] == 50
    assert load_scenario(ROUNDS, changes=changes, round=2).sim.duration == "2s"


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        ("classroom", {}, "choose with --round"),
        ("classroom", {"settings": {"room.seats": "5"}}, "only on a live exchange"),
        ("classroom", {"round": 1, "settings": {"bot.sniper.edge": "1"}}, "no sniper plays"),
        ("sniping", {"round": 1}, r"no \[\[round\]\]"),
        (MARKET | {"room": {"hide_value": True}}, {"bot": "sniper"}, "would see the value"),
    ],
)
def test_a_simulation_drops_nothing_of_a_room(scenario, options, words):
    with pytest.raises(TickyardError, match=words):
        tickyard.simulate(scenario, **options)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_scenario_with_a_room_takes_no_wild_price(name):
    scenario = load_scenario(BUILT_IN[name], changes={"room.seats": "30"}, live=True)
    assert all(market.band for market in scenario.markets)
