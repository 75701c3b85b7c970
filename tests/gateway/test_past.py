"""Fills, closed orders and trades, in pages."""

import asyncio
import shutil
from random import Random

import msgspec

from protocol.journal.history import Span, TradeRow
from protocol.journal.log import Log
from protocol.journal.state import State
from tests.live import ONE_MARKET, order, pick, start_exchange, tickyard
from tests.stores.test_released import HERE


def test_a_log_pages_as_a_list_would_and_keeps_its_bound():
    random, log, rows = Random(1), Log(TradeRow, 600), []
    for key in range(1, 4_000, 2):
        rows.append(TradeRow(key, key // 700, 1, 1, "", False))
        log.add(rows[-1])
    log = Log(TradeRow, 600, log.state())
    kept = log.page(Span(10**6))
    assert (600 <= len(kept) <= 1_000, kept, log.is_whole) == (True, rows[-len(kept) :], False)
    for _ in range(300):
        keys = [random.choice((None, random.randrange(2_000, 4_100))) for _ in range(2)]
        times = [random.choice((None, random.randrange(7))) for _ in range(2)]
        span = Span(random.choice((1, 7, 300)), *keys, *times)
        wanted = [
            row
            for row in kept
            if (span.after or 0) < row.key < (span.before or 10**6)
            if (span.since_us or 0) <= row.ts_us < (99 if span.until_us is None else span.until_us)
        ]
        is_forward = span.after is not None or span.since_us is not None
        assert log.page(span) == (wanted[: span.limit] if is_forward else wanted[-span.limit :])


async def test_pages_hold_just_what_the_reports_told(start):
    live = await start(ONE_MARKET + '[[market]]\nsymbol = "BOLT"\n')
    alice = await live.trader()
    await live.ok("POST", "/v1/orders", "bob", json=order("wall", "sell", 10**3, "10"))
    await alice.send([order(f"o{n}", "buy", 1, "10") for n in range(600)])
    told = [report for report in await alice.take(1_200) if report["type"] == "fill"]
    pages = [await live.get("/v1/fills?after=0&limit=250")]
    while pages[-1]:
        pages.append(await live.get(f"/v1/fills?after={pages[-1][-1]['seq']}&limit=250"))
    assert ([len(page) for page in pages], sum(pages, [])) == ([250, 250, 100, 0], told)  # noqa: RUF017
    assert await live.get("/v1/fills") == told[-500:]
    assert await live.get(f"/v1/fills?limit=2&before={told[9]['seq']}") == told[7:9]
    assert await live.get("/v1/fills?symbol=BOLT") == await live.get("/v1/fills?until_us=5") == []
    trades = await live.get("/v1/trades/ACME?after=597", None)
    assert [pick(t, "trade_id", "taker") for t in trades] == [(n, "buy") for n in (598, 599, 600)]
    assert (await live.get("/v1/orders/o3?status=closed"))["seq"] == told[3]["seq"]
    assert (await live.call("GET", "/v1/orders/o3?status=any", "bob")).status_code == 404


async def test_what_became_of_an_order(live):
    for id, price in (("x", "10"), ("y", "13")):
        await live.ok("POST", "/v1/orders", "bob", json=order(id, "sell", 2, price))
    await live.ok("POST", "/v1/orders", json=order("a/1", "buy", 9, "13"))
    await live.ok("PATCH", "/v1/orders/a%2F1", json={"qty": 7, "price": "12"})
    fields = ("status", "price", "qty", "filled", "left", "average_price", "reason")
    asked = "/v1/orders/a%2F1?status=any"
    assert pick(await live.get(asked), *fields) == ("open", "12.00", 7, 4, 3, "11.50", None)
    assert [
        await live.get(f"/v1/orders?symbol=ACME&status={s}") != [] for s in ("open", "closed")
    ] == [True, False]
    await live.ok("DELETE", "/v1/orders")
    assert pick(await live.get(asked), *fields) == (
        "cancelled",
        "12.00",
        7,
        4,
        0,
        "11.50",
        "cancel_all",
    )
    assert await live.get("/v1/orders?status=closed") == [await live.get(asked)]
    gone = await live.call("GET", "/v1/orders/a%2F1")
    assert (gone.status_code, "status=any" in gone.text) == (404, True)
    for path, words in {
        "/v1/fills?limit=1001": "limit must be from 1 to 1000",
        "/v1/fills?after=x": "after must be a whole number",
        "/v1/fills?symbol=ACNE": "did you mean",
        "/v1/orders?limit=5": "give status=closed",
        "/v1/orders?status=done": "unknown status",
        "/v1/candles/ACME?interval=7m": "divide a day",
        "/v1/candles/ACME?interval=1M": "from 1s to 1d",
        "/v1/trades/ACME?since_us=-1": "since_us must be",
    }.items():
        assert words in (await live.call("GET", path)).json()["message"]


async def test_a_released_store_has_a_history_and_takes_up_fees_and_stops(tmp_path):
    folder = shutil.copytree(HERE / "v1", tmp_path / "store")
    text = (
        (folder / "scenario.toml")
        .read_text()
        .replace('symbol = "ACME"\n', 'symbol = "ACME"\ntaker_fee = "1%"\n', 1)
    )
    async with start_exchange(folder, text, snapshot_every=2) as live:
        market = (await live.get("/v1/markets"))[0]
        assert (await live.get("/v1/trades/ACME"))[-1]["trade_id"] == market["trades"] > 0
        old = await live.get("/v1/orders")
        await live.ok("DELETE", "/v1/orders")
        closed = await live.get(f"/v1/orders?status=closed&limit={len(old)}")
        assert [(o["id"], o["qty"] - o["filled"]) for o in closed] == [
            (o["id"], o["left"]) for o in old
        ]
        await live.ok("POST", "/v1/orders", json=order("stop", "buy", 1, stop_price="500"))
        await live.ok("POST", "/v1/orders", "bob", json=order("x", "buy", 60, "96"))
        assert any(a["name"] == "house:fees" for a in await live.get("/v1/admin/accounts", "admin"))
    audited = await asyncio.to_thread(tickyard, "audit", "--data-dir", folder / "data")
    assert "The store is sound" in audited.stdout


async def test_an_audit_finds_a_history_that_is_not_the_journals(tmp_path):
    async with start_exchange(tmp_path, snapshot_every=1) as live:
        await live.ok("POST", "/v1/orders", "bob", json=order("b", "sell", 2, "10"))
        await live.ok("POST", "/v1/orders", json=order("a", "buy", 2, "10"))
        await live.ok("POST", "/v1/orders", json=order("c", "buy", 1, "1"))
        redis, key = live.redis(), "tickyard:v1:{main}:snapshot"
        state = msgspec.msgpack.decode(await redis.get(key), type=State)
        wrong = msgspec.msgpack.encode([TradeRow(1, 1, 999, 2, "buy", False)])
        state.history.markets[0].trades.blocks = [(1, 1, wrong)]
        await redis.set(key, msgspec.msgpack.encode(state))
    audited = await asyncio.to_thread(tickyard, "audit", "--data-dir", tmp_path / "data")
    assert "trades of market 0 are not those of the journal" in audited.stdout + audited.stderr
