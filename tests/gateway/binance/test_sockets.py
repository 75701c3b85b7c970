"""The WebSocket API, listen keys and separate services."""

import json
from contextlib import AsyncExitStack

import pytest
from websockets.exceptions import InvalidStatus

from lab.chaos.rig import open_rig
from tests.gateway.binance.conftest import BTC, SPOT, equipped, limit, market, now_ms
from tests.live import Live, eventually, pick

BUY = limit("BUY", "0.1", "90")


async def test_a_session_logs_on_subscribes_and_logs_out(spot):
    api = await spot.frames("/ws-api/v3")

    async def code(method, params=None):
        answer = await api.ask(method, params)
        return answer["status"], answer["error"]["code"]

    stamp = {"timestamp": now_ms(), "recvWindow": 60_000}
    assert await code("userDataStream.subscribe") == (400, -1193)
    assert await code("order.place", BUY | stamp) == (400, -1102)
    assert await code("session.logon", spot.alice.signed() | {"signature": "0"}) == (400, -1022)
    assert await code("order.place", BUY | stamp) == (400, -1102)
    assert (await api.ask("session.logon", spot.alice.signed()))["result"]["apiKey"] == "alice-key"
    assert (await api.ask("userDataStream.subscribe"))["result"] == {"subscriptionId": 0}
    assert await code("userDataStream.subscribe") == (400, -2035)
    await api.ask("userDataStream.subscribe.signature", spot.bob.signed())
    placed = await api.ask("order.place", limit("BUY", 0.1, 90) | stamp)
    assert [each["count"] for each in placed["rateLimits"][:2]] == [1, 1]
    quiet = spot.bob.signed(**market("SELL", quantity="0.1"), returnRateLimits="false")
    assert "rateLimits" not in await api.ask("v3/order.place", quiet | {"returnRateLimits": False})
    assert sorted(await api.reports(4, "SX")) == [
        (s, x) for s in ("BUY", "SELL") for x in ("FILLED", "NEW")
    ]

    assert (await api.ask("session.logout"))["result"]["apiKey"] is None
    await api.event("eventStreamTerminated")
    assert (await api.ask("session.subscriptions"))["result"] == [{"subscriptionId": 1}]
    assert await code("userDataStream.unsubscribe", {"subscriptionId": 0}) == (400, -2036)
    assert await code("orderList.place.oco") == (400, -1020)
    await api.ask("userDataStream.unsubscribe")
    await api.socket.send("{")
    while "error" not in (answer := await api.receive()):
        pass
    assert (answer["id"], answer["error"]["code"]) == (None, -1135)


async def test_requests_keep_their_order(spot):
    api = await spot.frames("/ws-api/v3")
    await spot.set_latency("alice", order="1ms..20ms")
    for id in range(40):
        method, params = "order.place", BUY | {"newClientOrderId": "one"}
        if id % 2:
            method, params = "order.cancel", BTC | {"origClientOrderId": "one"}
        await api.socket.send(
            json.dumps({"id": id, "method": method, "params": spot.alice.signed(**params)})
        )
    assert [pick(await api.receive(), "id", "status") for _ in range(40)] == [
        (id, 200) for id in range(40)
    ]


async def test_changes_of_the_session_are_not_overtaken(spot):
    api = await spot.frames("/ws-api/v3")
    await spot.set_latency("alice", order="30ms")
    steps = [
        "session.logon",
        "userDataStream.subscribe",
        "userDataStream.unsubscribe",
        "session.logout",
    ]
    for method in steps:
        params = spot.alice.signed() if method == "session.logon" else {}
        await api.socket.send(json.dumps({"id": method, "method": method, "params": params}))
    answers = [each for each in [await api.receive() for _ in range(5)] if "id" in each]
    assert [pick(each, "id", "status") for each in answers] == [(each, 200) for each in steps]
    await api.ask("order.place", spot.alice.signed(**BUY))
    status = (await api.ask("session.status"))["result"]
    assert (pick(status, "apiKey", "userDataStream"), api.events) == ((None, False), [])


async def test_listen_keys(open_spot):
    spot = await open_spot(SPOT + "[limits]\nconnections_per_account = 2\n")

    async def call(verb, name="alice", **params):
        headers = {"X-MBX-APIKEY": f"{name}-key"}
        return (
            await spot.http.request(verb, "/api/v3/userDataStream", params=params, headers=headers)
        ).json()

    key = await call("POST")
    assert (await call("PUT", **key), (await call("PUT", "bob", **key))["code"]) == ({}, -1125)
    raw = await spot.frames(f"/ws/{key['listenKey']}")
    wrapped = await spot.frames(f"/stream?streams={key['listenKey']}")
    with pytest.raises(InvalidStatus, match="429"):
        await spot.frames(f"/ws/{key['listenKey']}")
    public = await spot.frames("/ws/!miniTicker@arr@1000ms")
    await spot.ok(
        "PUT", "/v1/admin/latency", "admin", json={"public_feed": {"disconnect_every": "100ms"}}
    )
    await public.socket.wait_closed()
    await spot.alice.place(BUY)
    assert await wrapped.event() == {"stream": key["listenKey"], "data": await raw.event()}
    assert await call("DELETE", **key) == {}
    await raw.socket.wait_closed()
    assert (await call("PUT", **key))["code"] == -1125
    await eventually(lambda: not spot.exchange.gateway.trader("alice").sessions)


async def test_with_the_services_apart_and_through_a_failover(tmp_path):
    async with open_rig(tmp_path, SPOT) as rig, AsyncExitStack() as stack:
        spot = equipped(Live(rig.url("gateway"), stack))
        stream, trades = await spot.alice.listen(), await spot.frames("/ws/btcusdt@trade")
        made = await spot.alice.place(limit("BUY", "0.2", "90", newClientOrderId="a"))
        (await rig.leader()).kill()

        async def is_back():
            return (await spot.alice.call("GET account")).status_code == 200

        await eventually(is_back)
        assert (await spot.bob.place(market("SELL", quoteOrderQty="9")))["status"] == "FILLED"
        assert (await trades.event())["q"] == "0.10000000"
        assert (await spot.public("depth", **BTC))["bids"] == [["90.00000000", "0.10000000"]]
        assert [each["orderId"] for each in await spot.alice.ok("GET myTrades", **BTC)] == [
            made["orderId"]
        ]
        assert (await spot.alice.ok("DELETE order", **BTC, orderId=made["orderId"]))[
            "status"
        ] == "CANCELED"
        assert await stream.reports(3, "x") == [("NEW",), ("TRADE",), ("CANCELED",)]
        await stream.event("outboundAccountPosition")

        for name in ("engine-a", "engine-b"):
            rig.services[name].kill()
        answers = [await spot.alice.call("POST order", **BUY) for _ in range(2)]
        assert [(each.status_code, each.json()["code"]) for each in answers] == [
            (504, -1007),
            (503, -1001),
        ]
