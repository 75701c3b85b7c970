"""Profit and positions over time, and races, against what the traders themselves were told."""

import asyncio

import pytest

from tests.live import ONE_MARKET, eventually, order, pick, start_exchange
from tickyard import Client

VALUE = '[[value]]\nevery = "never"\n'


async def set_value(live, value):
    return await live.ok("PUT", "/v1/admin/values/ACME", "admin", json={"value": value})


async def latest_profits(live):
    """From a sample that is taken after this call."""
    since = f"/v1/admin/profits?since_us={live.exchange.gateway.clock.now_us()}"

    async def sampled():
        return (answer := await live.get(since, "admin"))["times_us"] and answer

    answer = await eventually(sampled)
    return {line["name"]: line["profits"][-1] for line in answer["lines"]}, answer["changes"]


async def test_profits_are_at_the_value_after_fees_and_go_on_after_a_restart(tmp_path):
    scenario = f'{ONE_MARKET}lot = "0.5"\ntaker_fee = "1%"\n{VALUE}'
    async with start_exchange(tmp_path, scenario) as live:
        await live.ok("POST", "/v1/orders", "bob", json=order("s", "sell", 20, "100"))
        await live.ok("POST", "/v1/orders", json=order("b", "buy", 20, "100"))
        await set_value(live, "103")
        await live.ok("PATCH", "/v1/admin/markets/ACME", "admin", json={"mode": "ama"})
        await live.ok("PATCH", "/v1/admin/markets/ACME", "admin", json={"call": "6ms"})
        await live.set_latency("bob", order="1ms")
        await live.set_latency("alice")
        profits, changes = await latest_profits(live)
        assert profits == {"alice": 20, "bob": -30}
        marks = [pick(change, "symbol", "text") for change in changes]
        assert marks == [("ACME", "ama"), (None, "bob latency")]
        assert (await live.call("GET", "/v1/admin/profits")).status_code == 403
    async with start_exchange(tmp_path, scenario) as live:
        await set_value(live, "99")
        assert (await latest_profits(live))[0] == {"alice": -20, "bob": 10}


async def test_those_who_join_share_a_line(start):
    held = '[room]\ncode = "abcd"\naccount = { positions = [{ symbol = "ACME", qty = 3 }] }'
    live = await start(ONE_MARKET + VALUE + held)
    for name in ("Ada", "Bo"):
        await live.ok("POST", "/v1/join", None, json={"code": "abcd", "name": name})
    await set_value(live, "102")
    assert await latest_profits(live) == ({"players": 12}, [])


async def test_inventories_are_kept_for_a_few_of_each_line(start):
    live = await start(f'{ONE_MARKET}{VALUE}[room]\ncode = "abcd"')
    await live.ok("POST", "/v1/orders", "bob", json=order("s", "sell", 100, "100"))
    for qty in range(1, 9):
        joined = await live.ok("POST", "/v1/join", None, json={"code": "abcd", "name": f"P{qty}"})
        async with Client(live.url, joined["api_key"]) as player:
            await player.buy("ACME", qty, "100")
    since_us = live.exchange.gateway.clock.now_us()
    await latest_profits(live)
    whole = await live.get("/v1/admin/inventories/ACME", "admin")
    latest = await live.get(f"/v1/admin/inventories/ACME?since_us={since_us}", "admin")
    held = {"bob": -36} | {f"player-{qty}": qty for qty in range(1, 7)}
    assert {name: lots[-1] for name, lots in whole["positions"].items()} == held
    assert latest["positions"] == {n: [qty] * len(latest["times_us"]) for n, qty in held.items()}
    assert since_us <= latest["times_us"][0] <= latest["now_us"]
    assert (await live.call("GET", "/v1/admin/inventories/ACME")).status_code == 403
    assert (await live.call("GET", "/v1/admin/inventories/NONE", "admin")).status_code == 404


async def run_race(start, rules, taker_is_first):
    """Alice quotes, and Bob goes for her quote. Each acts when the test says so."""
    live = await start(f"{ONE_MARKET}{rules}\n{VALUE}")
    await live.set_latency("alice", order="4ms", feed="6ms")
    alice, bob, news = (
        await live.trader(),
        await live.trader("bob"),
        await live.watcher("value", "alice"),
    )
    await alice.ask(order("quote", "sell", 10, "100.04"))
    await alice.ask(order("far", "sell", 10, "105"))
    await news.until("value")
    told = await set_value(live, "101")
    await news.until("value")

    async def cancel():
        await alice.send({"type": "cancel_all", "id": "all"})
        return await alice.until("cancelled_all")

    if taker_is_first:
        took = await bob.ask(order("take", "buy", 6, "100.90", tif="ioc"))
        withdrew = await cancel()
    else:
        await alice.ask(order("another", "sell", 1, "106"))
        withdrew, took = await asyncio.gather(cancel(), take_later(live, bob))
    await live.ok("POST", "/v1/admin/markets/ACME/clear", "admin")
    (race,) = await eventually(lambda: live.get("/v1/admin/races/ACME", "admin"))
    assert pick(race, "news_us", "before", "value") == (told["ts_us"], "100.00", "101.00")
    assert race["stale"] == {"alice": 10}
    moves = {move["account"]: move for move in race["moves"]}
    assert pick(moves["bob"], "request", "arrived_us") == ("buy", took["ts_us"])
    assert pick(moves["alice"], "request", "arrived_us") == ("cancel", withdrew["ts_us"])
    (heard,) = await live.get(f"/v1/admin/hearings?news_us={told['ts_us']}", "admin")
    assert told["ts_us"] + 6_000 <= heard["heard_us"] <= moves["alice"]["sent_us"]
    assert moves["alice"]["sent_us"] + 4_000 <= withdrew["ts_us"]
    later = f"/v1/admin/races/ACME?since_us={told['ts_us'] + 1}"
    assert (await live.get(later, "admin"), (await live.call("GET", later)).status_code) == (
        [],
        403,
    )
    return race, took["ts_us"], withdrew["ts_us"]


async def take_later(live, bob):
    await eventually(lambda: live.exchange.feed.summaries()[0].ask is None)
    return await bob.ask(order("take", "buy", 6, "100.90", tif="ioc"))


async def test_under_cda_the_first_order_takes_the_quote(start):
    race, took_us, _ = await run_race(start, "", True)
    hit = {"ts_us": took_us, "maker": "alice", "taker": "bob", "price": "100.04", "qty": 6}
    assert (race["hits"], race["calls"]) == ([hit], [])


async def test_a_maker_who_is_first_loses_nothing(start, monkeypatch):
    monkeypatch.setattr("engine.races._LOSER_US", 9_000_000)
    race, took_us, withdrew_us = await run_race(start, "", False)
    assert (race["hits"], withdrew_us < took_us) == ([], True)


async def test_under_ama_the_call_lasts_until_the_maker_has_withdrawn(start):
    race, took_us, withdrew_us = await run_race(
        start, 'mode = "ama"\ncall = "1m"\nlimit = "1m"', True
    )
    call = {"opened_us": took_us, "ended_us": withdrew_us, "volume": 0}
    assert (race["hits"], race["calls"]) == ([], [call])


async def test_under_fba_the_race_runs_on_to_the_auction(start):
    race, _, withdrew_us = await run_race(start, 'mode = "fba"\ninterval = "never"', True)
    ((opened_us, ended_us),) = (pick(call, "opened_us", "ended_us") for call in race["calls"])
    assert (race["hits"], opened_us, ended_us > withdrew_us) == ([], None, True)


@pytest.mark.parametrize("value", ["100.02", "99"])
async def test_news_that_leaves_no_quote_stale_starts_no_race(start, value):
    live = await start(ONE_MARKET + VALUE)
    await live.ok("POST", "/v1/orders", json=order("quote", "sell", 10, "100.04"))
    await set_value(live, value)
    assert live.exchange.port._races.running == {}
