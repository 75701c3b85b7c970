import asyncio
import re
import subprocess
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from lab.service import TICKYARD, Service, free_ports
from tests.live import ONE_MARKET, Live, order, pick, start_exchange


async def stored(live):
    metrics = (await live.call("GET", "/metrics", None)).text
    return float(re.search(r"^tickyard_commands_total (\S+)", metrics, re.M)[1])


async def test_past_its_rate_an_account_is_read_more_slowly_and_loses_nothing(start):
    alice = await (await start("limits.message_rate = 50\n" + ONE_MARKET)).trader()
    await alice.send([order(str(number), "buy", 1, "9") for number in range(75)])
    reports = await alice.take(75)
    assert [pick(each, "type", "id") for each in reports] == [
        ("accepted", str(n)) for n in range(75)
    ]
    assert reports[-1]["ts_us"] - alice.welcome["ts_us"] > 490_000


async def test_a_flood_costs_the_store_nothing_and_ends_with_its_connection(start):
    live = await start("limits.message_rate = 20\n" + ONE_MARKET)
    alice, before = await live.trader(cancel_on_disconnect=True), await stored(live)
    for first in range(0, 30_000, 10_000):
        await alice.send([order(str(first + n), "buy", 1, "9") for n in range(10_000)])
    await asyncio.wait_for(await alice.socket.ping(), 30)
    assert (await live.ok("DELETE", "/v1/orders/0"))[0]["type"] == "cancelled"
    assert (await live.trader()).welcome["seq"] <= (await live.get("/v1/account"))["seq"]
    assert (await (await live.trader("bob")).ask(order("a", "buy", 1, "9")))["type"] == "accepted"
    await alice.socket.close()
    again = await live.trader(since=0)
    assert again.welcome["orders"] == []
    assert await stored(live) - before == again.welcome["seq"] / 2 + 3 < 1_000


async def test_past_the_rate_a_rest_order_is_refused_and_not_stored(start):
    live = await start("limits.message_rate = 1\n" + ONE_MARKET)
    calls = [live.call("POST", "/v1/orders", json=order(str(n), "buy", 1, "9")) for n in range(20)]
    refused = [answer for answer in await asyncio.gather(*calls) if answer.status_code == 429]
    assert (refused[0].json()["code"], refused[0].headers["retry-after"]) == ("rate_limited", "1")
    assert (await live.get("/v1/account"))["seq"] == 20 - len(refused)


@pytest.mark.parametrize(("soft", "hard"), [(200, 20_000), (200, 200)])
async def test_the_limit_on_open_files_is_raised_or_named(tmp_path, soft, hard):
    (tmp_path / "s.toml").write_text(ONE_MARKET)
    limited = f'ulimit -Sn {soft} && ulimit -Hn {hard} && exec "$@"'
    command = ["sh", "-c", limited, "sh", *TICKYARD, "up", str(tmp_path / "s.toml")]
    (port,) = free_ports(1)
    service = Service("up", [*command, "--data-dir", str(tmp_path)], port, tmp_path / "log")
    async with AsyncExitStack() as stack:
        stack.callback(service.kill)
        service.start()
        await service.healthy()
        for _ in range(300):
            stack.callback((await asyncio.open_connection("127.0.0.1", port))[1].close)
        live = Live(f"http://127.0.0.1:{port}", stack)
        await live.ok("POST", "/v1/orders", json=order("a", "buy", 1, "9"))
    assert ("ulimit -n" in service.log.read_text()) == (hard == 200)


async def test_open_orders_are_limited(start):
    live = await start(ONE_MARKET.replace('"alice-key"', '"alice-key"\nmax_open_orders = 2'))
    alice = await live.trader()
    await alice.send([order(name, "buy", 1, "9") for name in "abc"])
    assert pick((await alice.take(3))[2], "code", "message") == (
        "too_many_orders",
        "the limit is 2 open orders",
    )


async def test_connections_are_limited(start):
    live = await start("limits = { connections = 3, connections_per_account = 1 }\n" + ONE_MARKET)
    await live.trader()
    await live.trader("bob")
    second = await live.socket("/v1/trade")
    assert (await second.ask({"type": "login", "api_key": "alice-key"}))[
        "code"
    ] == "too_many_connections"
    await second.socket.wait_closed()
    await live.watcher("book", "bob")
    with pytest.raises(InvalidStatus, match="503"):
        await live.socket("/v1/feed")
    assert (await live.call("GET", "/v1/markets")).json()["code"] == "too_many_connections"
    assert (await live.get("/healthz"))["ok"]
    await live.get("/v1/admin/accounts", "admin")


async def test_a_login_must_come_in_time(start):
    idle = await (await start('limits.login_within = "500ms"\n' + ONE_MARKET)).socket("/v1/trade")
    assert (await idle.next())["message"] == "no login within 500ms"


@pytest.mark.parametrize(
    "sent",
    [b"", b"GET /v1/mar", b"POST /v1/orders HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n"],
)
async def test_so_must_a_whole_request(start, sent):
    live = await start('limits.login_within = "50ms"\n' + ONE_MARKET)
    reader, writer = await asyncio.open_connection("127.0.0.1", int(live.url.rpartition(":")[2]))
    writer.write(sent + b"Authorization: Bearer alice-key\r\n\r\n" * sent.startswith(b"POST"))
    assert await asyncio.wait_for(reader.read(), 30) == b""
    writer.close()


async def test_a_frame_over_a_mebibyte_closes_the_socket(live):
    alice = await live.trader()
    with pytest.raises(ConnectionClosed, match="1009"):
        await alice.ask(" " * (2**20 + 1))


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://elsewhere.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": "rebound.test:8080", "Origin": "http://rebound.test:8080"}, 403),
        ({"Host": "localhost:8080", "Origin": "http://localhost:8080"}, 200),
        ({"Host": "friend.test"}, 200),
        ({"Origin": "http://friend.test"}, 200),
    ],
)
async def test_a_web_page_elsewhere_is_kept_out(live, headers, status):
    assert (await live.http.get("/v1/markets", headers=headers)).status_code == status


async def test_and_kept_off_the_sockets(live):
    for route in ("/v1/trade", "/v1/feed"):
        with pytest.raises(InvalidStatus, match="403"):
            await live.socket(route, origin="http://elsewhere.test")
        await live.socket(route, origin=live.url)


async def test_no_key_is_in_redis_or_the_metrics(live, tmp_path):
    await live.trader(cancel_on_disconnect=True)
    await live.ok("POST", "/v1/orders", json=order("a", "buy", 1, "9"))
    await live.call("POST", "/v1/orders", json=order("a", "buy", 1, "9"))
    written = b"".join(path.read_bytes() for path in tmp_path.glob("data/redis/appendonlydir/*"))
    assert (b"alice" in written, b"-key" in written) == (True, False)
    metrics = (await live.call("GET", "/metrics", None)).text
    assert 'tickyard_rejections_total{code="duplicate_id"} 1.0' in metrics
    assert 'tickyard_connections{kind="websocket"} 1.0' in metrics
    assert "-key" not in metrics


async def test_the_dead_mans_timer(live):
    alice = await live.client()
    await alice.buy("ACME", 1, 9)
    assert (await alice.ping()).cancel_at_us is None
    assert (await alice.ping("1h")).cancel_at_us is not None
    assert (await alice.ping("0")).cancel_at_us is None
    watcher, pong = await live.trader(), await alice.ping("30ms")
    assert pick(await watcher.next(), "reason", "ts_us") == ("dead_man", pong.cancel_at_us)
    assert (await watcher.ask({"type": "ping", "cancel_after": "x"}))["code"] == "bad_request"


async def test_the_dead_mans_timer_outlives_a_restart(tmp_path):
    async with start_exchange(tmp_path, snapshot_every=1) as live:
        alice = await live.trader()
        await alice.ask(order("a", "buy", 1, "9"))
        await alice.ask({"type": "ping", "cancel_after": "1s"})
    async with start_exchange(tmp_path) as live:
        assert (await (await live.trader(since=1)).next())["reason"] == "dead_man"


@pytest.mark.parametrize(
    ("who", "routes"), [("alice", "^/(?!v1/(admin|risk))"), ("admin", "^/v1/(admin|risk)")]
)
async def test_schemathesis_finds_no_server_error(start, tmp_path, who, routes):
    live = await start(ONE_MARKET + "[[value]]\n")
    # Real names in the paths, or nearly every request would end at a 404.
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.symbol" = "ACME"\n"path.name" = "bob"\n'
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{live.url}/openapi.json"]
    command += ["--checks", "not_a_server_error", "--seed", "1", "--max-examples", "25"]
    command += [
        "--phases",
        "coverage,fuzzing" if who == "alice" else "fuzzing",
        "--include-path-regex",
        routes,
    ]
    command += ["--header", f"Authorization: Bearer {who}-key", "--suppress-health-check", "all"]
    done = await asyncio.to_thread(
        subprocess.run, command, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-4000:]
    assert " passed" in done.stdout
    assert (await live.get("/healthz"))["ok"]
