"""Links, faults, restarts, and a move to another gateway."""

import asyncio
from contextlib import AsyncExitStack
from copy import copy
from time import monotonic

import pytest

from lab.chaos.rig import open_rig
from lab.service import TICKYARD, Service, free_ports
from tests.fix import Fix, now
from tests.gateway.fix.test_market_data import BOOK
from tests.gateway.fix.test_orders import bob
from tests.live import ONE_MARKET, Live, eventually, tickyard


async def inject(live, kind, **options):
    await live.ok(
        "POST", "/v1/admin/accounts/alice/faults", "admin", json={"kind": kind, **options}
    )


@pytest.mark.parametrize("link", ["order", "report", "feed"])
async def test_each_link_delays_what_crosses_it(fix_at, link):
    live, fix = await fix_at()
    await live.set_latency("alice", **{link: "200ms"})
    began = monotonic()
    if link == "feed":
        fix.send("V", f"262=a|263=0|264=0|{BOOK}")
    else:
        fix.order("a", "buy", 1, 10)
    await fix.next()
    assert monotonic() - began >= 0.2


async def test_an_order_to_a_near_venue_waits_for_an_earlier_one_to_a_far_one(fix_at):
    live, fix = await fix_at(ONE_MARKET + '[[market]]\nsymbol = "ACME"\nvenue = "far"\n')
    await live.set_latency("alice", venues={"far": {"order": "100ms", "report": "50ms"}})
    fix.send("V", f"262=a|263=1|264=0|{BOOK}")
    await fix.expect("35=W")
    began = monotonic()
    fix.order("far", "buy", 1, 10, "207=far")
    fix.order("near", "buy", 1, 10)
    await fix.expect("11=far", "11=near", "35=X")
    assert monotonic() - began >= 0.15


async def test_the_message_rate_holds_orders_back_and_those_held_are_asked_for_again(fix_at):
    _, fix = await fix_at("limits = { message_rate = 5 }\n" + ONE_MARKET)
    for number in range(100):
        fix.order(number, "buy", 1, 10)
    await fix.expect("11=0")
    fix.writer.close()
    await fix.log_on()
    while (got := await fix.next(in_turn=False))[35] != "2":
        pass
    assert 3 <= int(got[7]) < 100


async def test_a_lost_answer_comes_by_a_resend_and_a_lost_request_is_asked_for(fix_at):
    live, fix = await fix_at()
    await inject(live, "lost_answer")
    fix.order("a", "buy", 1, 10)
    assert await fix.rest() == b""
    assert [got[11] for got in await fix.recover()] == ["a"]
    await inject(live, "lost_request")
    fix.order("b", "buy", 1, 10)
    lost = fix.next_out - 1
    assert await fix.rest() == b""
    await fix.log_on()
    await fix.expect(f"35=2|7={lost}")
    fix.send("D", f"43=Y|122={now(-1)}|11=b|55=ACME|54=1|38=1|40=2|44=10|60={now()}", lost)
    await fix.expect("11=b|150=0")
    assert [each["id"] for each in await live.get("/v1/orders")] == ["a", "b"]


async def test_the_other_faults(fix_at):
    live, fix = await fix_at()
    fix.send("V", f"262=a|263=1|264=0|{BOOK}")
    await fix.expect("35=W")
    await inject(live, "feed_gap")
    for id in "12":
        await bob(live, id, "sell", 1, 10)
    (await fix.next(in_turn=False)).has(f"34={fix.next_in + 1}|35=X|271=2")
    fix.next_in += 2
    fix.send("V", f"262=a|263=2|264=0|{BOOK}")
    fix.send("V", f"262=whole|263=1|264=0|265=0|{BOOK}")
    await fix.expect("35=W")
    await inject(live, "feed_gap")
    await bob(live, "3", "sell", 1, 10)
    await fix.expect("35=W|271=3")
    fix.send("V", f"262=whole|263=2|264=0|{BOOK}")
    fix.send("x", "320=behind|559=4")
    await fix.expect("35=y")
    await inject(live, "rate_limit", lasts="1m")
    fix.order("a", "buy", 1, 9)
    fix.send("H", "11=a|55=ACME|54=1")
    assert (await fix.expect("150=8"))[58].startswith("rate_limited")
    await fix.expect("35=j|372=H|380=4")
    await live.ok("DELETE", "/v1/admin/accounts/alice/faults", "admin")
    await inject(live, "silence", lasts="1m")
    fix.order("b", "buy", 1, 9)
    await eventually(lambda: live.get("/v1/orders"))
    await live.ok("DELETE", "/v1/admin/accounts/alice/faults", "admin")
    assert await fix.rest() == b""
    assert [got[11] for got in await fix.recover()] == ["b"]
    await inject(live, "disconnect")
    assert await fix.rest() == b""


async def test_a_session_outlives_its_gateway_and_its_engine_and_can_move(tmp_path):
    here, there, web = free_ports(3)
    options = ["--snapshot-every", "5"]
    async with AsyncExitStack() as stack:
        opening = open_rig(tmp_path, ONE_MARKET, engine_options=options, fix_port=here)
        rig = await stack.enter_async_context(opening)
        store = ["--data-dir", str(tmp_path), "--redis-url", rig.redis_url]
        words = [
            *TICKYARD,
            "gateway",
            str(tmp_path / "scenario.toml"),
            f"--fix-port={there}",
            *store,
        ]
        other = Service("other", words, web, tmp_path / "other.log")
        stack.callback(other.kill)
        await (fix := Fix(stack, here)).log_on()
        fix.order("a", "buy", 9, 10)
        fix.replace("a2", "a", "buy", 8, 10)
        await fix.expect("150=0", "150=5")
        rig.services["gateway"].kill()
        (await rig.leader()).kill()
        other.start()
        await other.healthy()
        live = Live(f"http://127.0.0.1:{web}", stack)
        for id in "123":
            await bob(live, id, "sell", 1, 10)
        fix.port = there
        assert [(got[11], got[14]) for got in await fix.recover()] == [("a2", n) for n in "123"]
        assert await fix.settle() == []

        rig.services["gateway"].start()
        await rig.services["gateway"].healthy()
        left_behind, fix.port = copy(fix), here
        await fix.log_on()
        assert await left_behind.rest() == b""
        fix.cancel("a3", "a2")
        await fix.expect("150=4|11=a3|41=a2|14=3")

        rig.services["gateway"].kill()
        fix.port, fix.next_in, fix.next_out = there, 1, 1
        await fix.log_on("|141=Y")
        await fix.expect("150=4|11=a3|97=Y")
        done = await asyncio.to_thread(tickyard, "audit", *store)
        assert done.returncode == 0, done.stdout + done.stderr
