import json

import msgspec
import pytest
from websockets.exceptions import ConnectionClosed

from gateway import trader
from tests.live import eventually, order, pick


async def test_an_orders_life_in_sequence(live):
    alice, bob = await live.trader(), await live.trader("bob")
    await alice.ask(order("a1", "sell", 10, "100.25"))
    await bob.send(order("b1", "buy", 4, 100.30))
    accepted, taken = await bob.take(2)
    assert pick(accepted, "type", "id", "seq", "price") == ("accepted", "b1", 1, "100.30")
    assert pick(taken, "price", "qty", "left", "liquidity") == ("100.25", 4, 0, "taker")
    await alice.send([{"type": "amend", "id": "a1", "qty": 7}, {"type": "cancel", "id": "a1"}])
    fill, amended, cancelled = await alice.take(3)
    assert pick(fill, "type", "seq", "left", "ts_us") == ("fill", 2, 6, taken["ts_us"])
    assert pick(amended, "type", "seq", "left") == ("amended", 3, 3)
    assert pick(cancelled, "type", "seq", "qty", "reason") == ("cancelled", 4, 3, "requested")


async def test_cancel_all_and_expiry(live):
    alice = await live.trader()
    await alice.send([order("a", "buy", 1, "9"), order("b", "buy", 1, "8", ttl="5ms")])
    assert pick((await alice.take(3))[2], "id", "reason") == ("b", "expired")
    await alice.send([{"type": "cancel_all"}, {"type": "cancel_all", "id": "again"}])
    cancelled, done = await alice.take(2)
    assert pick(cancelled, "id", "reason") == ("a", "cancel_all")
    assert pick(done, "type", "id", "count") == ("cancelled_all", "again", 0)


async def test_an_account_cannot_touch_anothers_order(live):
    await (await live.trader()).ask(order("a", "buy", 1, "9"))
    assert (await (await live.trader("bob")).ask({"type": "cancel", "id": "a"}))[
        "code"
    ] == "unknown_order"
    assert await live.levels() == ([["9.00", 1]], [])


async def test_messagepack(live):
    socket = (await live.socket("/v1/trade", subprotocols=["msgpack"])).socket
    login = {"type": "login", "api_key": "alice-key"}
    await socket.send(msgspec.msgpack.encode([login, order("a", "buy", 1, "9.5")]))
    messages = []
    while len(messages) < 2:
        messages += msgspec.msgpack.decode(await socket.recv())
    assert [message["type"] for message in messages] == ["welcome", "accepted"]
    assert messages[1]["price"] == "9.50"


async def test_orders_in_the_same_frame_as_the_login_are_all_reported(live):
    socket = await live.socket("/v1/trade")
    await socket.send([{"type": "login", "api_key": "alice-key"}, order("a", "buy", 1, "9")])
    welcome, accepted = await socket.take(2)
    assert pick(welcome, "seq", "orders") == (0, [])
    assert pick(accepted, "type", "seq") == ("accepted", 1)


async def test_resuming_brings_exactly_the_missed_reports(live):
    alice = await live.trader()
    await alice.ask(order("a", "sell", 10, "100"))
    await alice.socket.close()
    for number in range(3):
        await live.ok("POST", "/v1/orders", "bob", json=order(str(number), "buy", 1))
    alice = await live.trader(since=2)
    assert pick(alice.welcome, "seq", "reports_gone") == (4, False)
    assert [pick(fill, "seq", "left") for fill in await alice.take(2)] == [(3, 8), (4, 7)]
    assert pick(await alice.ask(order("a", "sell", 10, "100")), "seq", "code") == (
        5,
        "duplicate_id",
    )


@pytest.mark.parametrize(("since", "gone"), [(1, True), (2, False), (99, True)])
async def test_reports_that_are_gone_are_said_to_be(live, monkeypatch, since, gone):
    monkeypatch.setattr(trader, "REMEMBERED_REPORTS", 3)
    for number in range(5):
        await live.ok("POST", "/v1/orders", json=order(str(number), "buy", 1, "9"))
    alice = await live.trader(since=since)
    assert (alice.welcome["reports_gone"], len(alice.welcome["orders"])) == (gone, 5)
    assert (await alice.ask({"type": "cancel", "id": "0"}))["seq"] == (6 if gone else 3)


async def test_orders_outlive_a_connection_unless_it_asks_otherwise(live):
    for name, login in (("alice", {}), ("bob", {"cancel_on_disconnect": True})):
        trader = await live.trader(name, **login)
        await trader.ask(order("a", "buy", 1, "9"))
        await trader.socket.close()

    async def only_one_is_left():
        return await live.levels() == ([["9.00", 1]], [])

    await eventually(only_one_is_left)
    assert len(await live.get("/v1/orders")) == 1


def bad(**changes):
    return json.dumps(order("x", "buy", 1, "100") | changes)


BAD_INPUT = [
    ('{"type": "new",', "error", "malformed", "malformed JSON"),
    (bad(price=float("nan")), "error", "malformed", "NaN"),
    (b"\xff\xfe", "error", "malformed", "malformed JSON"),
    ("[" * 100_000, "error", "malformed", "nested too deeply"),
    ("42", "error", "malformed", "must be an object"),
    ("{}", "error", "malformed", "needs a `type`"),
    (json.dumps([{}] * 10_001), "error", "too_large", "at most 10000"),
    (bad(type="neww"), "error", "unknown_type", "did you mean 'new'"),
    (bad(id=7), "error", "bad_request", "id: expected a string"),
    (bad(id="x" * 65), "error", "bad_request", "id:"),
    ('{"type":"login","api_key":"bob-key"}', "error", "logged_in", "has logged in"),
    (bad(prise="1"), "rejected", "unknown_field", "did you mean 'price'"),
    (bad(symbol="ACNE"), "rejected", "unknown_symbol", "did you mean 'ACME'"),
    (bad(venue="moon"), "rejected", "unknown_venue", "known: main"),
    (bad(side="BUY"), "rejected", "bad_request", "did you mean 'buy'"),
    (bad(price="100.005"), "rejected", "off_tick", "off the tick of 0.01"),
    (bad(price="NaN"), "rejected", "bad_price", "finite"),
    (bad(price="0"), "rejected", "bad_price", "above 0"),
    (bad(price="1e400"), "rejected", "bad_price", "too large"),
    (bad(price="abc"), "rejected", "bad_price", "price"),
    (bad(ttl="soon"), "rejected", "bad_request", "no duration"),
    (bad(qty=10**9), "rejected", "buying_power", "100000000000.00 needed, 999991.00 free"),
    *((bad(qty=qty), "rejected", "bad_qty", "qty") for qty in (0, -1, 1.5, 10**30, "5", True)),
    ('{"type":"cancel","id":"x"}', "rejected", "unknown_order", "'x'"),
    ('{"type":"amend","id":"a"}', "rejected", "bad_request", "price, a qty or both"),
    ('{"type":"amend","id":"a","qty":-1}', "rejected", "bad_qty", "qty"),
    ('{"type":"cancel_all","symbol":"ACNE"}', "error", "unknown_symbol", "'ACME'"),
]


async def test_bad_input_is_named_and_harms_nobody(live, caplog):
    alice, bob, watcher = await live.trader(), await live.trader("bob"), await live.watcher("book")
    await alice.ask(order("a", "buy", 1, "9"))
    await watcher.next()
    before = await live.get("/v1/account")
    for frame, kind, code, words in BAD_INPUT:
        answer = await alice.ask(frame)
        assert pick(answer, "type", "code") == (kind, code), frame[:80]
        assert words in answer["message"]
    assert await live.get("/v1/account") | {"seq": 1} == before
    assert pick(await bob.ask(order("x", "buy", 2, "9")), "type", "seq") == ("accepted", 1)
    assert (await watcher.next())["bids"] == [["9.00", 3]]
    assert not caplog.records


async def test_a_bad_message_leaves_its_neighbours_alone(live):
    alice = await live.trader()
    await alice.send(
        [order("a", "buy", 1, "9"), order("b", "buy", 0), 7, order("c", "buy", 1, "9")]
    )
    kinds = [message["type"] for message in await alice.take(4)]
    assert kinds == ["accepted", "rejected", "error", "accepted"]


@pytest.mark.parametrize("route", ["/v1/trade", "/v1/feed"])
async def test_a_wrong_key_closes_the_socket(live, route):
    socket = await live.socket(route)
    assert (await socket.ask({"type": "login", "api_key": "no"}))["message"] == "wrong API key"
    with pytest.raises(ConnectionClosed):
        await socket.next()


async def test_nothing_is_taken_before_the_login(live):
    socket = await live.socket("/v1/trade")
    assert (await socket.ask(order("a", "buy", 1, "9")))["code"] == "not_logged_in"
    assert await live.levels() == ([], [])
