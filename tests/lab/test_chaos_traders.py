"""The Binance and FIX traders of a chaos run: how they recover, and that each check can fail."""

import asyncio
from decimal import Decimal
from urllib.parse import urlsplit

import pytest

from engine.lookup import Lookup
from engine.store.layout import Keys
from engine.store.reader import Reader
from engine.store.watermark import Watermark
from gateway.binance.user_stream import UserStream
from gateway.fix.outbox import Outbox
from lab.audit import audit
from lab.chaos.binance_trader import BinanceTrader
from lab.chaos.checks import Record
from lab.chaos.fix_trader import FixTrader
from lab.chaos.trader import Fill
from lab.chaos.trader_checks import Activity, check_traders
from protocol.journal.commands import Conditions, Place
from protocol.live.tasks import Crew
from tests.core import Core
from tests.live import ONE_MARKET, PATIENCE_S, eventually, order

SCENARIO = ONE_MARKET.replace('"alice-key"', '"alice-key"\napi_secret = "alice-key"')
SCENARIO += 'base = "ACME"\n'
FILL = Fill(trade_id=1, serial=1, buy=True, qty=3, price=Decimal(100))


def judged(trader, core):
    (record := Record([trader])).add(core.journal)
    return check_traders([trader], record.dealings, core.engine)


@pytest.fixture
def core():
    core = Core()
    core.buy("o1", 5, at=100, by="alice")
    core.sell("s", 3, at=100)
    return core


@pytest.fixture
def trader():
    """It has been told the truth about `core`."""
    trader = FixTrader("alice", "ACME", "alice-key", 1)
    trader.accepted.add(("o1", 1))
    trader.fills[FILL], trader.position = 1, 3
    return trader


def test_a_trader_that_was_told_the_truth_passes_and_is_counted(trader, core):
    assert judged(trader, core) == []
    (record := Record([trader])).add(core.journal)
    assert record.dealings.protocols == {"native": Activity(1, 1), "fix": Activity(1, 1)}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t.fills.clear(), "1 fills in the journal never reached it, such as trade 1"),
        (lambda t: t.fills.update([FILL]), "1 fills reached it more than once"),
        (lambda t: t.fills.update([FILL._replace(price=99)]), "told of are not in the journal"),
        (lambda t: t.accepted.add(("o2", 3)), "accepted are not in the journal, such as o2"),
        (lambda t: t.accepted.add(("o1", 3)), "accepted are not in the journal, such as o1"),
        (lambda t: t.unanswered.add("o2"), "1 orders were never answered"),
        (lambda t: t.refusals.append("duplicate_id"), "refused, such as duplicate_id"),
        (lambda t: setattr(t, "position", 4), "its position is 3, but it was told 4"),
        (lambda t: t.fills.clear(), "its position is 3, but it was told 3 and its fills make 0"),
    ],
)
def test_each_check_can_fail(trader, core, spoil, words):
    spoil(trader)
    assert words in "\n".join(judged(trader, core))


def test_an_order_that_was_taken_again_under_an_alias_is_found(trader, core):
    core.apply(
        Place("alice", "o1~3", "ACME", "", True, 10**9, 5, conditions=Conditions(alias="o1"))
    )
    assert judged(trader, core) == ["alice: 1 orders are in the journal more than once, such as o1"]


def test_a_protocol_that_never_traded_does_not_pass(core):
    idle = BinanceTrader("idle", "ACME", "key", 1)
    assert judged(idle, core) == ["the Binance protocol never traded, so it was not tested"]


async def launcher(live, trader):
    port = urlsplit(live.url).port
    if type(trader) is FixTrader:
        port = (await live.get("/v1/fix"))["port"]
    crew = await live.stack.enter_async_context(Crew())
    return lambda: crew.start(trader.run("127.0.0.1", port))


@pytest.fixture
def bad_day(start, tmp_path):
    """A trader loses an answer and a request, and has fills while it is there and while away."""

    async def bad_day(kind):
        live, trader = await start(SCENARIO, fix_port=0), kind("alice", "ACME", "alice-key", 1)
        bob, launch = await live.trader("bob"), await launcher(live, trader)

        async def take_from_both_sides(qty):
            await bob.send([order(side + str(qty), side, qty) for side in ("buy", "sell")])
            await bob.send({"type": "ping"})
            await bob.until("pong")

        running = launch()
        await eventually(lambda: len(trader.accepted) > 3)
        for logins, fault in enumerate(["lost_answer", "lost_request"], 1):
            await live.ok("POST", "/v1/admin/accounts/alice/faults", "admin", json={"kind": fault})
            await eventually(lambda logins=logins: trader.logins > logins)
        await eventually(lambda: sum(each.qty for each in trader._resting.values()) > 10)
        trader.is_trading = False
        await asyncio.wait_for(trader.ping(), PATIENCE_S)
        await take_from_both_sides(1)
        await asyncio.wait_for(trader.ping(), PATIENCE_S)

        running.cancel()
        await asyncio.wait([running])
        await take_from_both_sides(500)
        launch()
        await asyncio.wait_for(trader.ping(), PATIENCE_S)

        record = Record([trader])
        watermark = Watermark(tmp_path / "data" / "journal", Reader(live.redis(), Keys()))
        _, engine = await audit(watermark, record.add)
        return check_traders([trader], record.dealings, engine)

    return bad_day


@pytest.mark.parametrize("kind", [BinanceTrader, FixTrader])
async def test_a_trader_recovers_its_orders_and_the_fills_that_it_missed(bad_day, kind):
    assert await bad_day(kind) == []


async def test_a_user_stream_that_doubles_its_fills_is_caught(bad_day, monkeypatch):
    tell = UserStream.tell
    monkeypatch.setattr(UserStream, "tell", lambda *given: (tell(*given), tell(*given)))
    assert "fills reached it more than once" in "\n".join(await bad_day(BinanceTrader))


async def test_a_list_of_trades_that_lacks_one_is_caught(bad_day, monkeypatch):
    fill_rows = Lookup.fill_rows
    monkeypatch.setattr(Lookup, "fill_rows", lambda *given: fill_rows(*given)[1:])
    assert "1 fills in the journal never reached it" in "\n".join(await bad_day(BinanceTrader))


async def test_a_resend_that_skips_its_reports_is_caught(bad_day, monkeypatch):
    def skip(outbox, log, first, last):
        yield outbox._gap_fill(first, last + 1)

    monkeypatch.setattr(Outbox, "_again", skip)
    assert "fills in the journal never reached it" in "\n".join(await bad_day(FixTrader))


async def test_a_fix_number_that_goes_back_is_a_finding_and_holds_up_no_run(start, core):
    live, trader = await start(SCENARIO, fix_port=0), FixTrader("alice", "ACME", "alice-key", 1)
    trader._next_in = 5
    (await launcher(live, trader))()
    await asyncio.wait_for(trader.ping(), PATIENCE_S)
    assert "alice: it was sent the MsgSeqNum 1 when 5 was due" in judged(trader, core)
