"""Two histories that differ only in bob's hidden orders and a hidden value look alike to others.

Each is played on a real exchange whose clock the test moves, so even time stamps must agree.
"""

from random import Random
from typing import get_args

import pytest

from protocol.api.marketdata import Channel
from protocol.live.clock import Clock
from tests.live import ONE_MARKET, order, start_exchange

MARKETS = {
    "fba": 'mode = "fba"\ninterval = "10s"',
    "dark ama": 'mode = "ama"\ntransparency = "price"\ncall = "7s"\nlimit = "20s"',
}
OTHERS = """
base = "ACME"

[room]
hide_value = true

[[value]]
start = "{start}"
every = "10000d"
jump = "500"
history = "1h"

[[account]]
name = "carol"
api_key = "carol-key"
"""
BINANCE = ("klines?interval=1m&", "ticker/24hr?", "ticker/price?", "avgPrice?")
START_US, STEP_US, STEPS = 10**15, 3_000_000, 16


def open_flow(seed):
    """What alice and carol do at each step. Half of the steps are quiet."""
    random = Random(seed)
    for step in range(STEPS):
        yield [
            (
                who,
                order(
                    f"{step}-{number}",
                    "buy" if who == "alice" else "sell",
                    random.randint(1, 5),
                    str(random.randint(99, 100)),  # So that levels are shared out, with odd lots.
                ),
            )
            for who in ("alice", "carol")
            for number in range(3)
            if step % 8 < 4
        ]


def hidden_flow(mode, random, step):
    """Orders that the rules hide for good: withdrawn before the clear, or far from the price."""
    for number in range(random.choice([0, 1, 3])):
        id, side = f"{step}-{number}", random.choice(["buy", "sell"])
        if mode == "fba":
            yield order(id, side, 5, str(random.randint(90, 110)))
            yield {"type": "amend", "id": id, "qty": 9}
        else:
            yield order(id, side, 5, "1" if side == "buy" else "900")
        if mode == "fba" or random.random() < 0.5:
            yield {"type": "cancel", "id": id}
        yield {"type": "cancel", "id": "never placed"}


async def upto(socket, request, kind):
    await socket.send(request)
    messages = [await socket.next()]
    while kind not in (messages[-1]["type"], messages[-1].get("code")):
        messages.append(await socket.next())
    return messages


async def subscribe_to_all(socket):
    channels = [name for name in get_args(Channel) if name != "topic"]  # Only bots write there.
    requests = [{"type": "subscribe", "channel": name, "symbol": "ACME"} for name in channels]
    requests[channels.index("candles")] |= {"interval": "1d"}
    return await upto(socket, [*requests, {"type": "end"}], "unknown_type")


async def seen(folder, mode, seed, hidden_seed, clock):
    scenario = ONE_MARKET + MARKETS[mode] + OTHERS.format(start=hidden_seed + 37)
    folder.mkdir()
    views, random, steps = [], Random(hidden_seed), enumerate(open_flow(seed))
    for part in range(2):  # With a restart in between.
        clock["now_us"] = START_US + part * STEPS // 2 * STEP_US
        async with start_exchange(folder, scenario) as live:
            routes = (await live.get("/openapi.json"))["paths"]
            paths = [path for path in routes if "get" in routes[path]]
            paths = [path.format(symbol="ACME", name="bob", id="0-0", number=1) for path in paths]
            paths += [f"/api/v3/{path}symbol=ACME" for path in BINANCE]
            traders = {
                name: await live.trader(name, session=name) for name in ("alice", "bob", "carol")
            }
            watcher = await live.socket("/v1/feed")
            views += [traders["carol"].welcome, await subscribe_to_all(watcher)]
            for _, (step, requests) in zip(range(STEPS // 2), steps, strict=False):
                clock["now_us"] = START_US + step * STEP_US + 1_000
                for who, request in requests:
                    views.append(await upto(traders[who], [request, {"type": "ping"}], "pong"))
                clock["now_us"] += random.randint(1, 9_000)
                await upto(
                    traders["bob"], [*hidden_flow(mode, random, step), {"type": "ping"}], "pong"
                )
                clock["now_us"] = START_US + step * STEP_US + 20_000
                views.append(await upto(traders["carol"], {"type": "ping"}, "pong"))
                views.append(await subscribe_to_all(watcher))
                for path in paths if step % 4 == 3 else ():
                    views += [
                        (path, (await live.call("GET", path, who)).text) for who in (None, "carol")
                    ]
            assert "tickyard_commands_total" in (await live.call("GET", "/metrics", "admin")).text
            bobs_seq = (await live.get("/v1/account", "bob"))["seq"]
    return views, bobs_seq


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("mode", MARKETS)
async def test_hidden_orders_and_a_hidden_value_leave_no_trace(tmp_path, monkeypatch, mode, seed):
    clock = {}
    monkeypatch.setattr(Clock, "now_us", lambda _: clock["now_us"])
    one, one_seq = await seen(tmp_path / "one", mode, seed, seed, clock)
    other, other_seq = await seen(tmp_path / "other", mode, seed, seed + 100, clock)
    assert one_seq != other_seq
    assert "'fill'" in str(one)
    assert '"made_up":true' in str(one)
    for ours, theirs in zip(one, other, strict=True):
        assert ours == theirs
