"""Whatever a plug-in does, its file and line are named, and the store can be started again."""

import asyncio
import signal
from contextlib import AsyncExitStack

import pytest

from lab.chaos.rig import open_rig
from protocol.journal import commands, events
from tests.core import Core
from tests.live import ONE_MARKET, Live, eventually, order, tickyard
from tickyard import AuctionMechanism

# The fault is on line 10, and strikes for an order of 13 or on the timer that it sets.
PLUG_IN = """import sys, time
from engine import supervision
from tickyard import AuctionMechanism, Refused
supervision.CALLBACK_S = {patience}
class Mine(AuctionMechanism):
    def on_order(self, order):
        if order.qty == 13:
            {when}
    def on_timer(self):
        {fault}
    def on_clear(self):
        self.on_timer()
"""
AT_ONCE, LATER = "self.on_timer()", "self.market.wake_at(self.market.now_us + 1_000)"


def plug_in(folder, fault, when=AT_ONCE, patience=0.5):
    (folder / "m.py").write_text(PLUG_IN.format(fault=fault, when=when, patience=patience))
    (folder / "s.toml").write_text(ONE_MARKET + 'mode = "m.py"')


async def place(live, id, qty):
    return await live.call("POST", "/v1/orders", json=order(id, "buy", qty, "9"))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("while True: pass", "did not return"),
        ("time.sleep(1_000)", "did not return"),
        (
            "exec('while True:\\n try: time.sleep(9)\\n except BaseException: pass')",
            "did not return",
        ),
        ("sys.exit(0)", "SystemExit"),
        ("raise Refused('no', 'too late')", "too late"),
        ("self.market.remember('x', 2**70)", "OverflowError"),
        ("self.market.wake_at(self.market.now_us + 0.5)", "TypeError"),
    ],
)
async def test_a_fault_on_an_order_stores_nothing_of_it(up, tmp_path, fault, words):
    plug_in(tmp_path, fault)
    live = await up("s.toml")
    await place(live, "kept", 1)
    await (await live.trader()).send(order("fatal", "buy", 13, "9"))
    said = await live.finish()
    assert (live.process.returncode, "at m.py, line 10" in said, words in said) == (
        1,
        True,
        True,
    ), said
    assert [each["id"] for each in await (await up("s.toml")).get("/v1/orders")] == ["kept"]


@pytest.mark.parametrize("edit", ["", "\nnot python", "\n1 / 0"])
async def test_a_fault_on_a_stored_timer_is_left_behind_with_another_mode(up, tmp_path, edit):
    plug_in(tmp_path, "1 / 0", LATER)
    live = await up("s.toml")
    await place(live, "kept", 13)
    assert "at m.py, line 10" in await live.finish()
    with (tmp_path / "m.py").open("a") as file:
        file.write(edit.replace("not python", "not python at all"))
    done = await asyncio.to_thread(tickyard, "up", "s.toml", "--port", 0, cwd=tmp_path)
    assert f"at m.py, line {14 if edit else 10}" in done.stderr
    live = await up("s.toml", "--mode", "cda")
    assert len(await live.ok("POST", "/v1/orders", "bob", json=order("b", "sell", 13))) == 2
    if not edit:
        assert "is sound" in (await asyncio.to_thread(tickyard, "audit", cwd=tmp_path)).stdout


async def test_sigterm_is_heard_in_an_endless_loop(up, tmp_path):
    plug_in(tmp_path, "print('in', flush=True); exec('while True: pass')", patience=1_000)
    live = await up("s.toml")
    await (await live.trader()).send(order("fatal", "buy", 13, "9"))
    await live.process.stdout.readuntil(b"in\n")
    live.process.send_signal(signal.SIGTERM)
    assert 'm.py", line 10' in await live.finish()


async def test_both_engines_outlive_a_request_that_hangs_them(tmp_path):
    plug_in(tmp_path, "while True: pass", patience=2)
    opening = open_rig(tmp_path, ONE_MARKET + 'mode = "m.py"', engine_options=["--lease", "500ms"])
    async with opening as rig, AsyncExitStack() as stack:
        alice = await Live(rig.url("gateway"), stack).trader()
        await alice.send(order("fatal", "buy", 13, "9"))
        logs = [rig.services[name].log for name in ("engine-a", "engine-b")]
        await eventually(lambda: all("at m.py, line 10" in log.read_text() for log in logs))
        await alice.send(order("next", "buy", 1, "9"))
        assert (await alice.until("accepted"))["id"] == "next"


async def test_the_mode_on_the_command_line_outranks_the_operators(up, tmp_path):
    (tmp_path / "s.toml").write_text(ONE_MARKET)
    live = await up("s.toml")
    await live.ok("PATCH", "/v1/admin/markets/ACME", "admin", json={"mode": "fba"})
    live.process.terminate()
    await live.finish()
    live = await up("s.toml", "--mode", "cda")
    assert (await live.get("/v1/markets"))[0]["mode"] == "cda"


@pytest.mark.parametrize("command", ["match o.csv", "sim sniping --duration 1s"])
def test_offline_commands_name_the_line_too(tmp_path, command):
    plug_in(tmp_path, "1 / 0")
    (tmp_path / "m.py").write_text((tmp_path / "m.py").read_text().replace("== 13", "> 0"))
    (tmp_path / "o.csv").write_text("time_ms,action,id,side,price,qty\n0,new,a,buy,1,1\n")
    done = tickyard(*command.split(), "--mode", "m.py", cwd=tmp_path)
    assert (done.returncode, "at m.py, line 10" in done.stderr) == (1, True)
    assert "tickyard/cli" not in done.stderr


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("def on_order(self): ...", "at m.py, line 4"),
        ("def __init__(self, market): ...", "at m.py, line 4"),
        (
            "def __init__(self, m): super().__init__(m); self.transparency = 'dark'",
            "unknown transparency",
        ),
        ("def check(self, order): raise Refused('no', order.qty)", "a refused: 1"),
    ],
)
def test_a_slip_that_leaves_no_frame_of_its_own(tmp_path, method, words):
    head = "from tickyard import Mechanism, Refused\nclass M(Mechanism):\n\n"
    (tmp_path / "m.py").write_text(f"{head}    {method}\n")
    (tmp_path / "o.csv").write_text("time_ms,action,id,side,price,qty\n0,new,a,buy,1,1\n")
    assert words in tickyard("match", "o.csv", "--mode", "m.py", cwd=tmp_path).stderr


async def test_a_gateway_and_a_feed_start_without_the_mechanisms_file(tmp_path):
    opening = open_rig(tmp_path, ONE_MARKET + 'mode = "gone.py"', engine_options=["--mode", "cda"])
    async with opening as rig, AsyncExitStack() as stack:
        assert (await place(Live(rig.url("gateway"), stack), "a", 1)).status_code == 200


class Periodic(AuctionMechanism):
    def on_start(self):
        self.market.wake_at(self.market.now_us + 10_000)

    def on_timer(self):
        self.run_auction()
        self.on_start()


class CountsItsOwnPeriods(Periodic):
    def on_start(self):
        self.market.remember("next", self.market.recall("next") + 10_000)
        self.market.wake_at(self.market.recall("next"))


@pytest.mark.parametrize(("kind", "next_in_us"), [(Periodic, 7_000), (CountsItsOwnPeriods, 1)])
def test_a_repeating_timer_skips_a_day_of_missed_periods(kind, next_in_us):
    core = Core(f"{__name__}:{kind.__name__}")
    core.sell("A", 1, at=100)
    core.buy("x", 1, at=100, ttl_us=15_000)
    core.now_us = 86_400 * 10**6 + 3_000
    assert core.apply(commands.Tick(catch_up=10)) == [("trade", "x", "A", 1, 100)]
    assert sum(isinstance(event, events.AuctionHeld) for event in core.events) <= 12
    assert core.market.timer_us == core.now_us + next_in_us
