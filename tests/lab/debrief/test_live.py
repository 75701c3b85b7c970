"""`tickyard debrief` and `explain`, on the store of a live exchange."""

import asyncio
import csv
import shutil
from contextlib import AsyncExitStack
from decimal import Decimal

import msgspec
import pytest

from lab.chaos.rig import open_rig
from lab.debrief.races import races
from lab.debrief.store import History
from protocol.api.profit import profits_by_symbol
from protocol.api.trading import Account
from tests.fix import Fix
from tests.gateway.binance.conftest import BTC, SPOT, equipped, limit
from tests.live import ONE_MARKET, Live, order, start_exchange, tickyard
from tests.stores.test_released import STORES
from tickyard.server.store import watermark_of


async def told(*words):
    done = await asyncio.to_thread(tickyard, *words)
    return " ".join((done.stdout + done.stderr).split())


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


async def lose_a_race(live):
    """Alice's cancel is on its slow way when Bob hits her bid, and then the price falls."""
    alice, bob = await live.trader(), await live.trader("bob")
    await bob.ask(order("under", "buy", 7, "99"))
    await alice.ask(order("queued", "buy", 2, "99"))
    await alice.ask(order("x", "buy", 3, "100"))
    await live.set_latency("alice", order="1s", report="1s")
    await alice.send({"type": "cancel", "id": "x"})
    await bob.ask(order("hit", "sell", 3, "100"))
    await alice.until("rejected")
    await live.set_latency("alice")
    await alice.send(order("out", "sell", 1, "99", self_trade="cancel_incoming"))
    await alice.until("fill")
    assert (await live.get("/v1/account"))["profit"] == "-3.00"


async def assert_debriefed(store, out):
    printed = await told("debrief", "--account", "alice", "--out", out, *store)
    assert "bob beat its cancel" in printed
    (debrief,) = table(out / "debrief.csv")
    assert (float(debrief["profit"]), debrief["races_lost"]) == (-3, "1")
    orders = {row["id"]: row for row in table(out / "orders.csv")}
    assert (orders["queued"]["ahead"], orders["queued"]["ahead_at_end"]) == ("7", "6")
    story = await told("explain", "x", *store)
    assert "bought 3 from bob at 100.00" in story
    assert story.endswith("after the order that hit it.")


async def test_a_running_store_a_stopped_one_and_an_accounts_own_key(tmp_path):
    store = ["--data-dir", tmp_path / "data"]
    async with start_exchange(tmp_path) as live:
        await lose_a_race(live)
        await assert_debriefed(store, tmp_path / "running")
    await assert_debriefed(store, tmp_path / "stopped")
    async with start_exchange(tmp_path) as live:
        key = ["--url", live.url, "--api-key", "alice-key"]
        printed = await told("debrief", *key, "--out", tmp_path / "own")
        story = await told("explain", "x", *key)
        assert "Only the operator's store" in await told("explain", "hit", *key)
    assert "bought 3 at 100.00" in story
    assert float(table(tmp_path / "own/debrief.csv")[0]["profit"]) == -3
    written = "".join(path.read_text() for path in (tmp_path / "own").glob("*.csv"))
    assert "bob" not in printed + story + written
    assert "choose with --account: alice, bob" in await told("debrief", *store)
    assert "alice" in await told("debrief", "--account", "alcie", *store)


@pytest.mark.parametrize(("price", "lost"), [("101", ["amend"]), ("99", [])])
async def test_an_order_from_before_the_span_loses_a_race_only_by_retreating(
    live, tmp_path, price, lost
):
    alice, bob = await live.trader(), await live.trader("bob")
    placed = await alice.ask(order("x", "sell", 3, "100"))
    await live.set_latency("alice", order="1s", report="1s")
    await alice.send({"type": "amend", "id": "x", "price": price})
    await bob.ask(order("hit", "buy", 3, "100"))
    await alice.until("rejected")
    history = History(watermark_of(live.redis(), tmp_path / "data", None, "main"))
    await history.open()
    past = await history.past("alice", placed["ts_us"] + 1)
    assert (len(past.fills), [race["request"] for _, race in races(past)]) == (1, lost)


async def test_a_cancel_in_answer_to_a_fill_lost_no_race(live, tmp_path):
    alice, bob = await live.trader(), await live.trader("bob")
    for id in "abcdef":
        await alice.ask(order(id, "sell", 10, "100"))
        await bob.send(order(id, "buy", 3, "100"))
        await alice.until("fill")
        await alice.ask({"type": "cancel", "id": id})
    printed = await told("debrief", "--account", "alice", "--data-dir", tmp_path / "data")
    assert "bob 18" in printed
    assert "races lost" not in printed


async def test_orders_of_one_frame_each_meet_the_book_that_the_last_one_left(live, tmp_path):
    alice, bob = await live.trader(), await live.trader("bob")
    for id, side, price in [("b", "buy", "99"), ("s1", "sell", "101"), ("s2", "sell", "103")]:
        await bob.ask(order(id, side, 1, price))
    await alice.send([order("x", "buy", 1), order("y", "buy", 1)])
    await alice.take(4)
    await told("debrief", "--account", "alice", "--out", tmp_path, "--data-dir", tmp_path / "data")
    assert [float(row["mid"]) for row in table(tmp_path / "fills.csv")] == [100, 101]


async def test_separate_services(tmp_path):
    async with open_rig(tmp_path, ONE_MARKET) as rig, AsyncExitStack() as stack:
        await lose_a_race(Live(rig.url("gateway"), stack))
        store = ["--data-dir", tmp_path, "--redis-url", rig.redis_url]
        await assert_debriefed(store, tmp_path / "out")
        key = ["--url", rig.url("gateway"), "--api-key", "alice-key"]
        assert "profit -3.00" in await told("debrief", *key, "--feed-url", rig.url("feed"))


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
async def test_an_account_that_speaks_binances_api(start, tmp_path, mode):
    spot = equipped(await start(f'{SPOT}auction_fee = "0.1%"\nmode = "{mode}"'))
    reports = await spot.alice.listen()
    placed = await spot.alice.place(limit("BUY", "0.5", "90", newClientOrderId="mine"))
    await spot.bob.place(limit("SELL", "0.5", "90"))
    await reports.reports(2)
    refusal = await spot.alice.refusal("DELETE order", **BTC, origClientOrderId="mine")
    assert refusal[0] == -2011
    store = ["--data-dir", tmp_path / "data"]
    story = await told("explain", "mine", *store)
    assert "bought 50 from bob at 90.00" in story
    assert "Its cancel arrived" in story
    assert await told("explain", placed["orderId"], *store) == story
    await told("debrief", "--account", "alice", "--out", tmp_path / "out", *store)
    (debrief,) = table(tmp_path / "out/debrief.csv")
    account = await spot.get("/v1/account")
    assert float(debrief["profit"]) == pytest.approx(float(account["profit"]))
    assert float(debrief["fees"]) > 0


async def test_an_account_that_speaks_fix(start, tmp_path):
    live, store = await start(fix_port=0), ["--data-dir", tmp_path / "data"]
    await (fix := Fix(live.stack, (await live.get("/v1/fix"))["port"])).log_on()
    bob = await live.trader("bob")
    await bob.ask(order("under", "buy", 7, "99"))
    fix.order("other", "buy", 1, 98)
    fix.order("first", "buy", 5, 100)
    fix.replace("second", "first", "buy", 3, 100)
    fix.cancel("other", "second")  # It is refused, and so takes no name from the other order.
    replaced = await fix.expect("150=0", "150=0", "150=5")
    await fix.expect("35=9|102=6")
    await live.set_latency("alice", order="1s", report="1s")
    fix.cancel("third", "second")
    await bob.ask(order("hit", "sell", 3, "100"))
    await fix.expect("150=F", "35=9|102=0")
    story = await told("explain", "first", *store)
    assert "bought 3 from bob at 100.00" in story
    assert story.endswith("after the order that hit it.")
    for name in ("second", "third", replaced[37]):
        assert await told("explain", name, *store) == story
    assert "Order other of alice" in await told("explain", "other", *store)
    assert "has no order" in await told("explain", "1", "--account", "bob", *store)
    assert "bob beat its cancel" in await told("debrief", "--account", "alice", *store)


@pytest.mark.parametrize("released", STORES, ids=lambda path: path.name)
async def test_a_released_store(tmp_path, released):
    store = shutil.copytree(released, tmp_path / "store")
    async with start_exchange(store, (store / "scenario.toml").read_text()) as live:
        accounts = await live.get("/v1/admin/accounts", "admin")
        traded = [each for each in accounts if each["positions"] and ":" not in each["name"]]
        assert len(traded) > 1
        values = {
            m["symbol"]: m["value"] and Decimal(m["value"]) for m in await live.get("/v1/markets")
        }
        for account in traded:
            words = ["--account", account["name"], "--out", out := store / account["name"]]
            await told("debrief", "--data-dir", store / "data", *words)
            profit = float(table(out / "debrief.csv")[0]["profit"])
            by_symbol = profits_by_symbol(msgspec.convert(account, Account), values)
            assert profit == pytest.approx(float(sum(by_symbol.values())))


async def test_a_value_that_the_scenario_has_lost_no_longer_counts(tmp_path):
    words = ["debrief", "--account", "alice", "--data-dir", tmp_path / "data"]
    valued = ONE_MARKET + '[[value]]\nstart = "107"\nevery = "never"'
    async with start_exchange(tmp_path, valued) as live:
        await live.ok("POST", "/v1/orders", "bob", json=order("a", "sell", 1, "100"))
        await live.ok("POST", "/v1/orders", json=order("a", "buy", 1))
    assert "profit 7.00" in await told(*words)
    async with start_exchange(tmp_path):
        pass
    assert "profit 0.00" in await told(*words)
