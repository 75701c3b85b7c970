"""Frames that reach the exchange in one read."""

import json

from websockets.frames import Frame, Opcode

from tests.live import eventually, order


def write_at_once(trader, *messages, close=False):
    texts = [each if isinstance(each, str) else json.dumps(each) for each in messages]
    frames = [Frame(Opcode.TEXT, text.encode()) for text in texts]
    frames += [Frame(Opcode.CLOSE, b"")] * close
    trader.socket.transport.write(b"".join(frame.serialize(mask=True) for frame in frames))


async def test_each_is_answered_in_its_turn(live):
    alice = await live.socket("/v1/trade")
    write_at_once(
        alice,
        order("early", "buy", 1, "9"),
        {"type": "login", "api_key": "alice-key"},
        order("a", "buy", 1, "9"),
        "{",
        "",
        [order("b", "buy", 0, "9"), {"type": "ping"}],
        {"type": "cancel", "id": "a"},
    )
    kinds = ["error", "welcome", "accepted", "error", "error", "rejected", "pong", "cancelled"]
    assert [message["type"] for message in await alice.take(8)] == kinds


async def test_a_long_burst_before_a_close_is_not_lost(live):
    alice = await live.trader()
    write_at_once(alice, *(order(str(n), "buy", 1, "1") for n in range(1_500)), close=True)

    async def all_rest():
        return await live.levels() == ([["1.00", 1_500]], [])

    await eventually(all_rest)


async def test_a_narrow_link_still_carries_them_one_by_one(live):
    await live.set_latency("alice", order={"bandwidth": "10kB/s"})
    alice, orders = await live.trader(), [order(f"{n:02}", "buy", 1, "9") for n in range(20)]
    write_at_once(alice, *orders)
    stamps = [report["ts_us"] for report in await alice.take(20)]
    assert len(set(stamps)) > 1
