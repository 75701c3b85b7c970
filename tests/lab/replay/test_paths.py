"""Each format, by each way to play it."""

import asyncio
import json
from decimal import Decimal

import databento_dbn as dbn
import pytest

import tickyard
from benchmarks.records import write_lobster
from lab.files.sources import Source
from lab.replay.databento_files import records
from tests.clients.test_papers_live import playing
from tests.lab.replay import futures
from tests.lab.replay.replaying import DATA, needs_samples, replay
from tests.lab.replay.test_databento import write
from tests.lab.replay.test_lobster import book_of, zipped
from tests.live import ONE_MARKET, eventually
from tests.live import tickyard as command

UNLIMITED = ONE_MARKET.replace('"alice-key"', '"alice-key"\nunlimited = true')
SEATED = """
[[bot]]
strategy = "recorded_flow"
settings = { file = "%s", speed = 20 }
account.unlimited = true
"""


@pytest.fixture(params=["lobster", "zip", "folder", "pretty", "plain", "zst"])
def path(request, tmp_path):
    (folder := tmp_path / "record").mkdir()
    if request.param in ("lobster", "zip", "folder"):
        messages = write_lobster(folder, 600, depth=5)
        archive = zipped(tmp_path / "day.zip", messages, book_of(messages))
        return {"lobster": messages, "zip": archive, "folder": folder}[request.param]
    types = (dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID)
    parts = [dbn.Metadata("DEMO", futures.START_NS, *types, dbn.Schema.MBO).encode()]
    for r in records(Source(futures.write(tmp_path / "rows", futures.session(3, 80)))):
        what = (r.order, r.price, r.size, dbn.Action(r.action), dbn.Side(r.side), r.received_ns)
        parts.append(dbn.MBOMsg(1, 1, r.event_ns, *what, flags=r.flags, sequence=r.sequence))
    return write(folder / "day", b"".join(map(bytes, parts)), request.param)


async def over_the_wire(live, path):
    access = ("--url", live.url, "--api-key", "alice-key", "--json")
    done = await asyncio.to_thread(command, "replay", path, *access)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_simulated_in_each_mode(path):
    volume, runs = replay(path)["volume"], tickyard.compare(path, workers=1).runs
    assert runs["recorded_volume"] == [volume] * 3
    assert runs["volume"][0] == volume
    assert all(0 < each <= volume for each in runs["volume"])


async def test_over_the_wire(start, path):
    live = await start(UNLIMITED)
    result = await over_the_wire(live, path)
    assert (result["same_book"], result["reports_differing"]) == (True, 0)
    assert (await live.get("/v1/markets"))[0]["volume"] == result["recorded_volume"] > 0


async def test_live_as_a_bot(start, path):
    expected = replay(path)

    async def is_there():
        sides = await live.levels("/v1/book/ACME?depth=1000")
        book = tuple([(float(Decimal(price)), qty) for price, qty in side] for side in sides)
        volume = (await live.get("/v1/markets"))[0]["volume"]
        return (book, volume) == (expected["book"], expected["recorded_volume"])

    async with playing(start, ONE_MARKET + SEATED % path) as (live, _, _):
        assert await eventually(is_there)


@needs_samples
async def test_a_crossed_pre_open_and_its_auction_over_the_wire(start):
    live = await start(UNLIMITED)
    result = await over_the_wire(live, next(DATA.glob("databento/ESH4*")))
    assert (result["same_book"], result["reports_differing"]) == (True, 0)
    assert (await live.get("/v1/markets"))[0]["volume"] == 1_848
