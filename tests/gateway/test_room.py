"""A room on a live exchange: joining, rounds, the scoreboard and the results."""

import asyncio
import json
from itertools import count

import httpx
import pandas as pd
import pytest

from gateway.room import TRIES_A_MINUTE, Tries
from lab.chaos.rig import open_rig
from protocol.errors import Refused
from tests.live import ONE_MARKET, eventually, order, pick, start_exchange, tickyard
from tickyard import Client, Operator

VALUE = '[[value]]\nevery = "never"\n'
ROOM = f"""{ONE_MARKET}{VALUE}
[room]
code = "abc-123"
seats = 3
account = {{ cash = "5000", latency = {{ order = "1ms" }} }}
"""
ROUNDS = f"""{ROOM}
[[round]]
name = "Slow"
latency = {{ order = "7ms", feed = "9ms" }}
without = ["sniper"]

[[round]]
mode = "ama"
bot_latency = {{ sniper = {{ order = "3ms" }} }}

[[bot]]
strategy = "sniper"
"""


async def join(live, name, code="ABC123"):
    return await live.call("POST", "/v1/join", None, json={"code": code, "name": name})


async def player(live, name):
    key = (await join(live, name)).json()["api_key"]
    return await live.stack.enter_async_context(Client(live.url, key)), key


async def admin(live, method, path, **body):
    return await live.ok(method, f"/v1/admin/{path}", "admin", json=body)


async def as_key(live, key, path):
    return await live.http.get(path, headers={"Authorization": f"Bearer {key}"})


async def test_people_join_with_the_code_until_the_seats_are_taken(start):
    live = await start(ROOM)
    ada = (await join(live, "  Ada \t Lovelace ", " abc 123 ")).json()
    assert pick(ada, "name", "account") == ("Ada Lovelace", "player-1")
    assert (await as_key(live, ada["api_key"], "/v1/account")).json()["cash"] == "5000.00"
    assert await live.get("/v1/admin/accounts/player-1/latency", "admin") == {"order": "1ms"}
    for name, status in [("ADA lovelace", 409), ("Alice", 409), ("", 400), ("x" * 25, 400)]:
        assert (await join(live, name)).status_code == status
    for name in ("a\u202eb", "a\x1b[2J", "\u200b", "..."):
        assert (await join(live, name)).status_code == 400
    answers = await asyncio.gather(*(join(live, name) for name in ("李雷", "B\u200co", "Cy", "Di")))
    assert sorted(each.json().get("code", "") for each in answers) == ["", "", *["room_full"] * 2]
    assert not (await live.get("/v1/scoreboard", None))["joining"]
    assert pick(await admin(live, "PUT", "room", seats=4), "code", "seats") == ("ABC123", 4)
    renewed = await admin(live, "PUT", "room")
    assert (await join(live, "Eve")).json()["code"] == "wrong_code"
    assert (await join(live, "Eve", renewed["code"])).status_code == 200
    await admin(live, "PUT", "room", join=False, seats=9)
    assert pick(await admin(live, "PUT", "room", seats=10), "code", "seats") == (None, 10)
    assert (await join(live, "Fay", "")).json()["message"] == "joining is switched off"


async def test_wrong_codes_are_bounded_and_then_even_the_right_one_waits(start):
    live = await start(ROOM)
    tried = [(await join(live, "Ada", f"no{n}")).status_code for n in range(TRIES_A_MINUTE + 1)]
    assert tried == [403] * TRIES_A_MINUTE + [429]
    refused = await join(live, "Ada")
    assert (refused.status_code, int(refused.headers["Retry-After"]) <= 61) == (429, True)


def test_tries_are_counted_by_machine_and_have_a_total():
    class Clock:
        us = 0

        def now_us(self):
            return self.us

    def outcome(address, code="no"):
        try:
            return tries.check(address, code, "ABCD")
        except Refused as refusal:
            return refusal.code

    tries = Tries(clock := Clock())
    assert [outcome(f"2001:db8::{n}") for n in range(30)].count("wrong_code") == TRIES_A_MINUTE
    assert outcome("192.0.2.1", "abcd") is None
    many = [outcome(f"10.0.{n % 2000 // 250}.{n % 250}") for n in range(60_000)]
    assert many.count("wrong_code") <= 257 * TRIES_A_MINUTE
    clock.us += 60_000_000
    assert outcome("2001:db8::1", "abcd") is None


async def test_without_a_room_nothing_is_shown_or_opened(live):
    assert (await join(live, "Ada")).json()["code"] == "no_room"
    assert (await live.call("GET", "/v1/scoreboard", None)).json()["code"] == "no_room"
    assert (await live.call("POST", "/v1/admin/rounds/start", "admin")).json()["code"] == "no_room"


async def test_only_the_operator_runs_a_room(start):
    live = await start(ROOM)
    for route in [
        "GET room",
        "PUT room",
        "POST rounds/start",
        "POST rounds/end",
        "GET results.csv",
    ]:
        method, path = route.split()
        statuses = [(await live.call(method, f"/v1/admin/{path}", who)) for who in (None, "alice")]
        assert [each.status_code for each in statuses] == [401, 403]
    assert "ABC123" not in (await live.call("GET", "/v1/scoreboard", None)).text
    for body in ({"mode": "cad"}, {"mode": "evil.py:X"}, {"duration": "0"}):
        answer = await live.call("POST", "/v1/admin/rounds/start", "admin", json=body)
        assert answer.status_code == 400


async def test_rounds_have_their_own_mode_links_and_bots(start):
    live = await start(ROUNDS)
    await join(live, "Ada")

    async def conditions():
        await live.exchange.gateway.announce()
        names = ("player-1", "alice", "sniper.ACME.main.1")
        links = [await live.get(f"/v1/admin/accounts/{name}/latency", "admin") for name in names]
        return (
            (await live.get("/v1/markets"))[0]["mode"],
            [each.get("order") for each in links],
            (await live.get("/v1/admin/latency", "admin")).get("public_feed"),
            (await live.get("/v1/admin/bots", "admin"))[0]["on"],
        )

    async with Operator(live.url, "admin-key") as operator:
        assert (await operator.start_round()).name == "Slow"
        assert await conditions() == ("cda", ["7ms", "7ms", None], "9ms", False)
        with pytest.raises(Refused, match="round 1 has begun already"):
            await operator.start_round()
        await operator.end_round()
        await operator.start_round()
        assert await conditions() == ("ama", ["1ms", None, "3ms"], None, True)
        await operator.end_round()
        assert (await operator.start_round(mode="fba", duration="50ms")).duration_us == 50_000

        async def has_ended():
            return (await operator.scoreboard()).rounds[-1].ended_us

        await eventually(has_ended)
        assert pick((await live.get("/v1/markets"))[0], "mode", "halted") == ("fba", True)


async def test_a_round_is_told_alike_by_the_board_the_file_the_client_and_the_debrief(
    start, tmp_path
):
    live = await start(ROOM)
    (ada, key), (formula, _) = await player(live, "Adá"), await player(live, "=cmd|x")
    await admin(live, "POST", "rounds/start")
    await ada.sell("ACME", 10, "100.10")
    await admin(live, "PUT", "values/ACME", value="102")
    await formula.buy("ACME", 6, "100.10")
    await live.ok("POST", "/v1/orders", json=order("a", "buy", 4, "100.10"))
    await admin(live, "PUT", "values/ACME", value="101.5")
    assert (await as_key(live, key, "/v1/rounds/1/debrief")).json()["code"] == "no_round"
    assert (await admin(live, "POST", "rounds/end"))["prices"] == {"ACME": "101.50"}

    expected = [("=cmd|x", "8.40"), ("alice", "5.60"), ("bob", "0.00"), ("Adá", "-14.00")]
    board = await live.get("/v1/scoreboard", None)
    assert [pick(score, "name", "profit") for score in board["players"]] == expected
    await ada.until(lambda: (ada.holdings.positions, ada.holdings.cash) == ({"ACME": 0}, 5_000))
    path = tmp_path / "data/results.csv"
    await eventually(path.exists)
    assert path.read_bytes() == (await live.call("GET", "/v1/admin/results.csv", "admin")).content
    table = pd.read_csv(path)
    assert set(table["mode"]) == {"cda"}  # The round named none.
    assert list(table["name"]) == ["'=cmd|x", "alice", "bob", "Adá"]
    assert (list(table["rank"]), list(table["profit"])) == ([1, 2, 3, 4], [8.4, 5.6, 0, -14])

    told = await as_key(live, key, "/v1/rounds/1/debrief")
    parts, _, against, _ = told.json()["blocks"]
    # How the loss divides between the other two turns on what happened within 100 ms.
    assert pick(dict(parts[1:]), "spread earned", "profit") == ("1.00", "-14.00")
    assert (against[1][:2], told.json()["profit"][-1][1]) == (["other players", "2"], -14)
    assert "You sold 6 ACME to other players at 100.10, when the value was 10" in told.text
    assert not any(name in told.text for name in ("alice", "cmd", "player-2"))
    assert (await as_key(live, key, "/v1/rounds/1/debrief?account=alice")).status_code == 403
    idle = await live.get("/v1/rounds/1/debrief?account=bob", "admin")
    assert idle["blocks"] == ["You sent no order."]
    words = ("debrief", "--round", 1, "--account", "player-1", "--data-dir", tmp_path / "data")
    printed = (await asyncio.to_thread(tickyard, *words)).stdout
    assert ("=cmd|x" in printed, "-14.00" in printed) == (True, True)


async def test_practice_between_rounds_is_scored_apart(start):
    live = await start(ROOM)

    async def trade(number, price):
        await live.ok("POST", "/v1/orders", "bob", json=order(f"s{number}", "sell", 10, price))
        await live.ok("POST", "/v1/orders", json=order(f"b{number}", "buy", 10, price))

    async def shows(profit, practice):
        players = (await live.get("/v1/scoreboard", None))["players"]
        return ("alice", profit, practice) in [
            pick(p, "name", "profit", "practice") for p in players
        ]

    await admin(live, "POST", "rounds/start")
    await trade(1, "99")
    assert await shows("0.00", None)
    await admin(live, "POST", "rounds/end")
    assert await shows("10.00", "0.00")
    await admin(live, "POST", "markets/ACME/resume")
    await trade(2, "100")
    await trade(3, "103")
    await eventually(lambda: shows("10.00", "30.00"))


async def test_a_debrief_tells_of_a_liquidation(start):
    live = await start(ROOM.replace('cash = "5000"', 'cash = "5000", margin = "0.1"'))
    ada, key = await player(live, "Ada")
    await admin(live, "POST", "rounds/start")
    await live.ok("POST", "/v1/orders", json=order("s", "sell", 10, "100"))
    await ada.buy("ACME", 10, 100)
    await live.ok("POST", "/v1/orders", json=order("b", "buy", 11, "80"))
    await live.ok("POST", "/v1/orders", "bob", json=order("s", "sell", 1, "80"))
    await admin(live, "POST", "rounds/end")
    told = (await as_key(live, key, "/v1/rounds/1/debrief")).json()
    assert told["blocks"][-1].startswith("You were liquidated")
    assert "liquidated" not in str(await live.get("/v1/rounds/1/debrief"))


@pytest.mark.parametrize("snapshot_every", [5, 50_000])
async def test_a_round_survives_a_restart(tmp_path, snapshot_every):
    async with start_exchange(tmp_path, ROUNDS, snapshot_every=snapshot_every) as live:
        ada, key = await player(live, "Ada")
        code = (await admin(live, "PUT", "room"))["code"]
        began = await admin(live, "POST", "rounds/start")
        await live.ok("POST", "/v1/orders", json=order("s", "sell", 10, "100"))
        await ada.buy("ACME", 10, 100)
        await admin(live, "PUT", "values/ACME", value="107")
        await ada.ping()
    async with start_exchange(tmp_path, ROUNDS) as live:
        assert (await live.get("/v1/scoreboard", None))["rounds"] == [began]
        assert (await live.get("/v1/markets"))[0]["value"] == "107.00"
        assert (await live.get("/v1/admin/room", "admin"))["code"] == code
        assert (await live.get("/v1/admin/accounts/player-1/latency", "admin"))["order"] == "7ms"
        await admin(live, "POST", "rounds/end")
        assert (await as_key(live, key, "/v1/rounds/1/debrief")).json()["profit"][-1][1] == 70
        await admin(live, "POST", "rounds/start", duration="300ms")
    async with start_exchange(tmp_path, ROUNDS) as live:
        await eventually(lambda: len(live.exchange.gateway.room.ended) == 2)
        best = (await live.get("/v1/scoreboard", None))["players"][0]
        assert pick(best, "name", "profits", "total") == ("Ada", ["70.00", "0.00"], "70.00")
    done = await asyncio.to_thread(tickyard, "audit", "--data-dir", tmp_path / "data")
    assert "The store is sound" in done.stdout


async def test_a_hidden_value_reaches_no_player_by_any_road(start):
    live = await start(ROOM + "hide_value = true\n[[bot]]\nstrategy = 'sniper'\n")
    ada, key = await player(live, "Ada")
    await admin(live, "POST", "rounds/start")
    await live.ok("POST", "/v1/orders", json=order("s", "sell", 10, "100"))
    await ada.buy("ACME", 10, 100)
    await admin(live, "PUT", "values/ACME", value="177.77")
    for channel in ("value", "headlines"):
        with pytest.raises(Refused, match="only the scenario's bots"):
            await ada.subscribe(channel, "ACME")

    async def seen_by(key):
        socket = (await live.socket("/dashboard/feed")).socket
        await socket.send(json.dumps({"key": key, "symbol": "ACME"}))
        texts = [await socket.recv() for _ in range(3)]
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        for path in ("markets", "tape", "scoreboard"):
            texts.append((await live.http.get(f"/v1/{path}", headers=headers)).text)
        return sum("177.77" in text or "777.7" in text for text in texts)

    bot = live.exchange.secrets.api_keys["sniper.ACME.main.1"]
    seen = await asyncio.gather(*map(seen_by, [None, key, "alice-key", bot, "admin-key"]))
    assert (seen[:3], min(seen[3:]) >= 4) == ([0, 0, 0], True)
    await admin(live, "POST", "rounds/end")
    assert (await live.get("/v1/scoreboard", None))["players"][0]["profit"] == "777.70"


async def test_a_round_ends_on_time_though_its_engine_is_killed(tmp_path):
    async with open_rig(tmp_path, ROOM) as rig, httpx.AsyncClient(timeout=60) as http:
        url = rig.url("gateway")

        async def joined():
            answer = await http.post(f"{url}/v1/join", json={"code": "abc123", "name": "Ada"})
            return answer.json().get("api_key")

        key = await eventually(joined)
        async with (
            Operator(url, "admin-key") as operator,
            Client(url, key, feed_url=rig.url("feed")) as ada,
            Client(url, "bob-key", feed_url=rig.url("feed")) as bob,
        ):
            await operator.set_value("ACME", 104)
            await operator.start_round(duration="5s")
            await bob.sell("ACME", 10, 100)
            await ada.buy("ACME", 10, 100)
            (await rig.leader()).kill()
            await ada.until(lambda: ada.holdings.positions == {"ACME": 0})
            assert (await operator.scoreboard()).players[0].profits == [40]
        told = await http.get(
            f"{url}/v1/rounds/1/debrief", headers={"Authorization": f"Bearer {key}"}
        )
        assert told.json()["profit"][-1][1] == 40


async def test_in_a_room_a_band_lies_around_the_value_and_no_staged_trade_moves_it(start):
    live = await start(ROOM.replace(VALUE, 'band = "25%"\n' + VALUE))

    async def outcome(id, price, **more):
        terms = order(id, "sell", 1, price, **more)
        answer = (await live.call("POST", "/v1/orders", json=terms)).json()
        return "accepted" if isinstance(answer, list) else answer["code"]

    assert await outcome("wild", "450") == "outside_band"
    assert await outcome("edge", "125") == "accepted"
    await live.ok("POST", "/v1/orders", json=order("own", "buy", 1, self_trade="allow"))
    assert await outcome("further", "150") == "outside_band"
    assert await outcome("stop", "150", stop_price="126", take_profit=True) == "outside_band"
    await admin(live, "PUT", "values/ACME", value="104")
    assert await outcome("no news", "126") == "outside_band"
    await admin(live, "PUT", "values/ACME", value="200")
    assert await outcome("after the news", "250") == "accepted"


@pytest.mark.parametrize(
    "scenario",
    [
        ROOM.replace("seats", "hide_value = true\nseats"),
        ROOM.replace(VALUE, VALUE + 'hidden_from = ["alice"]\n'),
        ROOM.replace(VALUE, ""),
    ],
    ids=["hide_value", "hidden_from", "no value"],
)
async def test_with_no_value_to_show_only_a_bots_trade_moves_the_band(start, scenario):
    bot = '[[bot]]\nstrategy = "momentum_trader"\naccount = "bob"\n'
    live = await start(scenario.replace('"ACME"\n', '"ACME"\nband = "25%"\n') + bot)
    ids = map(str, count())

    async def band_after(price, buyer):
        for who, side in (("alice", "sell"), (buyer, "buy")):
            terms = order(next(ids), side, 1, price, self_trade="allow")
            await live.ok("POST", "/v1/orders", who, json=terms)
        wild = await live.call("POST", "/v1/orders", json=order("wild", "sell", 1, "999"))
        return wild.json()["message"].split()[-1]

    assert await band_after("400", "alice") == "300..500"
    assert await band_after("480", "alice") == "300..500"
    assert await band_after("480", "bob") == "360..600"
