"""Only lower bounds are timed: a slow machine can make a link late, but never early."""

import time

import pytest
from websockets.exceptions import ConnectionClosed

from tests.live import ONE_MARKET, order

FAR = """
[[account]]
name = "far"
api_key = "far-key"
latency = { order = "20ms", report = "10ms", feed = "25ms" }
"""


async def ms(awaitable):
    started = time.perf_counter()
    await awaitable
    return 1000 * (time.perf_counter() - started)


async def test_20ms_out_and_10ms_back_is_never_under_30ms(start):
    live = await start(ONE_MARKET + FAR)
    far, trips = await live.trader("far"), []
    for number in range(40):
        trips.append(await ms(far.ask(order(str(number), "buy", 1, "9"))))
    trips += [await ms(far.ask(bad)) for bad in ("{oops", order("x", "buy", 0))]
    trips.append(await ms(live.trader("far")))
    for method, path, body in [
        ("POST", "/v1/orders", {"json": order("r", "buy", 1, "9")}),
        ("POST", "/v1/orders", {"content": "{oops"}),
        ("DELETE", "/v1/orders/r", {}),
        ("GET", "/v1/orders", {}),
        ("GET", "/v1/account", {}),
        ("GET", "/v1/book/ACME", {}),
        ("GET", "/v1/book/ACNE", {}),
        ("GET", "/v1/markets", {}),
    ]:
        trips.append(await ms(live.call(method, path, "far", **body)))
    assert min(trips) >= 30


async def test_the_delay_out_comes_before_the_engine(live):
    await live.set_latency("alice", order="1h")
    alice_order = order("a", "buy", 1, "9")
    slow = await live.socket("/v1/trade")
    await slow.send([{"type": "login", "api_key": "alice-key"}, alice_order])
    await (await live.trader("bob")).ask(order("b", "buy", 2, "9"))
    assert await live.levels() == ([["9.00", 2]], [])


async def test_each_feed_link_has_its_delay(start):
    live = await start('latency = { public_feed = "50ms" }\n' + ONE_MARKET + FAR)
    far, anonymous = await live.watcher("book", "far"), await live.watcher("book")
    alice, started = await live.trader(), time.perf_counter()
    await alice.send(order("a", "buy", 1, "9"))
    for watcher, least_s in ((far, 0.025), (anonymous, 0.050)):
        await watcher.next()
        assert time.perf_counter() - started >= least_s
    assert await ms(live.levels()) >= 50


async def test_open_connections_follow_a_change(live):
    alice, watcher = await live.trader(), await live.watcher("book")
    await live.set_latency("alice", report="40ms")
    await live.ok("PUT", "/v1/admin/latency", "admin", json={"public_feed": "60ms"})
    assert await live.get("/v1/admin/accounts/alice/latency", "admin") == {"report": "40ms"}
    started = time.perf_counter()
    assert await ms(alice.ask(order("a", "buy", 1, "9"))) >= 40
    await watcher.next()
    assert time.perf_counter() - started >= 0.060


async def test_jitter_never_reorders(live):
    await live.set_latency("alice", order="0..15ms", report="lognormal(2ms, 1)")
    alice = await live.trader()
    for number in range(200):
        await alice.send(order(str(number), "buy", 1, "9"))
    assert [(r["id"], r["seq"]) for r in await alice.take(200)] == [
        (str(n), n + 1) for n in range(200)
    ]


async def test_a_near_venue_overtakes_a_far_one_but_a_cancel_follows_its_order(start):
    live = await start(ONE_MARKET + '[[market]]\nsymbol = "ACME"\nvenue = "east"\n')
    await live.set_latency("alice", venues={"east": {"order": "200ms"}})
    alice = await live.trader()
    far = order("far", "buy", 1, "9", venue="east")
    await alice.send([far, {"type": "cancel", "id": "far"}, order("near", "buy", 1, "9")])
    told = [(report["type"], report["id"]) for report in await alice.take(3)]
    assert told == [("accepted", "near"), ("accepted", "far"), ("cancelled", "far")]


async def test_scheduled_disconnects(live):
    alice, watcher = await live.trader(), await live.watcher("book", "alice")
    cut = {"disconnect_every": "20ms"}
    await live.set_latency("alice", order=cut, feed=cut)
    for socket in (alice, watcher):
        with pytest.raises(ConnectionClosed):
            await socket.next()
