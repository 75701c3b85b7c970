import pytest

from engine.store import archive
from protocol.errors import TickyardError
from tests.live import ONE_MARKET, eventually, order, pick

PREFIX = "tickyard:v1:{main}:"


async def everything(live):
    accounts = await live.get("/v1/admin/accounts", "admin")
    return (
        accounts,
        await live.get("/v1/orders"),
        await live.get("/v1/markets"),
        await live.levels(),
    )


@pytest.mark.parametrize("snapshot_every", [1, 4, 10_000])
@pytest.mark.parametrize(("side", "other"), [("sell", "buy"), ("buy", "sell")])
async def test_places_accounts_and_the_last_price_survive(
    start_exchange, tmp_path, snapshot_every, side, other
):
    async with start_exchange(tmp_path, snapshot_every=snapshot_every) as live:
        alice = await live.trader()
        for name in "AB":
            await alice.ask(order(name, side, 10, "100"))
        await live.ok("POST", "/v1/orders", "bob", json=order("x", other, 2))
        await alice.send({"type": "amend", "id": "A", "qty": 20})
        await alice.until("amended")
        before = await everything(live)
    async with start_exchange(tmp_path) as live:
        assert await everything(live) == before
        assert before[2][0]["last"] == "100.00"
        alice = await live.trader(since=3)
        assert pick(await alice.next(), "type", "seq") == ("amended", 4)
        await live.ok("POST", "/v1/orders", "bob", json=order("y", other, 11))
        assert [pick(fill, "id", "qty") for fill in await alice.take(2)] == [("B", 10), ("A", 1)]
        again = await live.call("POST", "/v1/orders", "bob", json=order("x", other, 2))
        assert again.json()["code"] == "duplicate_id"


async def test_a_pending_auction_runs_after_a_restart_with_another_mode(start_exchange, tmp_path):
    async with start_exchange(tmp_path, ONE_MARKET + 'mode = "fba"\ninterval = "never"') as live:
        await live.ok("POST", "/v1/orders", json=order("a", "sell", 5, "100"))
        await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 2, "102"))
    async with start_exchange(tmp_path) as live:
        assert pick((await live.get("/v1/markets"))[0], "mode", "last") == ("cda", "100.00")
        assert await live.levels() == ([], [["100.00", 3]])


async def test_a_timer_set_before_a_restart_fires_after_it(start_exchange, tmp_path):
    async with start_exchange(tmp_path) as live:
        await live.ok("POST", "/v1/orders", json=order("a", "sell", 5, "100", ttl="1s"))
    async with start_exchange(tmp_path) as live:
        assert (await (await live.trader(since=1)).next())["reason"] == "expired"


async def test_a_changed_tick_is_refused_and_nothing_is_lost(start_exchange, tmp_path):
    async with start_exchange(tmp_path) as live:
        await live.ok("POST", "/v1/orders", json=order("a", "sell", 5, "100.01"))
    with pytest.raises(TickyardError, match=r"tick of 0\.01.*--data-dir"):
        await start_exchange(tmp_path, ONE_MARKET + 'tick = "0.05"').__aenter__()
    async with start_exchange(tmp_path) as live:
        assert await live.levels() == ([], [["100.01", 5]])


async def test_redis_shows_what_the_api_does(live):
    await live.ok("POST", "/v1/orders", json=order("a", "sell", 5, "100"))
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 2))
    stored = await live.redis().hgetall(PREFIX + "account:alice")
    account = await live.get("/v1/account")
    for name in ("cash", "margin", "margin_used", "margin_reserved", "free"):
        assert stored[name.encode()].decode() == account[name]
    assert (stored[b"position:ACME"], stored[b"margin_reserved"]) == (b"-2", b"300.00")


async def test_trimmed_entries_go_to_files_first(start, tmp_path):
    live = await start(snapshot_every=10)
    alice, redis = await live.trader(), live.redis()
    for number in range(100):
        await alice.ask(order(str(number), "buy", 1))
        await alice.next()

    async def trimmed():
        await alice.ask({"type": "cancel", "id": "nothing"})
        return await redis.xlen(PREFIX + "journal") < 25

    await eventually(trimmed)
    kept = [int(name.partition(b"-")[0]) for name, _ in await redis.xrange(PREFIX + "journal")]
    (folder,) = (tmp_path / "data/journal").iterdir()
    filed = [entry.seq for entry in archive.read(folder)]
    assert sorted({*filed, *kept}) == list(
        range(1, int(await redis.hget(PREFIX + "meta", "seq")) + 1)
    )
