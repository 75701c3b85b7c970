"""The engine, gateways and feeds as processes of their own."""

import asyncio
import json
import logging
import re
from asyncio.subprocess import PIPE
from contextlib import AsyncExitStack

import pytest

from engine.store.embedded import embedded_redis
from engine.store.layout import Keys
from lab.chaos.rig import open_rig, paused
from lab.service import TICKYARD, Service, fetch, free_ports
from protocol.live.tasks import Crew
from tests.live import ACCOUNTS, ONE_MARKET, Live, eventually, order, pick, start_exchange, tickyard
from tests.servers import cli, redis_cluster
from tickyard import Operator, TickyardError
from tickyard.cli.access import find_access
from tickyard.scenarios.loading import load_scenario
from tickyard.server.crowd import Plan, play
from tickyard.server.data_folder import secrets_for

KEYS = Keys()
VALUED = ONE_MARKET + 'tick = "0.00000001"\n[[value]]\nevery = "never"\n'


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
async def rig(stack, tmp_path):
    options = ["--lease", "600ms", "--snapshot-every", "50"]
    return await stack.enter_async_context(open_rig(tmp_path, VALUED, engine_options=options))


def launch(stack, folder, redis_url, *words):
    shared = [str(folder / "scenario.toml"), "--data-dir", str(folder), "--redis-url", redis_url]
    (port,) = free_ports(1)
    service = Service(words[0], [*TICKYARD, *words, *shared], port, folder / f"{port}.log")
    stack.callback(service.kill)
    service.start()
    return service


async def talk_to(stack, service):
    await service.healthy()
    return Live(f"http://127.0.0.1:{service.port}", stack)


async def test_any_number_of_gateways_and_feeds_agree(rig, stack, tmp_path):
    more = [
        launch(stack, tmp_path, rig.redis_url, "gateway", "--feed-url", rig.url("feed")),
        launch(stack, tmp_path, rig.redis_url, "feed"),
    ]
    near, feed = Live(rig.url("gateway"), stack), Live(rig.url("feed"), stack)
    far, other_feed = [await talk_to(stack, service) for service in more]
    boss = await stack.enter_async_context(Operator(near.url, "admin-key"))
    await boss.add_account("carol", api_key="carol-key")
    await boss.set_value("ACME", 7)
    await boss.set_latency("bob", order="1ms")
    alice, carol = await near.trader(), await far.client("carol")
    book = await carol.book("ACME")
    await alice.ask(order("a", "sell", 5, "0.00000002"))
    await carol.buy("ACME", 2)
    assert pick(await alice.next(), "type", "left") == ("fill", 3)
    await carol.until(lambda: book.asks() and book.asks()[0][1] == 3)
    assert (await far.get("/v1/orders"))[0]["price"] == "0.00000002"
    assert await far.get("/v1/admin/accounts/bob/latency", "admin") == {"order": "1ms"}
    assert (await boss.closure("ACME", "buy", 9)).volume == 3
    for each in (feed, other_feed):
        watcher = await each.watcher("value", "carol")
        assert (await watcher.next())["value"] == "7.00"
    assert "feed's own port" in (await near.call("GET", "/v1/markets")).json()["message"]


async def test_a_gateway_with_a_feed_is_one_address_and_prints_no_written_key(rig, stack, tmp_path):
    words = ["gateway", "--with-feed", "--public-url", "https://yard.test/", "--allow-host", "Yard"]
    gateway = launch(stack, tmp_path, rig.redis_url, *words)
    live = await talk_to(stack, gateway)
    alice = await live.client()
    book = await alice.book("ACME")
    await alice.buy("ACME", 3, 9)
    await alice.until(lambda: book.bids() == [(9, 3)])
    assert (await live.get("/v1/about", None))["feed_url"] is None
    log = await eventually(lambda: "--api-key" in (text := gateway.log.read_text()) and text)
    assert "wss://yard.test/v1/feed" in log
    assert not {"alice-key", "admin-key"} & set(re.findall(r"\w+-key", log))

    by_name = f"http://yard:{gateway.port}"
    assert find_access(by_name, None, "bob", tmp_path) == (by_name, "bob-key")
    for stranger in (f"http://other:{gateway.port}", "http://yard:1"):
        with pytest.raises(TickyardError, match="found no exchange"):
            find_access(stranger, None, "bob", tmp_path)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--with-feed --feed-url http://127.0.0.1:1", "not both"),
        ("--public-url http://127.0.0.1:1", "needs --with-feed"),
        ("--with-feed --public-url 8080", "not '8080'"),
    ],
)
def test_a_gateway_refuses_options_that_cannot_take_effect(tmp_path, words, complaint):
    done = tickyard("gateway", "--redis-url", "redis://127.0.0.1:1", *words.split(), cwd=tmp_path)
    assert done.returncode
    assert complaint in done.stderr


async def test_a_bot_of_the_crowd_waits_for_a_gateway_that_fell_as_it_began(tmp_path, caplog):
    caplog.set_level(logging.INFO, "tickyard")
    (tmp_path / "scenario.toml").write_text(ONE_MARKET + '[[bot]]\nstrategy = "market_maker"')
    scenario, (port,) = load_scenario(tmp_path / "scenario.toml"), free_ports(1)
    keys = secrets_for(scenario, tmp_path / "data").api_keys
    async with Crew() as crew:
        plan = Plan(f"http://127.0.0.1:{port}", 1, scenario.seats(), keys, [])
        crew.start(play(plan, plan.seats[0]))
        await eventually(lambda: "cannot reach" in caplog.text)
        async with start_exchange(tmp_path, (tmp_path / "scenario.toml").read_text(), port) as live:
            watcher = await live.watcher("quotes")
            while (await watcher.next())["bid"] is None:
                pass


async def test_a_paused_engine_that_wakes_after_the_takeover_writes_nothing(rig, stack):
    live = Live(rig.url("gateway"), stack)
    alice, old = await live.trader(), await rig.leader()
    await alice.ask(order("before", "buy", 1, "9"))
    async with paused(old.pid):
        # Its read of the requests is waiting in Redis, so it has this order in hand when it wakes.
        assert (await alice.ask(order("during", "buy", 1, "9")))["seq"] == 2
        before = [await rig.redis.dump(key) for key in (KEYS.journal, KEYS.account("alice"))]
        epoch = await rig.meta("epoch")
    await eventually(lambda: "taken over" in old.log.read_text())
    assert [await rig.redis.dump(key) for key in (KEYS.journal, KEYS.account("alice"))] == before
    assert (await rig.meta("epoch"), await old.leads()) == (epoch, False)
    (await rig.leader()).kill()
    assert (await alice.ask(order("after", "buy", 1, "9")))["seq"] == 3
    assert await old.leads()


async def test_a_killed_gateway_still_cancels_on_disconnect(rig, stack):
    live, feed = Live(rig.url("gateway"), stack), Live(rig.url("feed"), stack)
    await (await live.trader(cancel_on_disconnect=True)).ask(order("a", "buy", 1, "9"))
    await (await live.trader("bob")).ask(order("a", "buy", 2, "9"))
    watcher = await feed.watcher("quotes")
    rig.services["gateway"].kill()
    while (await watcher.next())["bid_qty"] != 3:
        pass
    assert (await watcher.next())["bid_qty"] == 2


async def test_a_gateway_that_was_taken_for_dead_has_its_clients_log_in_again(rig, stack):
    watcher = await Live(rig.url("feed"), stack).watcher("quotes")
    live, gateway = Live(rig.url("gateway"), stack), rig.services["gateway"]
    alice = await live.client(feed_url=rig.url("feed"), cancel_on_disconnect=True)
    first = alice.welcome
    await alice.buy("ACME", 1, 9)
    async with paused(gateway.pid):
        assert [quote["bid_qty"] for quote in await watcher.take(3)] == [0, 1, 0]
    await alice.until(lambda: alice.welcome is not first)
    await alice.buy("ACME", 2, 9)
    gateway.kill()
    assert [quote["bid_qty"] for quote in await watcher.take(2)] == [2, 0]


async def test_a_standby_whose_scenario_does_not_fit_is_refused_at_once(rig, tmp_path):
    (tmp_path / "other.toml").write_text(ONE_MARKET)
    words = ("engine", "other.toml", "--redis-url", rig.redis_url)
    assert "Put it back" in (await asyncio.to_thread(tickyard, *words, cwd=tmp_path)).stderr


async def test_bots_and_a_gateway_wait_for_what_starts_after_them(stack, tmp_path):
    url = await stack.enter_async_context(embedded_redis(tmp_path / "redis"))
    (tmp_path / "scenario.toml").write_text(ONE_MARKET + '[[bot]]\nstrategy = "market_maker"')
    gateway, feed = (launch(stack, tmp_path, url, kind) for kind in ("gateway", "feed"))
    live, feed_url = (
        Live(f"http://127.0.0.1:{gateway.port}", stack),
        f"http://127.0.0.1:{feed.port}",
    )
    words = ["bots", "scenario.toml", "--data-dir", ".", "--url", live.url, "--feed-url", feed_url]
    bots = await asyncio.create_subprocess_exec(*TICKYARD, *words, cwd=tmp_path, stderr=PIPE)
    stack.push_async_callback(bots.wait)
    stack.callback(bots.terminate)
    assert b"waiting" in await bots.stderr.readline()
    await eventually(lambda: fetch(gateway.port, "/metrics"))
    assert "no engine has opened" in (await live.call("GET", "/healthz")).text
    launch(stack, tmp_path, url, "engine")
    watcher = await (await talk_to(stack, feed)).watcher("quotes")
    while (quote := await watcher.next())["bid"] is None:
        pass
    assert quote["bid_qty"] == 20


async def test_a_feed_that_falls_behind_the_trimming_starts_over(rig, stack):
    client = await Live(rig.url("gateway"), stack).client(feed_url=rig.url("feed"))
    book = await client.book("ACME")
    async with paused(rig.services["feed"].pid):
        for _ in range(300):
            await client.buy("ACME", 1, 9)
    await client.until(lambda: book.live and book.bids() == [(9, 300)])
    assert "starting over" in rig.services["feed"].log.read_text()


async def test_while_redis_is_full_or_no_engine_runs_health_says_why(rig, stack):
    live = Live(rig.url("gateway"), stack)
    alice = await live.trader()

    async def problem():
        return (await live.call("GET", "/healthz")).json()["problem"]

    await rig.redis.config_set("maxmemory", 1)
    answer = asyncio.create_task(alice.ask(order("a", "buy", 1, "9")))
    assert "maxmemory" in await eventually(problem)
    assert not answer.done()
    await rig.redis.config_set("maxmemory", 0)
    assert (await answer)["type"] == "accepted"
    await rig.healthy()
    for name in ("engine-a", "engine-b"):
        rig.services[name].kill()
    assert await eventually(problem) == "no engine holds the lease"


async def test_a_request_that_kills_one_engine_does_not_kill_the_next(stack, tmp_path):
    (tmp_path / "bomb.py").write_text(
        "from tickyard import Mechanism\n"
        "class Bomb(Mechanism):\n"
        "    def on_order(self, order):\n"
        "        assert order.qty != 13\n"
    )
    rig = await stack.enter_async_context(open_rig(tmp_path, ONE_MARKET + 'mode = "bomb.py"'))
    live = Live(rig.url("gateway"), stack)
    refused = await live.call("POST", "/v1/orders", json=order("a", "buy", 13, "9"))
    assert "made an engine fail" in refused.json()["message"]
    await live.ok("POST", "/v1/orders", json=order("b", "buy", 1, "9"))


def test_up_does_not_take_a_redis_from_a_live_engine(rig, tmp_path):
    done = tickyard("up", "empty", "--port", 0, "--redis-url", rig.redis_url, cwd=tmp_path)
    assert "another engine is using this Redis" in done.stderr


async def test_partitions_on_a_redis_cluster(stack, tmp_path):
    ports = await stack.enter_async_context(redis_cluster(tmp_path / "cluster"))
    url, symbols = f"redis://127.0.0.1:{ports[0]}", {"a": "ACME", "b": "BOLT"}
    markets = [f'[[market]]\nsymbol = "{s}"\npartition = "{name}"\n' for name, s in symbols.items()]
    (tmp_path / "scenario.toml").write_text(ACCOUNTS + "".join(markets))
    services = {
        name: [
            launch(stack, tmp_path, url, kind, "--partition", name)
            for kind in ("engine", "gateway")
        ]
        for name in symbols
    }
    lives = {name: await talk_to(stack, services[name][1]) for name in symbols}
    for qty, (name, symbol) in enumerate(symbols.items(), 1):
        await lives[name].ok("POST", "/v1/orders", json=order("s", "sell", 9, "100", symbol=symbol))
        await lives[name].ok(
            "POST", "/v1/orders", "bob", json=order("b", "buy", qty, symbol=symbol)
        )
    assert (
        await lives["b"].call("POST", "/v1/orders", json=order("x", "buy", 1))
    ).status_code == 404
    services["b"][0].kill()
    await eventually(launch(stack, tmp_path, url, "engine", "--partition", "b").leads)
    cash = [(await live.get("/v1/account", "bob"))["cash"] for live in lives.values()]
    assert cash == ["999900.00", "999800.00"]
    assert sorted(bool(cli(port, "keys", "tickyard:*")) for port in ports) == [False, True, True]
    done = await asyncio.to_thread(
        tickyard, "audit", "--data-dir", tmp_path, "--redis-url", url, "--partition", "b", "--json"
    )
    assert pick(json.loads(done.stdout), "accounts", "findings") == (2, [])


async def test_the_operators_links_hold_until_the_scenario_gives_new_ones(stack, tmp_path):
    url = await stack.enter_async_context(embedded_redis(tmp_path / "redis"))

    async def links_after_a_start(given, then=None):
        text = ONE_MARKET.replace('"bob-key"', f'"bob-key"\nlatency = {{ order = "{given}" }}')
        async with open_rig(tmp_path, text, redis_url=url) as rig, AsyncExitStack() as own:
            await rig.leader()
            live = Live(rig.url("gateway"), own)
            await live.trader()  # Its welcome comes behind all that the engine did at its start.
            found = await live.get("/v1/admin/accounts/bob/latency", "admin")
            if then:
                await live.set_latency("bob", order=then)
            return found["order"]

    assert await links_after_a_start("1ms", then="2ms") == "1ms"
    assert await links_after_a_start("1ms") == "2ms"
    assert await links_after_a_start("3ms") == "3ms"
