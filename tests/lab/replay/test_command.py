import asyncio
import json

import pytest

from lab.replay.follower import Follower
from lab.replay.recording import find_recording
from protocol.errors import TickyardError
from tests.lab.replay import futures
from tests.lab.replay.replaying import DATA, needs_samples
from tests.live import ONE_MARKET, eventually, order, tickyard

AAPL = f"{DATA}/lobster/AAPL_2012-06-21_34200000_37800000"
HOUR = [f"{AAPL}_message_50.csv", "--book", f"{AAPL}_orderbook_50.head.csv"]
HOUR += ["--verify", f"{AAPL}_orderbook_50.top1.csv", "--json"]

# A made-up record: each message beside the best ask and bid after it.
RECORD = [
    ("1.0,1,11,10,1000000,1", "1010000,50,1000000,30"),  # Joins 20 that were there unseen.
    ("1.1,1,12,5,1000000,1", "1010000,50,1000000,35"),
    ("1.2,4,7,20,1000000,1", "1010000,50,1000000,15"),  # The unseen order trades.
    ("1.3,4,12,2,1000000,1", "1010000,50,1000000,13"),  # Out of turn: 11 is ahead.
    ("1.4,5,0,9,1005050,-1", "1010000,50,1000000,13"),
    ("1.5,2,11,4,1000000,1", "1010000,50,1000000,9"),
    ("1.6,4,11,6,1000000,1", "1010000,50,1000000,3"),
    ("1.7,3,8,1,900000,1", "1010000,50,1000000,3"),  # Never seen.
    ("1.8,7,0,0,-1,-1", "1010000,50,1000000,3"),
    ("1.9,1,13,4,1010000,1", "9999999999,0,1010000,4"),  # So the ask had left unseen.
    ("2.0,3,13,4,1010000,1", "9999999999,0,1000000,77"),  # A row that we get wrong.
]


@pytest.fixture
def files(tmp_path):
    for column, name in enumerate(("messages.csv", "book.csv")):
        (tmp_path / name).write_text("".join(f"{row[column]}\n" for row in RECORD))
    return [tmp_path / "messages.csv", "--book", tmp_path / "book.csv", "--json"]


def test_the_record_is_followed_and_each_difference_counted(files):
    result = json.loads(tickyard("replay", *files, "--no-repair").stdout)
    expected = {"rows": 11, "rows_matching": 10, "trades": 3, "volume": 28, "bids": [["100.00", 3]]}
    expected |= {"recorded_volume": 37, "hidden_volume": 9}
    expected |= {"executions_out_of_turn": 1, "unknown_orders": 1, "stale_orders_removed": 1}
    assert {name: result[name] for name in expected} == expected
    repaired = json.loads(tickyard("replay", *files).stdout)
    assert (repaired["bids"], repaired["repairs"], result["repairs"]) == ([["100.00", 77]], 1, 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("1,1,1,5,100,1\n2,1,2,5", "line 2: not a LOBSTER message .* may be truncated"),
        ("2,1,1,5,100,1\n1,1,2,5,100,1", "line 2: the time runs backwards"),
        ("1,9,1,5,100,1", "unknown message type 9"),
        ("n/a,1,1,5,100,1\n2,1,2,5,100,1\n", "line 1: not a LOBSTER"),
        ("nan,1,1,5,100,1", "line 1"),
        ("1,1,1,0,100,1", "out of range"),
        ("1,1,1,5,100,1\n" + "2,1,2,5,100,1 " * 10_000, "line 2: it has over 100,000 characters"),
        ("1 " * 100_000, "line 1: it has over 100,000 characters. Tickyard reads LOBSTER's"),
        ("date,open,high,low,close\n2024-01-02,1,2,1,2\n", "Tickyard reads LOBSTER's .* mbo"),
        ('{"ts_recv":"1","hd":{"ts_event":"1"},"order_id":"5"}\n', "Tickyard reads LOBSTER's"),
        ("PAR1\x15\x04\x15\x00", "binary table; save it as CSV. Tickyard reads LOBSTER's"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_damaged_file_names_the_line(tmp_path, text, words):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(TickyardError, match=words):
        list(Follower(find_recording(tmp_path / "bad.csv")).run())


async def over_the_wire(live, arguments):
    access = ("--url", live.url, "--api-key", "alice-key")
    return await asyncio.to_thread(tickyard, "replay", *arguments, *access)


async def test_a_market_that_is_not_empty_is_sent_nothing(live, files):
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 1, "100"))
    assert "needs an empty cda market" in (await over_the_wire(live, files)).stderr
    assert (await live.get("/v1/account"))["seq"] == 0


async def test_an_exchange_that_ends_elsewhere_fails_the_replay(live, files):
    await live.set_latency("alice", feed="300ms")
    replay = asyncio.create_task(over_the_wire(live, files))
    subscribers = live.exchange.feed.directory.find("ACME", None).topics["book"].subscribers
    await eventually(lambda: subscribers)
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 1, "100"))
    done = await replay
    result = json.loads(done.stdout)
    assert (done.returncode, result["same_book"]) == (1, False)
    assert result["reports_differing"] > 0


async def test_a_record_with_a_finer_tick_than_the_market_is_sent_nothing(live, tmp_path):
    path = futures.write(
        tmp_path / "notes.csv", [(0, "A", "B", 110, 1, 1), (1, "M", "B", 110.015625, 1, 1)]
    )
    assert "--set tick=0.015625" in (await over_the_wire(live, [path])).stderr
    assert (await live.get("/v1/account"))["seq"] == 0


@needs_samples
async def test_an_hour_of_aapl_in_process_and_over_the_wire(start):
    local = json.loads(tickyard("replay", *HOUR).stdout)
    assert local["rows"] == local["rows_checked"] == 91_997
    assert local["rows_matching"] >= 0.995 * local["rows"]
    live = await start(ONE_MARKET.replace('"alice-key"', '"alice-key"\nunlimited = true'))
    wire = json.loads((await over_the_wire(live, HOUR)).stdout)
    assert (wire["same_book"], wire["reports_differing"]) == (True, 0)
    assert await live.levels() == (local["bids"], local["asks"])


@needs_samples
def test_a_day_of_amzn_from_its_zip():
    (archive,) = DATA.glob("lobster/*AMZN*.zip")
    result = json.loads(tickyard("replay", archive, "--json").stdout)
    assert result["rows"] == result["rows_checked"] == 155_935
    assert (result["rows_matching"], result["books_matching"]) == (155_935, 143_884)
    assert result["volume"] == 613_248 == result["recorded_volume"] - result["hidden_volume"]


@needs_samples
def test_every_ten_level_book_of_arl():
    (orders,) = DATA.glob("databento/ARL*mbo*")
    result = json.loads(tickyard("replay", orders, "--json").stdout)
    assert result["rows_checked"] == result["books_matching"] == 3_928
