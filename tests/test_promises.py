"""Programs that were written against a release go on working. Its stores are in `stores/`."""

import asyncio
import re
import subprocess
import sys
from pathlib import Path

import pytest

import tickyard
from clients.settings import configure
from tests.clients.test_strategy import playing
from tests.lab.sim.stage import play
from tests.live import ONE_MARKET, eventually, order, start_exchange
from tests.live import tickyard as command

RELEASES = ["a79606c"]
PACKAGES = ["protocol", "engine", "gateway", "feed", "clients", "lab", "tickyard"]
PROGRAM = """
import asyncio, sys
import tickyard
from tickyard import Client, Operator, Refused, Strategy, run_strategy

class Taker(Strategy):
    def on_book(self, book):
        if book.ask and not hasattr(self, "sent"):
            self.sent = self.buy(3, book.ask)

async def main(url, home):
    assert tickyard.__file__.startswith(home)
    async with Client(url, "alice-key") as alice, Operator(url, "admin-key") as operator:
        book, bot = await alice.book("ACME"), Taker()
        playing = asyncio.create_task(run_strategy(bot, url, "bob-key"))
        await operator.deposit("alice", 5)
        await operator.deposit("bob", 5)
        sale = await alice.sell("ACME", 5, 100)
        await alice.until(lambda: book.asks() == [(100, 2)] and alice.holdings.positions)
        await alice.amend(sale.id, price=101)
        await asyncio.gather(*(alice.buy("ACME", 1, 9) for _ in range(60)))  # Past its rate.
        try:
            await alice.buy("ACME", 10**6, 50)
        except Refused as refusal:
            print(refusal.code)
        await operator.set_latency("alice", order={"disconnect_every": "100ms"})
        first = alice.welcome
        await alice.until(lambda: alice.welcome is not first)
        await operator.set_latency("alice")
        print(await alice.cancel_all(), alice.holdings.positions, bot.position, playing.done())
        print([account.seq for account in await operator.accounts()][0] == alice.holdings.seq)

asyncio.run(main(*sys.argv[1:]))
"""
OVERSPENDS = """
import asyncio, pathlib, sys
from tickyard import Client
from tickyard._exchange import run_exchange
from tickyard._scenario import load_scenario
from tickyard._web import Door

async def main(folder):
    running = run_exchange(load_scenario(folder / "s.toml"), folder / "data", Door("127.0.0.1", 0))
    async with running as x, Client(x.url, "alice-key") as alice, Client(x.url, "bob-key") as bob:
        await bob.sell("ACME", 100, 100)
        await alice.sell("ACME", 100, 1)
        await alice.buy("ACME", 100)
        await alice.ping()
        print(alice.holdings.cash)

asyncio.run(main(pathlib.Path(sys.argv[1])))
"""
NAMES = "import tickyard; print(*tickyard.__all__)"


@pytest.fixture(scope="module", params=RELEASES)
def released(request, tmp_path_factory):
    """Runs Python with that release, and nothing of today's, on its path."""
    folder = tmp_path_factory.mktemp("released")
    command = ["git", "archive", request.param, *PACKAGES]
    done = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True)
    if done.returncode:
        pytest.skip(f"this clone does not have the commit {request.param}")
    subprocess.run(["tar", "x"], input=done.stdout, cwd=folder, check=True)

    def run(code, *arguments):
        command = [sys.executable, "-c", code, *arguments, str(folder)]
        return subprocess.check_output(command, cwd=folder, text=True, timeout=60)

    return run


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
async def test_a_released_client_trades_against_todays_server(start, released, mode):
    live = await start(f'limits.message_rate = 50\n{ONE_MARKET}mode = "{mode}"')
    printed = await asyncio.to_thread(released, PROGRAM, live.url)
    assert printed.splitlines() == ["buying_power", "61 {'ACME': -3} 3 False", "True"]


async def test_a_store_that_was_made_under_a_rule_since_corrected_is_sound(released, tmp_path):
    (tmp_path / "s.toml").write_text(ONE_MARKET.replace('"alice-key"', '"alice-key"\ncash = "300"'))
    assert await asyncio.to_thread(released, OVERSPENDS, str(tmp_path)) == "-9700.00\n"
    async with start_exchange(tmp_path, (tmp_path / "s.toml").read_text()) as live:
        assert (await live.get("/v1/account"))["cash"] == "-9700.00"
        await live.ok("POST", "/v1/orders", "bob", json=order("new", "buy", 1, "9"))
    done = await asyncio.to_thread(command, "audit", "--data-dir", tmp_path / "data")
    assert re.search("earlier release's rules.*\nThe store is sound", done.stdout)


def test_every_released_name_is_still_exported(released):
    assert set(released(NAMES).split()) <= set(tickyard.__all__)


EVERYDAY = re.findall(
    r"\w+",
    """profit pending fee fees equity balance pnl inventory fills trades history state name
    symbol venue side price qty size spread mid bid ask last value signal log record measure note
    account client config params timer tick step start stop started deposit deposits stats results
    open_orders in_flight limit clock time now data model window count""",
)


@pytest.mark.parametrize("kind", ["attribute", "setting", "method"])
async def test_a_bot_may_use_everyday_names_of_its_own(start, kind):
    def on_start(self):
        for name in EVERYDAY if kind == "attribute" else ():
            setattr(self, name, 7)
        self.every("10ms", lambda: self.position or self.orders or self.sell(1, 9, tif="ioc"))

    def on_fill(self, fill):
        values = [getattr(self, name) for name in EVERYDAY]
        if [value() if kind == "method" else value for value in values] == [7] * len(EVERYDAY):
            self.buy(7, 1)

    members = {"attribute": {}, "setting": dict.fromkeys(EVERYDAY, 1)}.get(
        kind, dict.fromkeys(EVERYDAY, lambda self: 7)
    )
    Bot = type("Bot", (tickyard.Strategy,), {**members, "on_start": on_start, "on_fill": on_fill})
    settings = dict.fromkeys(EVERYDAY, "7") if kind == "setting" else {}

    record = play("market_maker", (Bot, {"settings": settings}), value=[{"every": "never"}])
    own = record.engine.context.accounts["Bot.ACME.main.1"].orders
    assert [each.qty for each in own.values()] == [7]

    live = await start()
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 1, "9"))
    async with playing(live, configure(Bot, settings)) as bot:
        await eventually(lambda: [each.qty for each in bot.orders.values()] == [7])
