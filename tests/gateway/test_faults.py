"""Injected faults, as clients of each protocol meet them."""

import asyncio
import time
from contextlib import AsyncExitStack
from itertools import count

import httpx
import pytest
from websockets.exceptions import ConnectionClosed

import tickyard
from lab.chaos.rig import open_rig
from tests.gateway.binance.conftest import BTC, SPOT, equipped, limit
from tests.live import ONE_MARKET, Live, eventually, order, pick, start_exchange

VALUED = ONE_MARKET + '[[value]]\nevery = "never"\n'
FAULTS = "/v1/admin/accounts/alice/faults"


def with_faults(faults, scenario=ONE_MARKET):
    return scenario.replace('"alice-key"', f'"alice-key"\nfaults = [{faults}]')


def inject(live, kind, **options):
    return live.ok("POST", FAULTS, "admin", json={"kind": kind, **options})


def post(live, id, who="alice", side="buy", price="99"):
    return live.call("POST", "/v1/orders", who, json=order(id, side, 1, price))


async def open_ids(live):
    return [each["id"] for each in await live.get("/v1/orders")]


async def closes(socket):
    """With nothing said first."""
    with pytest.raises(ConnectionClosed) as closed:
        await socket.socket.recv()
    assert closed.value.rcvd.code == 1013


@pytest.fixture
async def spot(start):
    return equipped(await start(SPOT))


async def test_a_lost_answer_and_a_lost_request_look_alike_by_rest(live):
    await inject(live, "lost_answer")
    await inject(live, "lost_request")
    await inject(live, "lost_answer")
    assert (await post(live, "b", "bob")).status_code == 200
    answers = [await post(live, id) for id in "wxyz"]
    assert [each.status_code for each in answers] == [503, 503, 503, 200]
    assert answers[0].json() | {"id": "x"} == answers[1].json()
    assert pick(answers[0].json(), "code", "may_stand", "id") == ("unavailable", True, "w")
    assert await open_ids(live) == ["w", "y", "z"]
    met = {"lost_answer": 2, "lost_request": 1}
    assert await live.get(FAULTS, "admin") == {"waiting": [], "met": met}


async def test_a_held_answer_lets_the_clients_own_timeout_come_first(live):
    await inject(live, "lost_answer", delay="10m")
    with pytest.raises(httpx.TimeoutException):
        await live.call("POST", "/v1/orders", json=order("a", "buy", 1, "99"), timeout=0.5)
    assert await eventually(lambda: open_ids(live)) == ["a"]


@pytest.mark.parametrize(("kind", "stands"), [("lost_answer", ["a"]), ("lost_request", [])])
async def test_by_socket_the_connection_goes_and_resuming_tells_the_truth(live, kind, stands):
    alice = await live.trader()
    await inject(live, kind)
    await alice.send([order("a", "buy", 1, "99"), order("b", "buy", 1, "98")])
    await closes(alice)
    again = await live.trader(since=0)
    assert [each["id"] for each in again.welcome["orders"]] == stands


async def test_our_client_places_each_order_once_whatever_is_lost(start):
    lossy = '{ kind = "lost_answer", chance = 0.2 }, { kind = "lost_request", chance = 0.2 }'
    live = await start(with_faults(lossy))
    alice = await live.client()
    placed = await asyncio.gather(*(alice.buy("ACME", 1, "99") for _ in range(30)))
    assert await open_ids(live) == [each.id for each in placed]
    assert (await live.get(FAULTS, "admin"))["met"].keys() == {"lost_answer", "lost_request"}


async def test_a_chance_follows_the_seed(tmp_path):
    async def struck(seed):
        async with AsyncExitStack() as stack:
            (folder := tmp_path / str(len(list(tmp_path.iterdir())))).mkdir()
            scenario = with_faults('{ kind = "lost_request", chance = 0.3 }')
            scenario = scenario.replace("seed = 1", f"seed = {seed}")
            live = await stack.enter_async_context(start_exchange(folder, scenario))
            return [n for n in range(40) if (await post(live, str(n))).status_code == 503]

    first = await struck(1)
    assert 4 <= len(first) <= 20
    assert await struck(1) == first != await struck(2)


@pytest.mark.parametrize("by_socket", [False, True])
async def test_binance_is_told_that_the_status_is_unknown(spot, by_socket):
    socket = await spot.frames("/ws-api/v3")

    async def place(id):
        terms = limit("BUY", "1", "90", newClientOrderId=id)
        if by_socket:
            answer = await socket.ask("order.place", spot.alice.signed(**terms))
            return answer["status"], answer["error"]["code"]
        answer = await spot.alice.call("POST order", **terms)
        return answer.status_code, answer.json()["code"]

    await inject(spot, "lost_answer")
    await inject(spot, "lost_request")
    await spot.alice.ok("POST order/test", **limit("BUY", "1", "90"))
    assert [await place("a"), await place("b")] == [(504, -1007)] * 2
    assert await open_ids(spot) == ["a"]


async def test_a_fill_overtakes_a_late_answer_in_both_protocols(spot):
    await spot.bob.place(limit("SELL", "5", "100"))
    native, stream = await spot.trader(), await spot.alice.listen()
    await inject(spot, "late_answer", orders=2, delay="10m")
    bid = order("a", "buy", 100, "100", symbol="BTCUSDT")
    # By socket it cannot happen, so the fault waits on.
    assert (await native.ask(bid))["type"] == "accepted"
    calls = [spot.call("POST", "/v1/orders", json=bid | {"id": "b"})]
    calls.append(spot.alice.call("POST order", **limit("BUY", "1", "100")))
    waiting = [asyncio.create_task(call) for call in calls]
    assert await stream.reports(6, "X") == [("NEW",), ("FILLED",)] * 3
    await inject(spot, "late_answer", delay="10ms")
    assert (await spot.alice.place(limit("BUY", "1", "100")))["status"] == "FILLED"
    assert [task.cancel() for task in waiting] == [True, True]


async def test_a_rate_limit_in_every_protocol(spot):
    native, api = await spot.trader(), await spot.frames("/ws-api/v3")
    await inject(spot, "rate_limit", lasts="100s")
    rest, binance = await spot.call("GET", "/v1/account"), await spot.alice.call("GET account")
    assert (rest.json()["code"], binance.json()["code"]) == ("rate_limited", -1003)
    for answer in (rest, binance, await spot.call("GET", "/v1/book/BTCUSDT")):
        assert answer.status_code == 429
        assert 60 < int(answer.headers["retry-after"]) <= 100
    refusal = await native.ask(order("a", "buy", 100, "90", symbol="BTCUSDT"))
    assert pick(refusal, "type", "id", "code") == ("rejected", "a", "rate_limited")
    assert 60 < refusal["retry_after"] <= 100
    error = (await api.ask("account.status", spot.alice.signed()))["error"]
    assert error["data"]["retryAfter"] - error["data"]["serverTime"] > 60_000
    await spot.bob.ok("GET account")
    assert await spot.public("ping") == {}
    await spot.ok("DELETE", FAULTS, "admin")
    assert (await native.ask(order("a", "buy", 100, "90", symbol="BTCUSDT")))["type"] == "accepted"


async def test_waiting_as_told_is_enough(live):
    await inject(live, "rate_limit", orders=1, lasts="700ms")
    await live.get("/v1/account")
    refusal = await post(live, "a")
    assert (refusal.status_code, refusal.headers["retry-after"]) == (429, "1")
    await asyncio.sleep(1)
    assert (await post(live, "a")).status_code == 200


async def test_our_client_waits_as_told_and_keeps_its_order(live):
    alice = await live.client()
    await inject(live, "rate_limit", orders=1, lasts="700ms")
    with pytest.raises(tickyard.Refused) as refused:
        await alice.buy("ACME", 1, "99")
    assert (refused.value.code, refused.value.retry_after) == ("rate_limited", 1)
    _, cancelled = await asyncio.gather(alice.buy("ACME", 1, "99"), alice.cancel_all())
    assert (cancelled, (await live.get(FAULTS, "admin"))["met"]) == (1, {"rate_limit": 1})


async def test_an_outage_refuses_requests_and_logins_but_streams_go_on(spot):
    native = await spot.trader()
    await native.ask(order("a", "buy", 100, "90", symbol="BTCUSDT"))
    await inject(spot, "outage", lasts="1h", keyless=True)
    rest = await spot.call("DELETE", "/v1/orders/a")
    assert (rest.status_code, rest.json()["may_stand"]) == (503, False)
    assert (await spot.alice.refusal("GET account"))[0] == -1001
    assert (await spot.public("depth", **BTC))["code"] == -1001
    refusal = await native.ask({"type": "cancel", "id": "a"})
    assert pick(refusal, "request", "code") == ("cancel", "unavailable")
    late = await spot.socket("/v1/trade")
    await late.send({"type": "login", "api_key": "alice-key"})
    await closes(late)
    await closes(await spot.frames("/ws/btcusdt@trade"))
    await spot.bob.place(limit("SELL", "1", "90"))
    assert (await native.next())["type"] == "fill"


@pytest.mark.parametrize("keyless", [True, False])
async def test_a_disconnect_closes_every_kind_of_stream_and_nobody_elses(spot, keyless):
    listen_key = await spot.http.post(
        "/api/v3/userDataStream", headers={"X-MBX-APIKEY": "alice-key"}
    )
    own = [await spot.trader(), await spot.watcher("trades", "alice", "BTCUSDT")]
    own += [await spot.alice.listen(), await spot.frames(f"/ws/{listen_key.json()['listenKey']}")]
    anyones = [
        await spot.watcher("trades", None, "BTCUSDT"),
        await spot.frames("/ws/btcusdt@trade"),
    ]
    others = [await spot.trader("bob"), await spot.watcher("trades", "bob", "BTCUSDT")]
    await inject(spot, "disconnect", keyless=keyless)
    for socket in own + anyones * keyless:
        await closes(socket)
    for socket in others + anyones * (not keyless):
        await (await socket.socket.ping())
    assert (await spot.get(FAULTS, "admin"))["met"] == {"disconnect": 6 if keyless else 4}


async def test_a_silent_stream_sends_not_even_a_pong_until_it_is_closed(live):
    alice, book = await live.trader(), await live.watcher("book")
    await inject(live, "silence", lasts="1h")
    pong = await alice.socket.ping()
    await alice.send(order("a", "buy", 1, "99"))
    await eventually(lambda: open_ids(live))
    assert (await (await live.trader()).ask({"type": "ping"}))["type"] == "pong"
    assert not pong.done()
    await live.ok("DELETE", FAULTS, "admin")
    await closes(alice)
    await closes(book)
    assert isinstance(pong.exception(), ConnectionClosed)


async def test_one_update_goes_missing_from_each_book_and_nothing_else(spot):
    channels = [("book", "alice"), ("orders", None), ("book", "bob")]
    own, anyones, bobs = [await spot.watcher(*each, "BTCUSDT") for each in channels]
    quotes = await spot.watcher("quotes", "alice", "BTCUSDT")
    depth, top = [await spot.frames(f"/ws/btcusdt@{n}") for n in ("depth@100ms", "depth5@100ms")]
    first_id = (await spot.public("depth", **BTC))["lastUpdateId"]
    await inject(spot, "feed_gap")
    await spot.bob.place(limit("BUY", "1", "90"))
    for _ in range(2):  # By the second of these, the change has had its own event.
        while not (await top.event())["bids"]:
            pass
    await spot.bob.place(limit("BUY", "1", "91"))
    steps = [(await each.next())["seq"] - each.first["seq"] for each in (own, anyones, bobs)]
    assert steps == [2, 2, 1]
    assert (await depth.event())["U"] == first_id + 2
    assert [each["bid"] for each in await quotes.take(3)] == [None, "90.00", "91.00"]


async def test_a_gap_that_is_cleared_never_comes(live):
    books = [await live.watcher("book", name) for name in ("alice", None)]
    await inject(live, "feed_gap")
    await live.ok("DELETE", FAULTS, "admin")
    await post(live, "a")
    await post(live, "b", price="98")
    assert [(await each.next())["seq"] - each.first["seq"] for each in books] == [1, 1]


async def test_latency_adds_to_the_links_and_leaves_their_settings(live):
    await live.set_latency("alice", order="20ms")
    alice = await live.trader()
    await inject(live, "latency", delay="100ms", lasts="1h")
    started = time.monotonic()
    await alice.ask({"type": "ping"})
    assert time.monotonic() - started >= 0.22
    assert await live.get("/v1/admin/accounts/alice/latency", "admin") == {"order": "20ms"}
    await live.ok("DELETE", FAULTS, "admin")
    assert live.exchange.gateway.trader("alice").round_trip_us == 20_000


async def test_a_halt_and_a_price_gap_reach_the_market(start):
    live = await start(VALUED)
    value, status = await live.watcher("value"), await live.watcher("status")
    await inject(live, "price_gap", size="-7.5%")
    await inject(live, "halt", lasts="50ms")
    assert [each["value"] for each in await value.take(2)] == ["100.00", "92.50"]
    assert [each["halted"] for each in await status.take(3)] == [False, True, False]
    await live.ok("POST", "/v1/admin/markets/ACME/halt", "admin")
    await inject(live, "halt", lasts="1ms")
    await live.ok("POST", "/v1/admin/markets/ACME/resume", "admin")
    assert [each["until_us"] for each in await status.take(2)] == [None, None]


async def test_a_restart_is_for_one_account_alone(live):
    alice = await live.trader(cancel_on_disconnect=True)
    await alice.ask(order("a", "buy", 1, "99"))
    await inject(live, "restart", lasts="1h")
    await closes(alice)
    with pytest.raises(httpx.TransportError):
        await live.get("/v1/account")
    assert (await post(live, "b", "bob")).status_code == 200
    assert (await live.get("/healthz", None))["ok"]
    await live.ok("DELETE", FAULTS, "admin")
    assert await open_ids(live) == []


async def test_a_schedule_strikes_again_until_it_is_cleared(start):
    live = await start(with_faults('{ kind = "price_gap", at = "0", size = "100%" }', VALUED))
    await inject(live, "disconnect", every="20ms")
    for _ in range(2):
        socket = await live.socket("/v1/trade")
        await socket.send({"type": "login", "api_key": "alice-key"})
        await socket.socket.wait_closed()
    assert [each["kind"] for each in (await live.get(FAULTS, "admin"))["waiting"]] == ["disconnect"]
    assert (await live.get("/v1/markets"))[0]["value"] == "200.00"
    assert (await live.ok("DELETE", FAULTS, "admin"))["waiting"] == []
    alice = await live.trader()
    await inject(live, "halt", at="100ms")
    await eventually(lambda: live.exchange.feed.summaries()[0].halted)
    assert (await alice.ask({"type": "ping"}))["type"] == "pong"


async def test_a_schedule_arms_a_fault_for_the_next_order(start):
    live = await start(with_faults('{ kind = "lost_request", at = "10ms" }'))
    ids = count()

    async def is_lost():
        return (await post(live, str(next(ids)))).status_code == 503

    await eventually(is_lost)
    assert not await is_lost()
    assert await live.get(FAULTS, "admin") == {"waiting": [], "met": {"lost_request": 1}}


async def test_an_account_that_the_operator_opens_can_have_faults(live):
    carol = {"name": "carol", "api_key": "carol-key", "faults": [{"kind": "lost_request"}]}
    await live.ok("POST", "/v1/admin/accounts", "admin", json=carol)
    assert [(await post(live, "a", "carol")).status_code for _ in range(2)] == [503, 200]


async def test_with_separate_services_an_order_sets_off_faults_in_each(tmp_path):
    faults = '{ kind = "disconnect", orders = 1 }, { kind = "price_gap", orders = 1 }'
    async with open_rig(tmp_path, with_faults(faults, VALUED)) as rig, AsyncExitStack() as stack:
        gateway, feed = Live(rig.url("gateway"), stack), Live(rig.url("feed"), stack)
        own, value = await feed.watcher("trades", "alice"), await feed.watcher("value", "bob")
        await post(gateway, "a")
        await closes(own)
        await inject(gateway, "price_gap", size="+100%", at="10ms")
        assert [each["value"] for each in await value.take(3)] == ["100.00", "95.00", "190.00"]
        await inject(gateway, "outage", lasts="1h")

        async def refuses():
            return (await feed.call("GET", "/v1/book/ACME")).status_code == 503

        await eventually(refuses)


async def test_a_fault_that_could_do_nothing_is_refused(live):
    for fault, words in [
        ({"kind": "lost_anwser"}, "lost_answer"),
        ({"kind": "outage", "delay": "1s"}, "outage takes no delay"),
        ({"kind": "outage", "chance": 0.1, "at": "1s"}, "one of orders, chance"),
        ({"kind": "outage", "chance": 2}, "chance"),
        ({"kind": "outage", "lasts": "0"}, "lasts must be from 1ms"),
        ({"kind": "outage", "every": "1us"}, "every must be from 10ms"),
        ({"kind": "outage", "lasts": ""}, "no duration"),
        ({"kind": "halt", "symbol": "ACNE"}, "did you mean 'ACME'"),
        ({"kind": "price_gap"}, "has no [[value]]"),
        ({"kind": "price_gap", "size": "-100%"}, "cannot fall"),
        ({"kind": "price_gap", "size": ""}, "percentage"),
    ]:
        refusal = await live.call("POST", FAULTS, "admin", json=fault)
        assert (refusal.status_code, words in refusal.json()["message"]) == (400, True), (
            refusal.text
        )
    assert (await live.call("POST", FAULTS, json={"kind": "outage"})).status_code == 403
    for _ in range(100):
        await inject(live, "lost_answer")
    assert (await live.call("POST", FAULTS, "admin", json={"kind": "outage"})).status_code == 400


def test_a_simulation_refuses_faults_by_name(tmp_path):
    scenario = with_faults('{ kind = "outage" }') + '[[bot]]\nstrategy = "market_maker"\n'
    (tmp_path / "s.toml").write_text(scenario)
    with pytest.raises(tickyard.TickyardError, match=r"alice has faults.* live exchange"):
        tickyard.simulate(tmp_path / "s.toml", runs=1, workers=1)
