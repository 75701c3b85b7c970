"""A part of a long journal is debriefed without reading the rest, and as if it had been read."""

import shutil
from contextlib import asynccontextmanager
from decimal import Decimal

import pytest

from engine.core import recovery
from engine.modes import new_engine
from engine.repair import repair
from engine.statements import statement
from engine.store import archive
from engine.store.connection import connected
from engine.store.embedded import embedded_redis
from engine.store.journal import Commit, Journal
from engine.store.layout import decode_events
from lab.debrief.store import History
from lab.experiment import rows_where
from lab.results import Results
from protocol.journal import commands
from protocol.journal.room import remembering
from protocol.money import NANOS
from protocol.settings.markets import MarketSettings
from tickyard.server.store import watermark_of

MINUTE_US, MINUTES, SNAPSHOT_EVERY = 60 * 10**6, 200, 10


def place(account, id, buy, price, qty):
    return commands.Place(account, id, "ACME", "", buy, price * NANOS, qty)


def sent_in(minute):
    """Each minute Alice bids for 2, and Bob sells her 1. An order of hers lasts three minutes."""
    if minute == 1:
        accounts = [commands.SetAccount(name, cash=Decimal(10**6)) for name in ("alice", "bob")]
        return [commands.SetMarket(MarketSettings(symbol="ACME"), 0), *accounts]
    price = 100 + minute % 7
    sent = [*remembering(["ACME"], price * NANOS), commands.Cancel("alice", f"a{minute - 3}")]
    sent += [place("alice", f"a{minute}", True, price, 2), place("bob", f"b{minute}", False, 1, 1)]
    if number := {100: 1, 113: 2}.get(minute):
        sent.append(commands.StartRound(number, "Round", "", MINUTES * MINUTE_US))
    return [commands.EndRound(1)] if minute == 112 else sent


@asynccontextmanager
async def written(folder):
    """An entry a minute."""
    engine = new_engine()
    async with embedded_redis(folder / "redis") as url, connected(url) as redis:
        watermark = watermark_of(redis, folder, None, "main")
        for first in range(1, MINUTES, SNAPSHOT_EVERY):
            await (journal := Journal(watermark)).acquire(force=True)
            for minute in range(first, first + SNAPSHOT_EVERY):
                for command in (sent := sent_in(minute)):
                    engine.apply(command, minute * MINUTE_US)
                accounts = [statement(account) for account in engine.take_changed()]
                commit = Commit([(minute * MINUTE_US, sent)], engine.take_events(), accounts)
                commit.snapshot = None if minute % SNAPSHOT_EVERY else recovery.snapshot(engine)
                await journal.commit(commit)
            await journal.close()
        yield watermark


@pytest.fixture
def decoded(monkeypatch):
    entries = []

    def counting(events):
        entries.append(events)
        return decode_events(events)

    monkeypatch.setattr("lab.debrief.store.decode_events", counting)
    return entries


async def last_quarter_of_an_hour(history):
    return await history.past("alice", await history.last_us() - 15 * MINUTE_US)


async def the_round(history):
    return await history.round(1, ["alice"])


async def one_order(history):
    return await history.around(await history.named("a53", None))


async def tables(watermark, read):
    await (history := History(watermark)).open()
    return vars(Results.of_past(await read(history)))


@pytest.mark.parametrize("read", [last_quarter_of_an_hour, the_round, one_order])
async def test_it_begins_at_a_checkpoint(tmp_path, decoded, read):
    async with written(tmp_path) as watermark:
        quick = await tables(watermark, read)
        assert len(decoded) <= 20 + SNAPSHOT_EVERY
        assert len(quick["fills"]["id"]) > 10
        (checkpoints,) = tmp_path.glob("journal/*/checkpoints")
        for path in sorted(checkpoints.iterdir())[2:]:
            path.write_bytes(b"damaged")
        assert await tables(watermark, read) == quick
        shutil.rmtree(checkpoints)  # As the first release left its stores.
        decoded.clear()
        assert await tables(watermark, read) == quick
        assert len(decoded) > 60


async def test_without_checkpoints_the_snapshot_serves_for_what_follows_it(tmp_path, decoded):
    async with written(tmp_path) as watermark:
        shutil.rmtree(next(tmp_path.glob("journal/*/checkpoints")))
        await (history := History(watermark)).open()
        past = await history.past("alice", MINUTES * MINUTE_US + 1)
    assert (past.fills, decoded) == ([], [])


async def test_an_orders_story_runs_to_its_end(tmp_path):
    async with written(tmp_path) as watermark:
        orders = (await tables(watermark, one_order))["orders"]
    (order,) = rows_where(orders, id="a53")
    assert (order["fate"], order["ended_us"]) == ("cancelled", 56 * MINUTE_US)


async def test_a_repair_leaves_no_checkpoint_of_what_it_gave_up(tmp_path):
    async with written(tmp_path) as watermark:
        (folder,) = tmp_path.glob("journal/*")
        await watermark.reader.redis.flushall()
        await repair(watermark)
    reached = max(archive.files(folder).values())
    assert reached < MINUTES
    seq, _ = archive.checkpoint(folder, 10**18, range(10**6))
    assert seq <= reached + 1
