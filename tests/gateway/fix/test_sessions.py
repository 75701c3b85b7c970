import asyncio
from contextlib import AsyncExitStack

import pytest

from protocol.errors import TickyardError
from tests.fix import Fix, now, wire
from tests.gateway.fix.test_orders import bob
from tests.live import ONE_MARKET, eventually, order, start_exchange, tickyard
from tickyard.scenarios.loading import load_scenario
from tickyard.server.connecting import configuration


def alice_with(terms, top=""):
    return top + ONE_MARKET.replace('"alice-key"', f'"alice-key"\n{terms}')


async def test_who_may_log_on_and_what_the_others_are_told(fix_at, caplog):
    top = 'fix = { comp_id = "ISLD" }\nlimits = { login_within = "2s" }\n'
    live, own = await fix_at(alice_with('fix = { comp_id = "TW" }', top), logs_on=False)

    async def answer(sender, target, terms):
        fix = await Fix(live.stack, own.port, sender, target).connect()
        fix.send("A", terms)
        return await fix.rest()

    good = "98=0|108=30|554=alice-key"
    assert await answer("alice", "ISLD", good) == await answer("TW", "TICKYARD", good) == b""
    for password in ("", "|554=bob-key", "|554=admin-key"):
        assert b"must be the API key of alice" in await answer(
            "TW", "ISLD", f"98=0|108=30{password}"
        )
    assert "no account has the SenderCompID 'alice'" in caplog.text
    assert b"HeartBtInt" in await answer("TW", "ISLD", good.replace("30", "-1"))
    assert await (await own.connect()).rest() == b""

    own.sender, own.target = "TW", "ISLD"
    (await own.connect()).send("A", f"50=desk|{good}")
    await own.expect("35=A|34=1|57=desk")
    assert (
        await answer("TW", "ISLD", f"{good}|141=Y")
        == await answer("TW", "ISLD", "98=0|108=1")
        == b""
    )
    assert await own.settle() == []


async def test_without_a_password_only_this_machine_may_log_on(fix_at, monkeypatch):
    _, fix = await fix_at(alice_with("fix = { password = false, reset_on_logon = true }"), False)
    (await fix.connect()).writer.write(b"POST / HTTP/1.1\r\n\r\n")  # As a web page could.
    fix.send("A", "98=0|108=30", 1)
    assert await fix.rest() == b""
    for _ in range(2):
        fix.next_in = fix.next_out = 1
        (await fix.connect()).send("A", "98=0|108=30")
        await fix.expect("35=A|141=")
        fix.send("D", f"97=Y|11=id|55=INTC|54=1|40=1|60={now()}")
        await fix.expect("150=8")
        await fix.log_out()
    monkeypatch.setattr("gateway.fix.service._address", lambda _: "192.0.2.1")
    (await fix.connect()).send("A", "98=0|108=30", 1)
    assert b"Password (554)" in await fix.rest()


async def test_an_account_that_the_operator_opens_logs_on_by_its_name(fix_at):
    live, fix = await fix_at(logs_on=False)
    terms = {"name": "carol", "api_key": "carol-key"}
    refused = await live.call("POST", "/v1/admin/accounts", "admin", json=terms | {"fix": {}})
    assert "only a scenario" in refused.text
    await live.ok("POST", "/v1/admin/accounts", "admin", json=terms)
    await Fix(live.stack, fix.port, "carol").log_on()


async def test_a_resend_repeats_reports_and_rejects_and_fills_the_gaps_between(fix_at):
    _, fix = await fix_at()
    fix.order("a", "buy", 1, 10)
    first = await fix.expect("150=0")
    await fix.settle()
    fix.writer.write(wire("35=0|34=4", checksum="999"))
    fix.send("0", "55=ACME")
    await fix.expect("35=3|45=4|371=55|373=2")
    await fix.settle()
    fix.send("2", "7=1|16=0")
    fix.next_in = 1
    await fix.expect("35=4|43=Y|123=Y|36=2")
    again = await fix.expect(f"35=8|43=Y|122={first[52]}")
    assert {tag for tag in again if again[tag] != first.get(tag)} - {52} == {9, 43, 122}
    assert list(again)[:9] == [8, 9, 35, 34, 43, 49, 52, 56, 122]
    await fix.expect("35=4|36=4", "35=3|43=Y", "35=4|36=6")
    fix.send("2", "7=6|16=0")
    await fix.expect("35=3|371=7|373=5")


async def test_a_quiet_client_gets_a_heartbeat_and_a_test_request_and_is_dropped(fix_at):
    _, fix = await fix_at(logs_on=False)
    (await fix.connect()).send("A", "98=0|108=1|554=alice-key")
    assert b"\x01112=TEST\x01" in await fix.rest()


async def test_what_happens_between_connections_is_told_once(fix_at):
    live, fix = await fix_at()
    fix.order("a", "buy", 3, 10)
    await fix.expect("150=0")

    async def fill_while_away(id):
        await fix.log_out()
        await bob(live, id, "sell", 1, 10)

    await fill_while_away("b1")
    (fill,) = await fix.recover()
    fill.has("150=F|14=1")
    await fill_while_away("b2")
    low = await Fix(live.stack, fix.port).connect()
    low.send("A", "98=0|108=30|554=alice-key")
    assert b"MsgSeqNum too low, expecting 7 but received 1" in await low.rest()
    fix.next_in = fix.next_out = 1
    (await fix.log_on("|141=Y")).has("34=1|141=Y")
    await fix.expect("150=F|14=2|43=|97=")
    fix.next_in = fix.next_out = 1
    fix.send("A", "98=0|108=30|141=Y")
    await fix.expect("35=A|141=Y")
    assert await fix.settle() == []


async def start_afresh(fix):
    """Gives the reports that follow a Logon with a reset."""
    fix.writer.close()
    fix.next_in = fix.next_out = 1
    await fix.log_on("|141=Y")
    return [(got[11], got[150], got.get(97)) for got in await fix.settle()]


@pytest.mark.parametrize("between", ["", "|789=99"])
async def test_a_reset_brings_a_report_that_an_earlier_logon_passed_over(fix_at, between):
    live, fix = await fix_at()
    fix.order("a", "buy", 1, 10)
    await fix.expect("150=0")
    await fix.log_out()
    await bob(live, "b", "sell", 1, 10)
    (await fix.connect()).send("A", f"98=0|108=30|554=alice-key{between}")
    (await fix.next(in_turn=False)).has("34=5")
    assert await start_afresh(fix) == [("a", "F", "Y")]
    assert await start_afresh(fix) == []


@pytest.mark.parametrize("resets_first", [True, False])
async def test_a_reset_in_mid_session_loses_no_report_that_is_on_its_link(fix_at, resets_first):
    live, fix = await fix_at()
    for _ in range(5):
        await fix.settle()
    await live.set_latency("alice", report="3s")
    if not resets_first:
        fix.order("a", "buy", 1, 10)
    fix.next_out = 1
    fix.send("A", "98=0|108=30|141=Y")
    if resets_first:
        fix.order("a", "buy", 1, 10)
    await eventually(lambda: has_a_bid(live))
    fix.writer.close()
    await live.set_latency("alice")
    assert await start_afresh(fix) == [("a", "0", "Y")]


async def has_a_bid(live):
    return (await live.levels())[0]


async def test_a_resend_comes_before_the_answer_to_a_logout_in_the_same_read(fix_at):
    _, fix = await fix_at()
    fix.order("a", "buy", 1, 10)
    await fix.expect("150=0")
    fix.next_in = 2
    head = f"49=alice|56=TICKYARD|52={now()}"
    fix.writer.write(wire(f"35=2|34=3|{head}|7=2|16=0") + wire(f"35=5|34=4|{head}"))
    await fix.expect("35=8|43=Y", "35=5")


async def test_reports_that_are_too_old_to_resend_are_owned_up_to(fix_at):
    live, fix = await fix_at()
    await fix.log_out()
    trader = await live.trader()
    for batch in range(6):
        await trader.send([order(f"{batch}-{n}", "buy", 1, 1, tif="ioc") for n in range(4_300)])
        await trader.take(8_600)
    await fix.log_on()
    fix.send("2", "7=3|16=4")
    (await fix.next(in_turn=False)).has("35=4|34=3|36=5")
    (await fix.next(in_turn=False)).has("35=B|148=reports_lost")
    fix.send("2", "7=50000|16=0")
    fix.next_in = 50_000
    assert len(await fix.settle()) == 1_605  # Reports up to 51,602, a gap fill and the News.


async def test_a_session_is_logged_out_when_the_exchange_stops(tmp_path):
    async with AsyncExitStack() as stack:
        async with start_exchange(tmp_path, fix_port=0) as live:
            await (fix := Fix(stack, (await live.get("/v1/fix"))["port"])).log_on()
        await fix.expect("35=5|58=the exchange is stopping")


async def test_a_session_counts_among_the_connections_of_its_account(fix_at):
    live, fix = await fix_at("limits = { connections_per_account = 1 }\n" + ONE_MARKET)
    socket = await live.socket("/v1/trade")
    assert (await socket.ask({"type": "login", "api_key": "alice-key"}))[
        "code"
    ] == "too_many_connections"
    fix.writer.close()
    await eventually(lambda: not live.exchange.gateway.trader("alice").sessions)
    await live.trader()
    (await fix.connect()).send("A", "98=0|108=30|554=alice-key")
    assert await fix.rest() == b""


async def test_connect_prints_the_accounts_own_terms(fix_at, tmp_path):
    live, fix = await fix_at(alice_with('fix = { comp_id = "FIRM", reset_on_logon = true }'), False)
    words = ["connect", "quickfix", "--data-dir", tmp_path / "data", "--dictionary", "a.xml"]
    lines = (await asyncio.to_thread(tickyard, *words)).stdout.splitlines()
    wanted = ["SenderCompID=FIRM", f"SocketConnectPort={fix.port}", "ResetOnLogon=Y"]
    assert {*wanted, "Password=alice-key", "DataDictionary=a.xml"} < set(lines)
    assert (await live.call("GET", "/v1/fix", None)).status_code == 401


async def test_connect_says_how_to_turn_fix_on(live):
    with pytest.raises(TickyardError, match="start it with --fix-port"):
        await asyncio.to_thread(configuration, "quickfix", live.url, "alice-key", "")


@pytest.mark.parametrize(
    ("terms", "why"),
    [
        ('fix = { comp_id = "bob" }', "FIX comp_id bob appears 2 times"),
        ("fix = { pasword = false }", "did you mean 'password'"),
        ('fix = { comp_id = "a b" }', "a name is"),
    ],
)
def test_bad_settings(tmp_path, terms, why):
    (tmp_path / "s.toml").write_text(alice_with(terms))
    with pytest.raises(TickyardError, match=why):
        load_scenario(tmp_path / "s.toml")


async def test_a_client_that_never_reads_is_dropped_and_holds_up_nobody(fix_at, monkeypatch):
    monkeypatch.setattr("gateway.fix.outbox._MAX_BACKLOG_BYTES", 1 << 20)
    live, fix = await fix_at()
    fix.writer.transport.pause_reading()
    for _ in range(300):
        fix.send("1", "112=" + "x" * 60_000)
    await bob(live, "b", "sell", 1, 10)
    await eventually(lambda: not live.exchange.gateway.trader("alice").sessions)


async def test_a_message_that_is_too_large_ends_the_session(fix_at):
    _, fix = await fix_at()
    fix.writer.write(b"8=FIX.4.4\x019=70000\x0135=D")
    await fix.expect("35=5|58=a message may have at most 65536 bytes")
