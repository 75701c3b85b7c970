"""What callers without a key can and cannot do to everyone else."""

import asyncio
import time

import pytest
from websockets.exceptions import ConnectionClosed

from feed import routes, session, snapshots
from protocol.live.turns import Turns
from tests.live import ONE_MARKET, eventually, order

ORDERS = {"type": "subscribe", "channel": "orders", "symbol": "ACME"}


async def test_a_crowd_without_keys_locks_nobody_out(start):
    live = await start("limits.connections = 8\n" + ONE_MARKET)
    crowd = [await live.watcher("book") for _ in range(12)]
    crowd += [await live.socket("/v1/trade") for _ in range(8)]
    clients = [await live.client(name) for name in ("alice", "bob", "alice")]
    for client in clients:
        await client.buy("ACME", 1, 9)
    assert len(await live.get("/v1/admin/accounts", "admin")) == 2
    await crowd[0].socket.wait_closed()
    for _ in range(12):
        await live.watcher("book")
    assert [(await client.ping()).ts_us > 0 for client in clients] == [True] * 3
    assert [client.welcome.seq for client in clients] == [0] * 3  # None had to log in again.


async def test_an_account_that_holds_every_connection_makes_way(start):
    live = await start("limits.connections = 4\n" + ONE_MARKET)
    hoard = [await live.watcher("book", "alice") for _ in range(4)]
    assert (await live.call("GET", "/v1/account")).json()["code"] == "too_many_connections"
    assert (await (await live.trader("bob")).ask(order("a", "buy", 1, "9")))["type"] == "accepted"
    with pytest.raises(ConnectionClosed):
        await hoard[-1].next()
    assert (await hoard[0].next())["type"] == "update"


@pytest.mark.parametrize(
    ("route", "request_"),
    [("/v1/feed", ORDERS), ("/v1/feed", {"type": "x"}), ("/v1/trade", {"type": "x"})],
)
async def test_an_order_does_not_wait_for_a_frame_of_their_requests(live, route, request_):
    alice, stranger, answers = await live.trader(), await live.socket(route), []

    async def count():
        while True:
            answers.append(await stranger.next())

    counting = asyncio.create_task(count())
    await stranger.send([request_] * 10_000)
    assert (await alice.ask(order("a", "buy", 1, "9")))["type"] == "accepted"
    assert len(answers) < 5_000
    await eventually(lambda: len(answers) >= 10_000)
    counting.cancel()


@pytest.mark.parametrize("who", [None, "bob"])
async def test_orders_go_on_while_a_large_snapshot_is_made_and_none_is_missed(
    live, monkeypatch, tmp_path, who
):
    begun, go_on, in_a_copy = tmp_path / "begun", tmp_path / "go on", snapshots.in_a_copy

    def slowly(encode):
        begun.touch()
        while not go_on.exists():
            time.sleep(0.005)
        return encode()

    for module in (session, routes):
        monkeypatch.setattr(module, "LARGE", 3)
    monkeypatch.setattr(snapshots, "in_a_copy", lambda encode: in_a_copy(lambda: slowly(encode)))
    alice, watcher = await live.client(), await live.client(who, msgpack=True)
    for price in range(1, 6):
        await alice.buy("ACME", 1, price)
    subscribing = asyncio.create_task(watcher.book("ACME"))
    await eventually(begun.exists)
    for price in range(6, 9):
        await alice.buy("ACME", 1, price)
    go_on.touch()
    book = await subscribing
    await alice.buy("ACME", 1, 9)
    await watcher.until(lambda: book.bid == 9)
    snapshot, *updates = [await watcher.receive() for _ in range(5 + bool(who))][bool(who) :]
    assert (len(snapshot.bids), [each.bids[0][0] for each in updates]) == (5, [6, 7, 8, 9])
    assert len((await live.levels())[0]) == 9


async def test_those_who_take_turns_leave_most_of_the_loop_to_others():
    turns, passes, order_of_work = Turns(), [0], []

    async def work(name):
        for _ in range(3):
            await turns.take()
            order_of_work.append((name, passes[0]))
            time.sleep(0.012)  # Longer than any slice.

    workers = asyncio.gather(*map(work, "abc"))
    while not workers.done():
        passes[0] += 1
        await asyncio.sleep(0)
    assert "".join(name for name, _ in order_of_work) == "abc" * 3
    assert len({at for _, at in order_of_work}) == 9
