import asyncio
import json
import sys
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import pytest

from clients.book import LocalBook
from clients.runner import playing
from lab.chaos import checks
from lab.chaos.cast import settle
from lab.chaos.players import Player
from lab.chaos.run import Chaos, run_chaos
from protocol.api.marketdata import Snapshot
from tests.core import Core
from tests.live import ONE_MARKET, PATIENCE_S, eventually, order, tickyard
from tickyard import Operator, Strategy
from tickyard.cli.chaos import _words

FORGETFUL = """
from tickyard import Strategy

class Forgetful(Strategy):
    count = 0

    def on_start(self):
        self.every("100ms", self.act)
        self.after("50ms", lambda: 1 / 0)

    def act(self):
        print("this must not spoil the JSON")
        self.buy(2, "0.01", tif="ioc")
        self.count += 2  # It takes every order for filled.

    def on_stop(self):
        self.buy(1, "0.01", id="forgotten")
        self.buy(1, "0.01", id="kept")

    def believed_position(self):
        return self.count

    def believed_orders(self):
        return ["kept"]
"""


def test_a_short_run_loses_nothing_and_tells_how_a_bot_fared(tmp_path):
    (tmp_path / "bot.py").write_text(FORGETFUL)
    done = tickyard("chaos", "--seed", 1, "--kills", 8, "--bot", tmp_path / "bot.py", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["findings"]) == (0, [])
    assert {
        result["faults"][f"kill {name}"] for name in ("engine", "gateway", "feed", "redis")
    } == {2}
    assert min(result["trades"], result["reconnections"], result["takeovers"]) > 1
    assert list(result["protocols"]) == ["native", "binance", "fix"]
    assert min(count for each in result["protocols"].values() for count in each.values()) > 3
    bot = result["bot"]
    assert (bot["position"], bot["orphaned_orders"], bot["exceptions"]) == (0, ["forgotten"], 1)
    assert bot["believed_position"] > 0
    assert "ZeroDivisionError" in bot["first_exception"]


async def test_so_does_a_single_process(tmp_path):
    outcome = await run_chaos(Chaos(seed=1, kills=4, split=False), tmp_path, print)
    assert (outcome.findings, outcome.faults["kill exchange"]) == ([], 2)
    native, binance, fix = (each.orders for each in outcome.protocols.values())
    line = f"Orders placed by protocol: native {native:,}, Binance {binance:,}, FIX {fix:,}."
    assert line in _words(outcome, [])


@pytest.mark.parametrize(
    ("command", "fault", "words"),
    [
        ("up", "acknowledge_before_storing", "that it was sent are not in the journal"),
        ("engine", "apply_a_batch_twice", "reached the engine twice"),
    ],
)
async def test_the_checker_catches_a_broken_exchange(tmp_path, command, fault, words):
    program = {command: [sys.executable, "-P", str(Path(__file__).with_name("sabotage.py")), fault]}
    chaos = Chaos(seed=1, kills=3, modes=["cda"], split=command != "up", program=program)
    assert words in "\n".join((await run_chaos(chaos, tmp_path, print)).findings)


async def test_a_closure_that_finds_no_liquidity_does_not_keep_a_run_from_settling(start):
    held = 'margin = "0.01"\npositions = [{ symbol = "ACME", qty = 10, price = "100" }]'
    live = await start(ONE_MARKET.replace('"alice-key"', f'"alice-key"\n{held}') + 'mode = "fba"')
    player, bob = Player("alice", "ACME", Strategy()), await live.trader("bob")
    game = playing(
        player.strategy, live.url, "alice-key", cancel_on_disconnect=False, on_message=player.hear
    )
    async with game as (player.driver, player.client), Operator(live.url, "admin-key") as operator:
        await bob.send(
            [order("s", "sell", 1, "90"), order("b", "buy", 1, "90", self_trade="allow")]
        )
        before = await eventually(lambda: len(player.reports))
        await asyncio.wait_for(settle(operator, [player], ["ACME"]), PATIENCE_S)
        assert (len(player.reports) > before, player.strategy.position) == (True, 10)


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_a_waiting_market_order_is_not_missed_from_a_bots_book(side):
    core, book = Core(mode="fba"), LocalBook("ACME", "main")
    core.place("buy", "limit", 5, 99, by="X")
    core.place(side, "market", 3, None, by="Y")
    player = SimpleNamespace(book=book, symbol="ACME", account="X")
    book.apply(Snapshot("ACME", "main", 0, 1, [(Decimal(99), 5)], [], 0), check=False)
    assert checks._book(player, core.engine) == []
    book.apply(Snapshot("ACME", "main", 0, 1, [(Decimal(99), 4)], [], 0), check=False)
    assert checks._book(player, core.engine) == ["X: its book of ACME differs from the engine's"]
