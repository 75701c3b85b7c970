"""The dashboard's own stream: its history, and that it is no way round a link or a sealed book."""

import asyncio
import json

from tests.live import ONE_MARKET, PATIENCE_S, order


async def watch(live, **wish):
    socket = (await live.socket("/dashboard/feed")).socket
    await socket.send(json.dumps({"symbol": "ACME"} | wish))
    return socket


async def frames(socket):
    while True:
        yield json.loads(await asyncio.wait_for(socket.recv(), PATIENCE_S))


async def columns_until(socket, is_last):
    seen = []
    async for frame in frames(socket):
        seen += frame["columns"][0]
        if seen and is_last(seen[-1]):
            return seen


async def test_a_page_that_opens_later_gets_the_same_past(live):
    early = await watch(live)
    await live.ok("POST", "/v1/orders", json=order("s", "sell", 10, "100.05"))
    await live.ok("POST", "/v1/orders", json=order("t", "sell", 10, "100.15"))
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 15))
    seen = await columns_until(early, lambda column: column["asks"] == [[100.15, 5]])
    ((taker, price, qty),) = (trade for column in seen for trade in column["trades"])
    assert (taker, round(price * qty, 6), qty) == ("buy", 10 * 100.05 + 5 * 100.15, 15)
    assert len({column["ts_us"] for column in seen}) == len(seen)
    late = await anext(frames(await watch(live)))
    assert late["columns"][0][: len(seen)] == seen
    assert [trade[1:3] for trade in late["recent"]["trades"]] == [["100.05", 10], ["100.15", 5]]
    coarse = await columns_until(await watch(live, span="5m"), lambda column: column["last"])
    assert [trade for column in coarse for trade in column["trades"]] == [[taker, price, qty]]
    prices = await anext(frames(await watch(live, symbol=None)))
    assert "asks" not in prices["columns"][0][0]


async def test_a_sealed_book_shows_nothing_until_it_is_cleared(start):
    live = await start(ONE_MARKET + 'mode = "fba"\ninterval = "never"')
    stream = frames(await watch(live, key="alice-key"))
    await anext(stream)
    await live.ok("POST", "/v1/orders", "bob", json=order("s", "sell", 10, "100.05"))
    for _ in range(2):
        frame = await anext(stream)
        assert (frame.keys(), "100.05" in str(frame)) == ({"ts_us", "columns"}, False)
    await live.ok("POST", "/v1/admin/markets/ACME/clear", "admin")
    await columns_until(await watch(live), lambda column: column["asks"] == [[100.05, 10]])


async def test_frames_cross_the_link_of_whoever_watches(start):
    live = await start('latency.public_feed = "300ms"' + ONE_MARKET)
    await live.set_latency("alice", feed="200ms")

    async def age_us(key):
        frame = await anext(frames(await watch(live, key=key)))
        return live.exchange.feed.clock.now_us() - frame["ts_us"]

    keyless, own = await asyncio.gather(age_us(None), age_us("alice-key"))
    assert (keyless >= 300_000, own >= 200_000) == (True, True)


async def test_a_bad_wish_is_refused(live):
    wishes = {"unauthorized": {"key": "no"}, "unknown_symbol": {"symbol": "NO"}}
    for code, wish in (wishes | {"bad_request": {"span": "1y"}}).items():
        assert (await anext(frames(await watch(live, **wish))))["code"] == code
