"""A store that has lost entries is refused, and one command gets it going again."""

import asyncio
import json
import shlex
import shutil
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
from typer.testing import CliRunner

from engine.store.layout import Keys
from lab.chaos.rig import open_rig
from protocol.errors import TickyardError
from tests.live import ONE_MARKET, Live, eventually, order, start_exchange, tickyard
from tests.servers import cli, redis_server
from tickyard.cli import app

KEYS, ORDERS = Keys(), 46


async def trade(folder, **options):
    """Each order is a journal entry of its own, after the one that opens the exchange."""
    async with start_exchange(folder, snapshot_every=10, **options) as live:
        for number in range(ORDERS):
            await live.ok("POST", "/v1/orders", json=order(str(number), "buy", 1))
        await eventually(lambda: list(folder.glob("data/journal/*/*.gz")))
    return max(int(path.name[17:33]) for path in folder.glob("data/journal/*/*.gz"))


async def run(*words):
    return await asyncio.to_thread(tickyard, *words)


async def succeeds(*words):
    """In this process, which spares the time that a new one takes to start."""
    result = await asyncio.to_thread(CliRunner().invoke, app, list(map(str, words)))
    assert result.exit_code == 0, (result.output, result.exception)
    return result.stdout


async def refusal(folder, **options):
    with pytest.raises(TickyardError) as caught:
        await start_exchange(folder, **options).__aenter__()
    return str(caught.value)


async def follow(advice):
    program, *words = shlex.split(advice.splitlines()[-1])
    assert program == "tickyard"
    return await succeeds(*words)


async def orders_after_trading_on(folder, *where, **options):
    async with start_exchange(folder, snapshot_every=10, **options) as live:
        kept = (await live.get("/v1/account"))["seq"] // 2
        for number in range(30):
            await live.ok("POST", "/v1/orders", "bob", json=order(str(number), "sell", 1, "9"))
    store = ["--data-dir", folder / "data", *where]
    audited = json.loads(await succeeds("audit", *store, "--json"))
    assert (audited["findings"], len(audited["notes"])) == ([], kept < ORDERS)
    exported = await succeeds("export", *store, "--out", folder / "out")
    assert f"orders.csv: {2 * kept + 30} rows" in exported
    return kept


def damage(folder, how):
    (log,) = folder.glob("data/redis/appendonlydir/*.incr.aof")
    whole = log.read_bytes()
    last = whole.rindex(b"MULTI")
    while b"XADD" not in whole[last:]:
        last = whole.rindex(b"MULTI", 0, last)
    match how:
        case "cut to a third":
            log.write_bytes(whole[: len(whole) // 3])
        case "cut in the last commit":
            log.write_bytes(whole[: last + 40])
        case "zeros over the last commit":
            log.write_bytes(whole[:last].ljust(len(whole), b"\0"))
        case "zeros after the end, and an empty note":
            log.write_bytes(whole + bytes(4096))
            (folder / "data/redis/socket.txt").write_text("")  # As a full disk leaves it.
        case "emptied":
            log.write_bytes(b"")
        case "no manifest":
            log.with_name("appendonly.aof.manifest").unlink()
        case "no base":
            next(log.parent.glob("*.rdb")).write_bytes(b"REDIS0011 nonsense")
        case "no folder":
            shutil.rmtree(log.parent)


@pytest.mark.parametrize(
    ("how", "words", "lost"),
    [
        ("cut to a third", "Redis has lost journal entries", None),
        ("cut in the last commit", "Redis has lost journal entry 47,", 1),
        ("zeros over the last commit", "cannot read its files", 1),
        ("zeros after the end, and an empty note", "cannot read its files", 0),
        ("emptied", "entries 1 to 47", None),
        ("no manifest", "manifest is missing", 0),
        ("no base", "cannot read its files", 0),
        ("no folder", "entries 1 to 47", None),
    ],
)
async def test_the_embedded_server(tmp_path, how, words, lost):
    """Where `lost` is None, all that the archive holds must come back."""
    filed = await trade(tmp_path)
    damage(tmp_path, how)
    audited = await run("audit", "--data-dir", tmp_path / "data")
    assert (audited.returncode, words in audited.stdout + audited.stderr) == (1, True)
    advice = await refusal(tmp_path)
    assert words in advice
    assert ("Gave up" in await follow(advice)) == (lost != 0)
    expected = filed - 1 if lost is None else ORDERS - lost
    assert await orders_after_trading_on(tmp_path) == expected


@pytest.mark.parametrize(
    ("words", "kept"),
    [
        (["flushall"], None),
        (["del", KEYS.meta], ORDERS),
        (["del", KEYS.snapshot], ORDERS),
        (["xdel", KEYS.journal, "46-0"], 44),
    ],
)
async def test_an_outside_redis(tmp_path, words, kept):
    async with redis_server(tmp_path / "debian") as url:
        filed = await trade(tmp_path, redis_url=url)
        cli(url.rpartition(":")[2], *words)
        await follow(await refusal(tmp_path, redis_url=url))
        assert await orders_after_trading_on(tmp_path, "--redis-url", url, redis_url=url) == (
            kept or filed - 1
        )


async def test_a_whole_store_is_left_alone_and_another_redis_is_no_loss(tmp_path):
    await trade(tmp_path)
    assert (
        await run("repair", "--data-dir", tmp_path / "data")
    ).stdout == "Nothing needs repair.\n"
    async with redis_server(tmp_path / "debian") as url:
        for database in (0, 1):
            async with start_exchange(tmp_path, redis_url=f"{url}/{database}") as live:
                assert (await live.get("/v1/account"))["seq"] == 0
    assert await orders_after_trading_on(tmp_path) == ORDERS


@pytest.mark.parametrize("how", ["deleted", "cut"])
async def test_a_hole_in_the_archive_is_named_and_can_be_accepted(tmp_path, caplog, how):
    await trade(tmp_path)
    store, file = ["--data-dir", tmp_path / "data"], min(tmp_path.glob("data/journal/*/*.gz"))
    file.unlink() if how == "deleted" else file.write_bytes(file.read_bytes()[:50])
    async with start_exchange(tmp_path):
        assert ("lacks journal entry 1." in caplog.text) == (how == "deleted")
    assert (await run("audit", *store)).returncode == 1
    assert "now start after entry 47" in (await run("repair", *store)).stdout
    async with start_exchange(tmp_path) as live:
        assert (await live.ok("POST", "/v1/orders", json=order("a", "buy", 1, "9")))[0]["seq"] == 93
    assert "before entry 48.\nThe store is sound" in (await run("audit", *store)).stdout
    assert "orders.csv: 1 rows" in (await run("export", *store, "--out", tmp_path / "out")).stdout


async def test_a_released_store_is_checked_against_its_archive(tmp_path):
    store = shutil.copytree(Path(__file__).parents[2] / "stores/v1", tmp_path / "store")
    damage(store, "cut to a third")
    done = await run("export", "--data-dir", store / "data", "--out", tmp_path / "out")
    assert "still has those up to 23" in done.stderr
    assert "up to entry 23" in await follow(done.stderr)
    assert "The store is sound" in (await run("audit", "--data-dir", store / "data")).stdout


async def test_a_standby_does_not_go_on_from_a_redis_that_has_gone_back(tmp_path):
    async with open_rig(tmp_path, ONE_MARKET) as rig, asyncio.timeout(60):
        async with AsyncExitStack() as stack:
            live = Live(rig.url("gateway"), stack)
            await live.ok("POST", "/v1/orders", json=order("a", "buy", 1, "9"))
        await rig.redis.hincrby(KEYS.meta, "seq", -1)
        for name in ("engine-a", "engine-b"):
            await eventually(
                lambda name=name: "tickyard repair" in rig.services[name].log.read_text()
            )
