import asyncio

import pytest

from engine.replica import Replica
from engine.store import shortcut
from engine.store.connection import durability_warnings
from engine.store.journal import Commit, Journal
from engine.store.layout import Keys
from engine.store.reader import Reader
from engine.store.watermark import Watermark
from protocol.errors import TickyardError
from protocol.journal.events import Declined
from tests.live import eventually, order


async def opened(redis, folder):
    journal = Journal(Watermark(folder, Reader(redis, Keys())))
    await journal.acquire(force=True)
    journal.history = []
    await Replica(journal.reader).load(journal.history)
    return journal


def batch(number):
    return Commit([], [Declined(number, "", "")], [])


async def test_a_repeated_commit_is_harmless(redis, tmp_path):
    journal = await opened(redis, tmp_path)
    await journal.commit(batch(1))
    journal.seq -= 1  # As if the answer had been lost on its way back.
    await journal.commit(batch(1))
    await journal.commit(batch(2))
    assert [event.ts_us for event in (await opened(redis, tmp_path)).history] == [
        1,
        2,
    ]


async def test_commits_outlast_a_cut_connection_and_forgotten_scripts(redis, tmp_path):
    journal = await opened(redis, tmp_path)
    await journal.commit(batch(1))
    await redis.script_flush()
    await journal.commit(batch(2))
    assert await redis.client_kill_filter(_type="normal", skipme=True)
    await journal.commit(batch(3))
    await journal.commit(batch(4))
    assert [event.ts_us for event in (await opened(redis, tmp_path)).history] == [1, 2, 3, 4]


async def test_a_commit_that_times_out_is_stored_once(redis, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(shortcut, "ANSWER_WITHIN_S", 0.05)
    journal = await opened(redis, tmp_path)
    await journal.commit(batch(1))
    await redis.client_pause(20_000, all=False)
    committing = asyncio.create_task(journal.commit(batch(2)))
    await eventually(lambda: "no answer within" in caplog.text)
    await redis.client_unpause()
    await committing
    await journal.commit(batch(3))
    assert [event.ts_us for event in (await opened(redis, tmp_path)).history] == [1, 2, 3]


async def test_a_deposed_engine_writes_nothing(redis, tmp_path):
    old = await opened(redis, tmp_path)
    await opened(redis, tmp_path)
    with pytest.raises(TickyardError, match="taken over"):
        await old.commit(batch(1))
    assert await redis.xlen(Keys().journal) == 0


async def test_a_redis_that_lost_its_data_stops_the_engine(redis, tmp_path):
    journal = await opened(redis, tmp_path)
    await journal.commit(batch(1))
    await redis.flushall()
    with pytest.raises(TickyardError, match="lost"):
        await journal.commit(batch(2))


async def test_a_hole_in_the_journal_is_named(redis, tmp_path):
    journal = await opened(redis, tmp_path)
    for number in range(3):
        await journal.commit(batch(number))
    await redis.xdel(Keys().journal, "2-0")
    with pytest.raises(TickyardError, match="entry 2 is missing"):
        await opened(redis, tmp_path)


async def test_settings_that_can_lose_orders_are_warned_of(redis):
    assert await durability_warnings(redis) == []
    await redis.config_set("appendfsync", "everysec", "maxmemory-policy", "allkeys-lru")
    fsync, eviction = await durability_warnings(redis)
    assert "power cut" in fsync
    assert "delete the journal" in eviction


async def test_nothing_is_told_until_it_is_stored(live):
    alice, watcher, redis = await live.trader(), await live.watcher("book"), live.redis()
    await redis.config_set("maxmemory", 1)
    answer = asyncio.create_task(alice.ask(order("a", "buy", 1, "9")))
    update = asyncio.create_task(watcher.next())
    await eventually(live.exchange.port.problem)
    health = await live.call("GET", "/healthz", None)
    assert (health.status_code, "maxmemory" in health.json()["problem"]) == (503, True)
    assert await live.levels() == ([], [])
    assert not answer.done()
    assert not update.done()
    await redis.config_set("maxmemory", 0)
    assert ((await answer)["type"], (await update)["bids"]) == ("accepted", [["9.00", 1]])
    assert (await live.get("/healthz"))["ok"]
