"""The exchange says when the machine adds more delay than the scenario sets."""

import time

from clients.runner import playing
from engine.port import AskAccounts
from gateway import lag
from tests.live import ONE_MARKET, eventually
from tickyard import Strategy
from tickyard.cli.board import _table

SEATED = ONE_MARKET + '[[bot]]\nstrategy = "random_trader"\naccount = "bob"\n'


class Hog(Strategy):
    """It shares this process with the exchange, and so holds up both."""

    hogging = True

    def on_start(self):
        self.every("10ms", lambda: self.hogging and time.sleep(0.03))


async def test_a_busy_machine_is_told_until_the_set_latency_dwarfs_it(start, monkeypatch):
    monkeypatch.setattr(lag, "_PROBES", 10)
    live, hog = await start(SEATED), Hog()

    async def warning():
        return (await live.get("/v1/admin/lag", "admin"))["warning"]

    async with playing(hog, live.url, "bob-key"):
        assert "This machine is busy" in await eventually(warning)
        accounts = await live.exchange.gateway.ask(AskAccounts())
        assert "This machine is busy" in _table(live.exchange, accounts).caption
        await live.set_latency("bob", order="1m")
        reading = await live.get("/v1/admin/lag", "admin")
        assert (reading["shortest_set_us"], reading["warning"]) == (60_000_000, None)
        assert reading["extra_us"] > 10_000
        hog.hogging = False
    assert (await live.call("GET", "/v1/admin/lag", "alice")).status_code in (401, 403)


async def test_a_bot_that_is_slow_to_answer_counts_though_the_exchange_is_idle(start, monkeypatch):
    monkeypatch.setattr(lag, "_PROBES", 5)
    live = await start(SEATED)
    bob = await live.trader("bob")
    bob.socket.transport.pause_reading()
    watch, began_us = live.exchange.gateway.lag, live.exchange.gateway.clock.now_us()
    await eventually(lambda: live.exchange.gateway.clock.now_us() > began_us + 1_000_000)
    bob.socket.transport.resume_reading()
    await eventually(lambda: (watch.reading().extra_us or 0) > 200_000)
