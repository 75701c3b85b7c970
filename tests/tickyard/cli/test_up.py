import asyncio
import json
import os
import re
import signal
import socket

import pytest

from tests.live import ONE_MARKET, eventually, order, tickyard
from tests.tickyard.conftest import all_gone


async def test_the_default_scenario_trades_and_ctrl_c_leaves_nothing(up, tmp_path):
    live = await up()
    key, body = re.search(r'Bearer (\w+)" \\\s+-d \'(.*)\'', live.greeting).groups()
    first = await live.http.post(
        "/v1/orders", content=body, headers={"Authorization": f"Bearer {key}"}
    )
    assert first.json()[0]["type"] == "accepted"
    token = json.loads((tmp_path / ".tickyard/three-modes/keys.json").read_text())["admin_token"]

    async def sniped():
        markets = await live.get("/v1/markets", None)
        answer = await live.http.get(
            "/v1/admin/accounts", headers={"Authorization": f"Bearer {token}"}
        )
        profits = {account["name"]: float(account["profit"]) for account in answer.json()}
        return all(market["volume"] for market in markets) and profits["sniper.ACME.main.1"] > 5

    await eventually(sniped)
    family = live.family()
    assert any("tickyard.server.crowd" in process.cmdline() for process in family)
    assert any("valkey" in process.name() for process in family)
    os.killpg(live.process.pid, signal.SIGINT)
    output = await live.finish()
    assert live.process.returncode == 0
    assert not any(process.is_running() for process in family)
    assert "Traceback" not in output
    assert re.findall(r"^(?:ACME|BOLT|CRUX) +(\w+)", output, re.M)[-3:] == ["cda", "fba", "ama"]


async def test_after_kill_9_nothing_lingers_and_nothing_acknowledged_is_lost(up, tmp_path):
    bots = '[[market]]\nsymbol = "B"\n[[bot]]\nstrategy = "market_maker"\nsymbol = "B"'
    (tmp_path / "s.toml").write_text(ONE_MARKET + bots)
    live = await up("s.toml")
    alice = await live.trader()
    for number in range(300):
        await alice.send(order(str(number), "buy", 1, "9"))
    acknowledged = [report["id"] for report in await alice.take(150)]
    family = live.family()
    live.process.kill()
    await all_gone(family)
    orders = await (await up("s.toml")).get("/v1/orders")
    assert [each["id"] for each in orders][:150] == acknowledged


async def test_a_dead_redis_is_started_again_and_a_call_under_way_is_answered(up, tmp_path):
    (tmp_path / "s.toml").write_text(ONE_MARKET)
    live = await up("s.toml")
    alice = await live.trader()
    await alice.ask(order("a", "buy", 1, "9"))
    next(process for process in live.family() if "valkey" in process.name()).kill()
    assert (await alice.ask(order("b", "buy", 1, "9")))["seq"] == 2
    await live.set_latency("alice", report="1h")
    watcher = await live.watcher("book")
    call = asyncio.create_task(live.call("DELETE", "/v1/orders"))
    await watcher.next()
    live.process.terminate()
    assert (await call).json()["code"] == "unavailable"
    assert "Traceback" not in await live.finish()


async def test_init_then_up_then_bot(up, tmp_path):
    assert tickyard("init", cwd=tmp_path).returncode == 0
    (tmp_path / "bot.py").write_text(text := (tmp_path / "bot.py").read_text() + "# Mine.\n")
    assert "overwrite" in tickyard("init", cwd=tmp_path).stderr
    assert (tmp_path / "bot.py").read_text() == text
    live = await up("scenario.toml", "--no-bots", "--mode", "ama")
    assert (await live.get("/v1/markets", None))[0]["mode"] == "ama"
    watcher = await live.watcher("book")
    arguments = ("bot", "bot.py", "--set", "size=7", "--duration", "3s")
    done = await asyncio.to_thread(tickyard, *arguments, cwd=tmp_path)
    assert (done.returncode, "trading as alice" in done.stdout) == (0, True)
    assert (await watcher.next())["bids"][0][1] == 7
    assert (
        "another exchange is using"
        in tickyard("up", "scenario.toml", "--port", 0, cwd=tmp_path).stderr
    )


def test_duration_ends_the_run(tmp_path):
    done = tickyard("up", "replay", "--port", 0, "--duration", "100ms", cwd=tmp_path)
    assert (done.returncode, "REPLAY" in done.stdout.strip().splitlines()[-1]) == (0, True)


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.fixture
def closed_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield unheard.getsockname()[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("up --port {taken}", "is in use"),
        ("up --port 0 --redis-url redis://:hush@127.0.0.1:{closed}", "cannot reach Redis"),
        ("up --port 0 --redis-url nonsense", "no Redis URL"),
        ("up --port 0 --data-dir file.txt", "cannot use file.txt"),
        ("up three-mode", "did you mean 'three-modes'"),
        ("up missing.toml", "no scenario file"),
        ("up --mode fbaa", "did you mean 'fba'"),
        ("up --duration 5", "no duration"),
        ("bot missing.py", "no file"),
        ("bot sniper", "found no exchange"),
        ("bot sniper --url 127.0.0.1:{closed} --api-key k", "cannot reach an exchange"),
        ("match missing.csv", "cannot read missing.csv"),
        ("match file.txt --tick 0", "tick"),
        ("replay file.txt", "neither LOBSTER's format nor Databento's"),
    ],
)
def test_a_mistake_gets_one_clear_line(tmp_path, taken_port, closed_port, arguments, words):
    (tmp_path / "file.txt").write_text("text")
    done = tickyard(*arguments.format(taken=taken_port, closed=closed_port).split(), cwd=tmp_path)
    (line,) = [line for line in done.stderr.splitlines() if not line.startswith("notice")]
    assert (done.returncode, words in line, "hush" in line) == (1, True, False)


async def test_leveraged_bots_are_swept_out_over_the_wire(up, tmp_path):
    live = await up("margin-cascade")

    async def swept_out():
        return (await live.get("/v1/markets", None))[0]["closure_volume"] >= 600

    await eventually(swept_out)
    done = await asyncio.to_thread(tickyard, "risk", "curve", "ACME", cwd=tmp_path)
    assert (done.returncode, "bid" in done.stdout) == (0, True)
    live.process.terminate()
    assert "forced" in await live.finish()


@pytest.mark.parametrize("slip", ['self.book_of("NOPE")', "self.cash - 0.5"])
async def test_a_bots_traceback_starts_at_its_own_line(live, tmp_path, slip):
    source = f"import tickyard\nclass Bad(tickyard.Strategy):\n def on_start(self): {slip}\n"
    (tmp_path / "bad.py").write_text(source)
    words = ("bot", "bad.py", "--url", live.url, "--api-key", "alice-key")
    done = await asyncio.to_thread(tickyard, *words, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.splitlines()[1].endswith('bad.py", line 3, in on_start')
