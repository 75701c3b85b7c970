import asyncio
import csv
from decimal import Decimal

import msgspec
import pyarrow.parquet
import pytest

from engine.store.layout import Keys, decode_events
from engine.store.reader import Reader
from engine.store.watermark import Watermark
from lab.audit import audit
from protocol.api.codec import MSGPACK
from tests.live import eventually, order, tickyard

KEYS = Keys()


@pytest.fixture
async def traded(start, tmp_path):
    """An exchange whose journal lies partly in files."""
    live = await start(snapshot_every=20)
    for number in range(20):
        await live.ok("POST", "/v1/orders", json=order(f"={number}", "sell", 5, f"{100 + number}"))
        await live.ok("POST", "/v1/orders", "bob", json=order(str(number), "buy", 2))
    await live.ok("PATCH", "/v1/orders/=19", json={"qty": 4})
    await live.ok("DELETE", "/v1/orders/=19")
    await live.call("DELETE", "/v1/orders/=19")
    await eventually(lambda: list(tmp_path.glob("data/journal/*/*.gz")))
    return live


async def command(name, tmp_path, redis_url, *more):
    outside = ["--redis-url", redis_url] if redis_url else []
    return await asyncio.to_thread(tickyard, name, "--data-dir", tmp_path / "data", *outside, *more)


async def test_a_running_store_is_sound_and_exports(traded, tmp_path, redis_url):
    done = await command("audit", tmp_path, redis_url)
    assert (done.returncode, "The store is sound" in done.stdout) == (0, True)
    for kind in ("csv", "parquet"):
        await command("export", tmp_path, redis_url, "--out", tmp_path / "out", "--format", kind)

    def rows(name):
        return list(csv.DictReader((tmp_path / f"out/{name}.csv").read_text().splitlines()))

    kinds = [row["event"] for row in rows("orders")]
    assert kinds == ["accepted"] * 40 + ["amended", "cancelled", "rejected"]
    assert rows("trades")[0]["sell_id"] == "'=0"
    assert {row["account"]: row["qty"] for row in rows("positions")} == {
        "alice": "-40",
        "bob": "40",
    }
    trades = pyarrow.parquet.read_table(tmp_path / "out/trades.parquet").to_pylist()
    paid = 10**6 - Decimal((await traded.get("/v1/account", "bob"))["cash"])
    assert (sum(each["price"] * each["qty"] for each in trades), trades[0]["sell_id"]) == (
        paid,
        "=0",
    )


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ("hash", "bob: Redis has position:ACME 41"),
        ("snapshot", "the snapshot is not the state"),
        ("events", "other events than those recorded"),
        ("archive", "entry 1 is missing"),
    ],
)
async def test_damage_is_found(traded, tmp_path, damage, words):
    redis = traded.redis()
    if damage == "hash":
        await redis.hincrby(KEYS.account("bob"), "position:ACME", 1)
    elif damage == "snapshot":
        state = msgspec.msgpack.decode(await redis.get(KEYS.snapshot))
        state["markets"][0]["volume"] += 1
        await redis.set(KEYS.snapshot, msgspec.msgpack.encode(state))
    elif damage == "events":
        ((_, last),) = await redis.xrevrange(KEYS.journal, count=1)
        (rejection,) = decode_events(last[b"events"])
        rejection.seq, rejection.code = rejection.seq + 1, "made_up"
        seq = await redis.hincrby(KEYS.meta, "seq", 1)
        await redis.xadd(KEYS.journal, last | {b"events": MSGPACK.encode([rejection])}, f"{seq}-0")
    else:
        min(tmp_path.glob("data/journal/*/*.gz")).unlink()
    result, _ = await audit(Watermark(tmp_path / "data/journal", Reader(redis, KEYS)))
    assert words in "\n".join(result.findings)
