"""Service resumes by itself, and REST says what became of a call in the meantime."""

import asyncio
import re
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import pytest

from engine.store.layout import Keys
from gateway import outage
from lab.chaos.rig import open_rig
from lab.service import free_ports
from tests.live import ONE_MARKET, TICKYARD, Live, eventually, order, pick, start_exchange
from tests.servers import cli, redis_server

KEYS = Keys()


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


async def placed(live, id):
    """Tries again as a careful client would, until the order is known to stand."""

    async def stands():
        answer = await live.call("POST", "/v1/orders", json=order(id, "buy", 1, "9"))
        return answer.status_code in (200, 409)

    await eventually(stands)


async def test_rest_says_whether_an_order_may_stand(live, monkeypatch):
    monkeypatch.setattr(outage, "LOOK_EVERY_US", 20_000)
    await live.redis().config_set("maxmemory", 1)
    unnamed = {"symbol": "ACME", "side": "buy", "qty": 1, "price": "9"}
    first = await live.call("POST", "/v1/orders", json=unnamed)
    second = await live.call("POST", "/v1/orders", json=order("second", "buy", 1, "9"))
    assert (first.status_code, *pick(first.json(), "code", "may_stand")) == (
        503,
        "unavailable",
        True,
    )
    assert (second.status_code, *pick(second.json(), "may_stand", "id")) == (503, False, "second")
    for method, path, who in [
        ("GET", "/v1/account", "alice"),
        ("DELETE", "/v1/orders", "alice"),
        ("GET", "/v1/admin/accounts", "admin"),
        ("POST", "/v1/admin/markets/ACME/halt", "admin"),
        ("GET", "/v1/risk/curve/ACME", "admin"),
    ]:
        assert (await live.call(method, path, who)).json()["may_stand"] is False
    await live.redis().config_set("maxmemory", 0)
    await placed(live, "third")
    assert [each["id"] for each in await live.get("/v1/orders")] == [first.json()["id"], "third"]


async def test_a_slow_link_is_no_outage(live, monkeypatch):
    monkeypatch.setattr(outage, "LOOK_EVERY_US", 20_000)
    await live.set_latency("alice", order="400ms", report="400ms")
    await live.ok("POST", "/v1/orders", json=order("a", "buy", 1, "9"))


async def test_an_engine_that_cannot_commit_gives_up_its_lease_until_it_can(live):
    redis, alice = live.redis(), await live.trader()
    await redis.set(KEYS.account("alice"), "in the way")
    await alice.send(order("a", "buy", 1, "9"))

    async def is_free():
        return not await redis.exists(KEYS.lease)

    await eventually(is_free)
    await redis.delete(KEYS.account("alice"))
    assert (await alice.next())["type"] == "accepted"
    await eventually(lambda: redis.exists(KEYS.lease))


@asynccontextmanager
async def one_address(port):
    """As a managed Redis has: new connections go to `ports[0]`, and old ones stay put."""
    ports, writers = [port], []

    async def pump(reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
        writer.close()

    async def forward(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", ports[0])
        writers.extend([writer, far_writer])
        await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))

    async with await asyncio.start_server(forward, "127.0.0.1", 0) as server:
        yield f"redis://127.0.0.1:{server.sockets[0].getsockname()[1]}", ports
        for writer in writers:
            writer.close()


@pytest.mark.parametrize("split", [False, True])
async def test_a_failover_behind_one_address(stack, tmp_path, split):
    quickly = ("--repl-diskless-sync-delay", "0")
    old = (await stack.enter_async_context(redis_server(tmp_path / "old", *quickly))).split(":")[2]
    following = redis_server(tmp_path / "new", "--replicaof", "127.0.0.1", old)
    new = (await stack.enter_async_context(following)).split(":")[2]
    url, ports = await stack.enter_async_context(one_address(int(old)))
    rig = await stack.enter_async_context(
        open_rig(tmp_path, ONE_MARKET, split=split, redis_url=url)
    )
    live, watcher = (
        Live(rig.url("gateway"), stack),
        await Live(rig.url("feed"), stack).watcher("quotes"),
    )
    await placed(live, "before")
    await eventually(lambda: "master_link_status:up" in cli(new, "info", "replication"))
    assert cli(old, "failover") == "OK"
    await eventually(lambda: "no-failover" in cli(old, "info", "replication"))
    ports[0] = int(new)
    # The old primary goes on answering reads, and hears nothing more.
    assert cli(old, "replicaof", "127.0.0.1", str(free_ports(1)[0])) == "OK"
    await placed(live, "after")
    assert [quote["bid_qty"] for quote in await watcher.take(3)] == [0, 1, 2]


def on_a_small_disk(folder, script):
    """Runs a script in a mount namespace of its own, from a disk of 2 MB."""
    (folder / "disk").mkdir()
    (folder / "s.toml").write_text(ONE_MARKET)
    command = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=2m tmpfs "$0" && cd "$0" && ']
    with suppress(OSError):
        if not subprocess.run([*command[:-1], command[-1] + "true", folder / "disk"]).returncode:
            return [*command[:-1], command[-1] + script, str(folder / "disk")]
    pytest.skip("no private mount can be made here")


async def test_a_disk_that_was_full(stack, tmp_path):
    command = on_a_small_disk(tmp_path, f"exec {TICKYARD} up ../s.toml --port 0 --data-dir data")
    process = await asyncio.create_subprocess_exec(
        *command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    stack.push_async_callback(process.communicate)
    stack.callback(process.terminate)
    greeting = (await process.stdout.readuntil(b"bot.py\n")).decode()
    live = Live(re.search(r"running at (\S+)\.", greeting)[1], stack)
    await placed(live, "before")
    ballast = Path(f"/proc/{process.pid}/cwd/ballast")
    with pytest.raises(OSError, match="No space"):
        ballast.write_bytes(bytes(3 << 20))
    alice = await live.trader()
    await alice.send([order(str(number), "buy", 1, "9") for number in range(200)])
    await asyncio.wait_for(process.stdout.readuntil(b"is full"), 30)
    assert (await live.call("GET", "/v1/account")).status_code == 503
    ballast.unlink()
    assert {report["type"] for report in await alice.take(200)} == {"accepted"}
    await placed(live, "after")
    assert len(await live.get("/v1/orders")) == 202


@pytest.mark.parametrize(
    "spoil", ["cat /dev/zero >ballast 2>/dev/null", 'mount -o remount,ro "$0"']
)
async def test_no_command_ends_in_a_traceback_for_want_of_a_disk(tmp_path, spoil):
    async with start_exchange(tmp_path):
        pass
    (tmp_path / "o.csv").write_text("time_ms,action,id,side,price,qty\n0,new,a,buy,1,1\n")
    commands = [
        "init",
        "up ../s.toml --port 0 --data-dir fresh --duration 1s",
        "export --data-dir ../data",
        "sim sniping --duration 1s --out out",
        "compare sniping --duration 1s --runs 2",
        "match ../o.csv >/dev/full",
    ]
    script = "; ".join([spoil, *(f"{TICKYARD} {words}; echo $?" for words in commands)])
    done = await asyncio.to_thread(
        subprocess.run, on_a_small_disk(tmp_path, script), capture_output=True, text=True
    )
    errors = [line for line in done.stderr.splitlines() if not line.startswith("notice")]
    assert done.stdout.split() == ["1"] * len(commands)
    assert [line[:6] for line in errors] == ["error:"] * len(commands), done.stderr
    assert all(re.search("space|full|[Rr]ead-only", line) for line in errors), errors
