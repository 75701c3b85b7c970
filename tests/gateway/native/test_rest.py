from urllib.parse import quote

from tests.live import order, pick


async def test_an_orders_life(live):
    listener = await live.trader()
    body = {"symbol": "ACME", "side": "sell", "price": "100", "qty": 10}
    (accepted,) = await live.ok("POST", "/v1/orders", json=body)
    assert await listener.next() == accepted
    bought = await live.ok("POST", "/v1/orders", "bob", json=order("b/1", "buy", 4))
    assert [report["type"] for report in bought] == ["accepted", "fill"]
    path = f"/v1/orders/{accepted['id']}"
    assert (await live.ok("PATCH", path, json={"price": "101"}))[0]["type"] == "amended"
    assert await live.get("/v1/orders") == [await live.get(path)]
    assert pick(await live.get(path), "price", "qty", "left") == ("101.00", 10, 6)
    account = await live.get("/v1/account", "bob")
    assert account["cash"] == "999600.00"
    assert pick(account["positions"][0], "symbol", "qty", "average_price") == ("ACME", 4, "100.00")
    assert pick((await live.get("/v1/markets", None))[0], "ask", "last", "volume") == (
        "101.00",
        "100.00",
        4,
    )
    assert (await live.ok("DELETE", path))[0]["qty"] == 6
    await live.ok("POST", "/v1/orders", json=body)
    assert len(await live.ok("DELETE", "/v1/orders?symbol=ACME")) == 1
    assert await live.levels() == ([], [])


async def test_refusals_have_a_status_and_a_cause(live, caplog):
    good = order("a", "buy", 1, "9")
    await live.ok("POST", "/v1/orders", json=good)
    latency = "/v1/admin/accounts/alice/latency"
    for method, path, who, body, status, words in [
        ("POST", "/v1/orders", None, {"json": good}, 401, "Authorization: Bearer"),
        ("POST", "/v1/orders", "eve", {"json": good}, 401, "wrong API key"),
        ("POST", "/v1/orders", "admin", {"json": good}, 401, "not the admin token"),
        ("POST", "/v1/orders", "alice", {"json": good}, 409, "has been used"),
        ("POST", "/v1/orders", "alice", {"content": "{oops"}, 400, "malformed JSON"),
        ("POST", "/v1/orders", "alice", {"content": b'{"id":"\xff"}'}, 400, "malformed JSON"),
        ("POST", "/v1/orders", "alice", {"json": [good]}, 400, "object"),
        ("POST", "/v1/orders", "alice", {"json": good | {"qty": 0}}, 400, "qty"),
        ("POST", "/v1/orders", "alice", {"json": good | {"type": "cancel"}}, 400, "type"),
        ("POST", "/v1/orders", "alice", {"content": " " * 2**21}, 413, "at most"),
        ("PATCH", "/v1/orders/a", "alice", {"json": {"prise": 1}}, 400, "'price'"),
        ("DELETE", "/v1/orders/a", "bob", {}, 404, "unknown order"),
        ("DELETE", "/v1/orders?symbol=", "alice", {}, 400, "symbol"),
        ("DELETE", "/v1/orders?symbl=B", "alice", {}, 400, "did you mean 'symbol'"),
        ("DELETE", "/v1/orders", "alice", {"json": {"symbol": "B"}}, 400, "no body"),
        ("GET", "/v1/orders/a", "bob", {}, 404, "unknown order"),
        ("GET", "/v1/book/ACNE", None, {}, 404, "did you mean 'ACME'"),
        ("GET", "/v1/book/ACME?depth=x", None, {}, 400, "depth"),
        ("GET", "/v1/book/ACME", "eve", {}, 401, "wrong API key"),
        ("GET", "/v1/nothing", None, {}, 404, "/docs"),
        ("GET", "/v1/admin/accounts", "alice", {}, 403, "admin token"),
        ("PUT", "/v1/admin/values/ACME", "alice", {}, 403, "admin token"),
        ("GET", "/v1/admin/accounts/alic/latency", "admin", {}, 404, "'alice'"),
        ("PUT", latency, "admin", {"json": {"order": "5"}}, 400, "no duration"),
        ("PUT", latency, "admin", {"json": {"order": "samples(x.txt)"}}, 400, "scenario file"),
        ("PUT", latency, "admin", {"json": {"venues": {"moon": {}}}}, 404, "moon"),
    ]:
        response = await live.call(method, path, who, **body)
        assert response.status_code == status, (method, path, response.text)
        assert words in response.json()["message"]
    assert await live.levels() == ([["9.00", 1]], [])
    assert not caplog.records


async def test_openapi_describes_an_order(live):
    place = (await live.get("/openapi.json", None))["paths"]["/v1/orders"]["post"]
    schema = place["requestBody"]["content"]["application/json"]["schema"]
    assert sorted(schema["required"]) == ["qty", "side", "symbol"]
    assert (await live.call("GET", "/docs", None)).status_code == 200


async def test_every_accepted_id_is_reached_by_itself_and_by_nothing_else(live):
    ids = ["a", "a\n", "a\nb", "\n", "a\r", "a ", " a", "a/", "/a", "/", "a/../b", "a?b#c", "%61"]
    ids += ["A", "a\x00", "a\x1b[2J", "\u00e9", "e\u0301", "\ufffd", "a\u2028", "...", "+", "\\"]
    for id in ids:
        await live.ok("POST", "/v1/orders", json=order(id, "buy", 1, "9"))
    for path in ("/v1/orders%0A", "/v1/orders/%FF", "/v1/orders/"):
        assert (await live.call("DELETE", path)).status_code in (400, 404)
    for number, id in enumerate(ids):
        path = f"/v1/orders/{quote(id, safe='')}"
        assert (await live.get(path))["id"] == id
        assert (await live.ok("PATCH", path, json={"qty": 2}))[0]["id"] == id
        await live.ok("DELETE", path)
        assert [each["id"] for each in await live.get("/v1/orders")] == ids[number + 1 :]
    for id in (".", ".."):
        answer = await live.call("POST", "/v1/orders", json=order(id, "buy", 1, "9"))
        assert "no URL can carry" in answer.text
