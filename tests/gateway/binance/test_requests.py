"""Signatures, parameters, limits and what is not offered."""

import random
import re

import pytest
from websockets.exceptions import InvalidStatus

from gateway.binance import history, trading, wallet
from protocol.binance import limits
from tests.gateway.binance.conftest import BTC, SPOT, Signer, limit, market, now_ms, sign
from tests.live import ONE_MARKET
from tests.tickyard.test_docs import PAGES

BUY = limit("BUY", "0.1", "90")


async def test_the_signatures_of_the_specifications_examples(open_spot, monkeypatch):
    secret = "NhqPtmdSJYdKjVHjA7PZj4Mge3R5YNiP1e3UZjInClVN65XAbvqqM6A7H5fATj0j"
    spot = await open_spot(
        SPOT.replace("alice-secret", secret).replace("BTCUSDT", "LTCBTC").replace('"5"', '"0"')
    )
    monkeypatch.setattr("gateway.binance.signing.wall_us", lambda: 1499827319559_000)
    head = "symbol=LTCBTC&side=BUY&type=LIMIT&timeInForce=GTC"
    tail = "quantity=1&price=0.1&recvWindow=5000&timestamp=1499827319559&signature="
    whole = "c8db56825ae71d6d79447849e617115f4a920fa2acdcab2b053c4b2838bd6b71"
    mixed = "0fd168b8ddb4876a0358a8d14d0c9f3da0e9b20c5d52b2a00fcf7d1c602f9a77"
    for query, body, status in [
        ("", f"{head}&{tail}{whole}", 200),
        (f"{head}&{tail}{whole.upper()}", "", 200),
        (head, tail + mixed, 200),
        (head, tail + whole, 400),
    ]:
        headers = {"X-MBX-APIKEY": "alice-key"}
        response = await spot.http.post(f"/api/v3/order?{query}", content=body, headers=headers)
        assert response.status_code == status, response.text


async def test_who_is_let_in(spot):
    async def code(key=None, secret=None, **params):
        return (await Signer(spot, "alice", key, secret).refusal("GET account", **params))[0]

    assert (await spot.http.get("/api/v3/account")).json()["code"] == -2014
    assert [await code("wrong"), await code("admin-key"), await code(secret="bob-secret")] == [
        -2015,
        -2015,
        -1022,
    ]
    assert await code(timestamp=now_ms() - 6_000, recvWindow=None) == -1021
    assert await code(timestamp=now_ms() + 600_000) == -1021
    assert [await code(timestamp=None), await code(recvWindow=60_001)] == [-1102, -1102]
    await spot.alice.ok("GET account", timestamp=now_ms() * 1000, recvWindow="59999.5")
    url = f"/api/v3/account?timestamp={now_ms()}&signature={'Ab' * 43}%3D%3D"
    assert "Ed25519" in (await spot.http.get(url, headers={"X-MBX-APIKEY": "bob-key"})).text

    made = await spot.alice.place(BUY)
    body = f"symbol=BTCUSDT&orderId={made['orderId']}&timestamp={now_ms()}&recvWindow=60000"
    for name, status in (("bob", 400), ("alice", 200)):
        signed = f"signature={sign(body, f'{name}-secret')}&{body}"
        headers = {"X-MBX-APIKEY": f"{name}-key"}
        response = await spot.http.request(
            "DELETE", "/api/v3/order", content=signed, headers=headers
        )
        assert response.status_code == status


async def test_each_refusal_has_binances_code_and_text(spot):
    await spot.bob.place(limit("SELL", "1", "100"))
    await spot.alice.place(market("BUY", quantity="0.1"))
    await spot.alice.place(BUY | {"newClientOrderId": "open"})
    no_funds = "Account has insufficient balance for requested action."
    stop = {"type": "STOP_LOSS_LIMIT", "stopPrice": "99"}
    for changes, code, text in [
        ({"symbol": "btcusdt"}, -1121, "Invalid symbol."),
        ({"side": "buy"}, -1117, "Invalid side."),
        ({"type": "OCO"}, -1116, "Invalid orderType."),
        ({"timeInForce": "GTD"}, -1115, "Invalid timeInForce."),
        ({"price": None}, -1102, "Mandatory parameter 'price' was not sent"),
        ({"type": "MARKET"}, -1106, "Parameter 'timeInForce' sent when not required."),
        ({"quantity": "1e-1"}, -1100, "Illegal characters found in parameter 'quantity'"),
        ({"newClientOrderId": "a~1"}, -1100, "Illegal characters"),
        ({"quantity": "0.100000001"}, -1111, "Parameter 'quantity' has too much precision."),
        ({"quantity": "0.105"}, -1013, "Filter failure: LOT_SIZE"),
        ({"quantity": "9" * 20}, -1013, "Filter failure: LOT_SIZE"),
        ({"quantity": "0"}, -1013, "Invalid quantity."),
        ({"price": "90.001"}, -1013, "Filter failure: PRICE_FILTER"),
        ({"quantity": "0.01"}, -1013, "Filter failure: NOTIONAL"),
        ({"prize": "1"}, -1104, "Not all sent parameters were read; read '9' parameter(s)"),
        ({"icebergQty": "0.05"}, -2010, "Iceberg orders are not supported for this symbol."),
        ({"selfTradePreventionMode": "DECREMENT"}, -1013, "This symbol does not allow"),
        ({"quantity": "2000"}, -2010, no_funds),
        ({"side": "SELL", "quantity": "11"}, -2010, no_funds),
        ({"newClientOrderId": "open"}, -2010, "Duplicate order sent."),
        (stop, -2010, "Order would trigger immediately."),
        (
            {"type": "LIMIT_MAKER", "timeInForce": None, "price": "100"},
            -2010,
            "Order would immediately match and take.",
        ),
    ]:
        refusal = await spot.alice.refusal("POST order", **BUY | changes)
        assert (refusal[0], refusal[1][: len(text)]) == (code, text)
    assert await spot.alice.ok("POST order/test", **BUY) == {}
    assert len(await spot.get("/v1/orders")) == 1


async def test_what_is_not_offered_says_so(spot):
    for route, words in [
        ("POST /fapi/v1/order", "futures"),
        ("POST /sapi/v1/margin/order", "margin"),
        ("POST orderList/oco", "OCO"),
        ("PUT order/amend/keepPriority", "PUT /api/v3/order/amend/keepPriority"),
    ]:
        code, text = await spot.alice.refusal(route)
        assert (code, f"does not offer {words}" in text) == (-1020, True)
    for headers, code in [
        ({"Accept": "application/sbe", "X-MBX-SBE": "3:1"}, -1155),
        ({"X-MBX-TIME-UNIT": "MICROSECOND"}, -1020),
        ({"Host": "elsewhere.test"}, -1002),
    ]:
        assert (await spot.http.get("/api/v3/time", headers=headers)).json()["code"] == code
    for path in ("/ws-api/v3?responseFormat=sbe", "/ws/btcusdt@markPrice", "/ws-fapi/v1"):
        with pytest.raises(InvalidStatus) as raised:
            await spot.frames(path)
        assert b'"msg"' in raised.value.response.body


async def test_limits_are_counted_for_each_caller_and_start_afresh(open_spot, monkeypatch):
    spot = await open_spot(SPOT + "[limits]\nrequest_weight = 50\norder_count = 2\n")
    clock = [6_000 * 10**6]
    monkeypatch.setattr(limits, "wall_us", lambda: clock[0])
    for count in "12":
        headers = (await spot.alice.call("POST order", **BUY)).headers
        names = ("used-weight-1m", "order-count-10s", "order-count-1d")
        assert [headers[f"x-mbx-{name}"] for name in names] == [count] * 3
    clock[0] += 3_500_000
    third = await spot.alice.call("POST order", **BUY)
    assert (third.status_code, third.json()["code"], third.headers["retry-after"]) == (
        429,
        -1015,
        "7",
    )
    await spot.bob.place(BUY)
    heavy = [await spot.alice.call("GET account") for _ in range(3)]
    assert [each.status_code for each in heavy] == [200, 200, 429]
    assert (heavy[-1].json()["code"], heavy[-1].headers["retry-after"]) == (-1003, "57")
    assert (await spot.public("exchangeInfo"))["rateLimits"][0]["limit"] == 50
    clock[0] += 57 * 10**6
    assert (await spot.alice.call("POST order", **BUY)).headers["x-mbx-order-count-1d"] == "3"
    assert [each["count"] for each in await spot.alice.ok("GET rateLimit/order")] == [1, 3]
    assert len(await spot.get("/v1/orders")) == 3


async def test_the_message_rate_holds_here_too(open_spot, monkeypatch):
    spot = await open_spot(SPOT + "[limits]\nmessage_rate = 2\n")
    monkeypatch.setattr(spot.exchange.gateway.trader("alice").throttle, "_room", lambda: 0)
    response = await spot.alice.call("POST order", **BUY)
    assert (response.status_code, response.headers["retry-after"]) == (429, "1")
    assert (await spot.alice.refusal("GET account"))[0] == -1003
    assert await spot.levels("/v1/book/BTCUSDT") == ([], [])


async def test_no_parameters_make_it_fail(spot):
    draw = random.Random(1)
    await spot.bob.place(limit("SELL", "1", "100"))
    await spot.alice.place(market("BUY", quantity="0.1"))
    odd = [
        "",
        "0",
        "1",
        "-1",
        "9" * 18,
        "9" * 19,
        "9" * 20,
        "0." + "1" * 20,
        "é\0",
        "[]",
        '["BTCUSDT"]',
        "true",
    ]
    usual = {
        "POST order": [
            BUY,
            market("BUY", quoteOrderQty="10"),
            BUY | {"type": "STOP_LOSS_LIMIT", "stopPrice": "200"},
        ],
        "DELETE order": [BTC | {"orderId": 1}, BTC | {"origClientOrderId": "a"}],
        "GET order": [BTC | {"orderId": 1}, BTC | {"origClientOrderId": "a"}],
        "GET allOrders": [
            BTC | {"orderId": 1, "limit": 1},
            BTC | {"startTime": 1},
            BTC | {"endTime": 1},
        ],
        "GET myTrades": [
            BTC | {"orderId": 1, "fromId": 1},
            BTC | {"startTime": 1},
            BTC | {"endTime": 1},
        ],
        "aggTrades": [BTC | {"fromId": 1, "limit": 1}, BTC | {"startTime": 1, "endTime": 2}],
        "klines": [
            BTC | {"interval": each, bound: 1}
            for each in ("1s", "1M")
            for bound in ("startTime", "endTime")
        ],
        "depth": [BTC | {"limit": 1}],
        "ticker/24hr": [{"symbols": "[]"}],
        "exchangeInfo": [{"permissions": "SPOT"}],
    }
    for route, choices in usual.items():
        for params in choices:
            for name in params.keys() - {"symbol", "side", "type", "timeInForce", "interval"}:
                for value in draw.sample(odd, 5):
                    changed = params | {name: value}
                    if " " in route:
                        response = await spot.alice.call(route, **changed)
                    else:
                        response = await spot.http.get(f"/api/v3/{route}", params=changed)
                    assert response.status_code in (200, 400), (route, changed)


async def test_each_method_is_listed(start):
    live, page = await start(ONE_MARKET), PAGES["binance-api"]
    assert (await live.http.get("/api/v3/exchangeInfo")).json()["symbols"] == []
    for method in (*trading.METHODS, *history.METHODS, *wallet.METHODS):
        assert f"`{method.route.replace('/api/v3/', '')}`" in page
    for verb, path in re.findall(r"`(GET|POST|PUT|DELETE) ([\w/]+)`", page):
        response = await live.http.request(verb, f"{'/api/v3/' * (path[0] != '/')}{path}")
        assert "-1020" not in response.text
