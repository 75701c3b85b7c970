"""The bots of a chaos run together: their scenario, their start and stop, and the verdict."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from secrets import token_hex
from typing import NamedTuple

from clients.bots import MarketMaker, Sniper
from clients.operator import Operator
from clients.runner import playing
from clients.strategy import Strategy
from engine.store.watermark import Watermark
from lab.audit import audit
from lab.chaos.checks import BotResult, Record, check, how_it_fared
from lab.chaos.players import Churner, Player

GUEST = "guest"
_KINDS = {"maker": MarketMaker, "sniper": Sniper, "churner": Churner, "leveraged": Churner}


class Verdict(NamedTuple):
    findings: list[str]
    record: Record
    guests: list[BotResult]


class Cast:
    def __init__(self, seed: int, modes: Sequence[str], guests: Sequence[Strategy] = ()) -> None:
        self.secret = token_hex(16)  # The admin token, with which every key begins too.
        self.modes = dict(zip(("ACME", "BOLT", "CRUX"), modes, strict=False))
        self.symbols = list(self.modes)
        self._seed = seed
        self._guests = [
            Player(f"{GUEST}{number if number > 1 else ''}", self.symbols[0], bot)
            for number, bot in enumerate(guests, 1)
        ]
        self.players = [
            Player(f"{name}.{symbol}", symbol, kind())
            for symbol in self.symbols
            for name, kind in _KINDS.items()
        ] + self._guests

    def scenario(self) -> str:
        text = f'seed = {self._seed}\nadmin_token = "{self.secret}"\n'
        text += '[[value]]\njump = "0.02"\nevery = "300ms"\n'
        for symbol, mode in self.modes.items():
            text += f'[[market]]\nsymbol = "{symbol}"\nmode = "{mode}"\ninterval = "50ms"\n'
        for player in self.players:
            margin = "0.001" if player.account.startswith("leveraged") else "1"
            text += f'[[account]]\nname = "{player.account}"\nmargin = "{margin}"\n'
            text += f'api_key = "{self.secret}{player.account}"\n'
        return text

    async def join(self, stack: AsyncExitStack, url: str, feed_urls: Sequence[str]) -> None:
        """The players take the feeds in turn."""
        for number, player in enumerate(self.players):
            game = playing(
                player.strategy,
                url,
                self.secret + player.account,
                feed_url=feed_urls[number % len(feed_urls)],
                symbol=player.symbol,
                seed=f"{self._seed}/{player.account}",
                cancel_on_disconnect=False,
                on_message=player.hear,
                on_error=player.failed,
            )
            player.driver, player.client = await stack.enter_async_context(game)

    async def judge(self, watermark: Watermark, is_settled: bool) -> Verdict:
        record = Record()
        result, engine = await audit(watermark, record.add)
        # The feed is apart from the reports, and its last updates may still be on their way.
        for _ in range(50 if is_settled else 1):
            if not (differences := check(self.players, record, engine, self._guests)):
                break
            await asyncio.sleep(0.1)
        raised = [p.first_exception for p in self.players if p.exceptions and p not in self._guests]
        fared = [how_it_fared(guest, engine) for guest in self._guests]
        return Verdict(result.findings + differences + raised, record, fared)


async def answered(players: list[Player]) -> None:
    """Waits until each has been through the engine and back."""
    await asyncio.gather(*(player.client.ping() for player in players))


def stop(players: list[Player]) -> None:
    for player in players:
        try:
            player.driver.stop()
        except Exception as error:
            player.failed(error)


async def settle(operator: Operator, players: list[Player], symbols: list[str]) -> None:
    """Stops the bots, and runs auctions until nothing more happens."""
    stop(players)
    before = None
    while (heard := [player.news for player in players]) != before:
        before = heard
        await answered(players)
        for symbol in symbols:
            await operator.clear(symbol)
        await answered(players)
        await asyncio.sleep(0.2)
    for player in players:
        await player.client.drain()
