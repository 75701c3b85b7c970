import asyncio
import socket
import time
from itertools import pairwise
from zlib import crc32

import pytest
from websockets.exceptions import ConnectionClosed

from feed import session
from protocol.api.codec import JSON
from protocol.api.marketdata import Update
from tests.live import ACCOUNTS, ONE_MARKET, order, pick

TWO_VENUES = ONE_MARKET + '[[market]]\nsymbol = "ACME"\nvenue = "east"\n'


async def test_a_snapshot_then_updates_with_a_checksum(live):
    alice = await live.trader()
    await alice.ask(order("a", "buy", 5, "99.5"))
    watcher = await live.watcher("book")
    assert pick(watcher.first, "type", "bids", "asks") == ("snapshot", [["99.50", 5]], [])
    await alice.send([order("b", "sell", 3, "101"), {"type": "cancel", "id": "a"}])
    added, removed = await watcher.take(2)
    assert pick(added, "type", "seq", "asks") == (
        "update",
        watcher.first["seq"] + 1,
        [["101.00", 3]],
    )
    assert added["checksum"] == crc32(b"99.50:5|101.00:3")
    assert pick(removed, "bids", "checksum") == ([["99.50", 0]], crc32(b"|101.00:3"))


async def test_tiny_prices_have_no_exponent(start):
    live = await start(ONE_MARKET + 'tick = "0.00000001"')
    accepted = await (await live.trader()).ask(order("a", "buy", 5, 2e-8))
    book = await live.get("/v1/book/ACME")
    assert (accepted["price"], book["bids"]) == ("0.00000002", [["0.00000002", 5]])
    assert book["checksum"] == crc32(b"0.00000002:5|")


async def test_subscribing_while_the_book_moves_loses_and_doubles_nothing(live):
    alice, watchers = await live.trader(), []

    async def trade():
        for number in range(600):
            await alice.ask(order(str(number), "buy", 1, f"{90 + number % 7}"))

    trading = asyncio.create_task(trade())
    while not trading.done() and len(watchers) < 25:
        watchers.append(await live.watcher("book"))
    await trading
    assert len({watcher.first["seq"] for watcher in watchers}) > 5
    for watcher in watchers:
        levels, seq = dict(watcher.first["bids"]), watcher.first["seq"]
        while sum(levels.values()) < 600:
            update, before = await watcher.next(), sum(levels.values())
            levels |= dict(update["bids"])
            assert (update["seq"], sum(levels.values())) == (seq := seq + 1, before + 1)


async def test_trades_quotes_and_orders(live):
    trades, quotes, orders = [await live.watcher(name) for name in ("trades", "quotes", "orders")]
    accepted = await (await live.trader()).ask(order("a", "sell", 5, "100"))
    await (await live.trader("bob")).ask(order("b", "buy", 2))
    assert pick(await trades.next(), "price", "qty", "taker") == ("100.00", 2, "buy")
    assert [quote["ask_qty"] for quote in await quotes.take(3)] == [0, 5, 3]
    changes = [update["orders"] for update in await orders.take(2)]
    assert [[pick(o, "number", "qty") for o in each] for each in changes] == [
        [(accepted["number"], 5)],
        [(accepted["number"], 3)],
    ]
    done = await trades.ask({"type": "unsubscribe", "channel": "trades", "symbol": "ACME"})
    assert done["type"] == "unsubscribed"
    await (await live.trader("bob")).ask(order("c", "buy", 2))
    assert (await trades.ask("{}"))["type"] == "error"


async def test_a_sealed_book_shows_nothing_until_it_clears(start):
    live = await start(ONE_MARKET + 'mode = "fba"\ninterval = "never"')
    watcher, alice, bob = await live.watcher("book"), await live.trader(), await live.trader("bob")
    before = [await live.get(path) for path in ("/v1/book/ACME", "/v1/markets")]
    assert (await alice.ask(order("a", "sell", 5, "100")))["number"] is None
    await bob.ask(order("b", "buy", 2, "100"))
    assert [await live.get(path) for path in ("/v1/book/ACME", "/v1/markets")] == before
    cleared = await live.ok("POST", "/v1/admin/markets/ACME/clear", "admin")
    assert cleared == {"price": "100.00", "volume": 2}
    assert pick(await watcher.next(), "bids", "asks") == ([], [["100.00", 3]])


@pytest.mark.parametrize(
    "rules", ['mode = "fba"\ninterval = "30ms"', 'mode = "ama"\ncall = "30ms"']
)
async def test_auction_timers_fire_by_themselves_and_never_early(start, rules):
    live = await start(f"{ONE_MARKET}{rules}\nlimit = '1s'")
    auction, alice = await live.watcher("auction"), await live.trader()
    await alice.send(
        [order("a", "sell", 5, "100"), order("b", "buy", 5, "102", self_trade="allow")]
    )
    accepted, _, fill = await alice.take(3)
    assert fill["ts_us"] <= live.exchange.feed.clock.now_us()
    assert pick(fill, "price", "liquidity") == ("101.00", "auction")
    if "ama" in rules:
        assert fill["ts_us"] == accepted["ts_us"] + 30_000
        assert pick(await auction.next(), "state", "price") == ("call", "101.00")
    else:
        assert fill["ts_us"] == (accepted["ts_us"] // 30_000 + 1) * 30_000
    assert pick(await auction.next(), "state", "volume") == ("cleared", 5)


async def test_the_nbbo_spans_venues_and_comes_late(start):
    live = await start('latency = { sip = "40ms" }\n' + TWO_VENUES)
    nbbo, alice = await live.watcher("nbbo"), await live.trader()
    sent = time.monotonic()
    await alice.send([order("a", "buy", 5, "99"), order("b", "buy", 3, "100", venue="east")])
    await alice.send(order("c", "sell", 1, "101"))
    first = await nbbo.next()
    assert time.monotonic() - sent >= 0.040
    while (latest := await nbbo.next())["ask"] is None:
        pass
    assert first["bid"] == "99.00"
    assert pick(latest, "bid", "bid_qty", "bid_venue", "ask_venue") == ("100.00", 3, "east", "main")


async def test_the_public_value_moves_by_itself_and_by_the_operator(start):
    moving = '[[market]]\nsymbol = "B"\n[[value]]\nsymbols = ["B"]\nevery = "5ms"\njump = "1"\n'
    live = await start(ONE_MARKET + moving + '[[value]]\nsymbols = ["ACME"]\nevery = "never"')
    steps = [
        float(each["value"]) for each in await (await live.watcher("value", symbol="B")).take(9)
    ]
    assert {abs(a - b) for a, b in pairwise(steps)} == {1}
    still = await live.watcher("value")
    await live.ok("PUT", "/v1/admin/values/ACME", "admin", json={"value": "55.5"})
    assert [each["value"] for each in await still.take(2)] == ["100.00", "55.50"]


async def test_a_reader_that_stops_is_dropped_while_others_carry_on(live, monkeypatch):
    healthy = await live.client(None)
    book = await healthy.book("ACME")
    monkeypatch.setattr(session, "MAX_BACKLOG_BYTES", 100_000)
    raw = socket.socket()
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    raw.connect(("127.0.0.1", int(live.url.rpartition(":")[2])))
    stuck = await live.socket("/v1/feed", sock=raw, max_queue=1)
    for channel in ("book", "orders", "quotes"):
        await stuck.send({"type": "subscribe", "channel": channel, "symbol": "ACME"})
    await stuck.until("quote")
    monkeypatch.undo()
    alice, subscribers = await live.trader(), live.exchange.feed.directory.find("ACME", None).topics
    for batch in range(200):
        await alice.send([order(f"{batch}.{n}", "buy", 1, "1") for n in range(100)])
        await alice.take(100)
    await healthy.until(lambda: book.bids() == [(1, 20_000)])
    assert subscribers["book"].subscribers
    with pytest.raises(ConnectionClosed):
        await stuck.take(60_000)


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"channel": "bok"}, "did you mean 'book'"),
        ({"symbol": "ACNE"}, "did you mean 'ACME'"),
        ({"venue": "moon"}, "unknown venue 'moon'"),
        ({"channel": "value"}, "no [[value]]"),
        ({"depth": 5}, "unknown field 'depth'"),
    ],
)
async def test_a_bad_subscription_is_explained(start, request_, words):
    feed = await (await start(ACCOUNTS + '[[market]]\nsymbol = "ACME"')).socket("/v1/feed")
    good = {"type": "subscribe", "channel": "book", "symbol": "ACME"}
    assert words in (await feed.ask(good | request_))["message"]
    assert (await feed.ask(good))["type"] == "snapshot"


async def test_an_update_is_encoded_once_for_all_its_subscribers(live, monkeypatch):
    watchers, encoded, encode = [await live.watcher("book") for _ in range(5)], [], JSON.encode
    monkeypatch.setattr(JSON, "encode", lambda each: encoded.append(each) or encode(each))
    await live.ok("POST", "/v1/orders", json=order("a", "buy", 1, "9"))
    assert [(await each.next())["bids"] for each in watchers] == [[["9.00", 1]]] * 5
    assert sum(type(message) is Update for message in encoded) == 1
