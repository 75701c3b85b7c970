"""The bots of a chaos run together: their scenario, their start and stop, and the verdict."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from secrets import token_hex
from typing import NamedTuple

from clients.bots import MarketMaker, Sniper
from clients.operator import Operator
from clients.runner import playing
from clients.strategy import Strategy
from engine.store.watermark import Watermark
from lab.audit import audit
from lab.chaos.binance_trader import BinanceTrader
from lab.chaos.checks import BotResult, Record, check, how_it_fared
from lab.chaos.fix_trader import FixTrader
from lab.chaos.players import Churner, Player
from lab.chaos.trader import Trader
from lab.chaos.trader_checks import check_traders
from protocol.live.tasks import Crew

GUEST = "guest"
_KINDS = {"maker": MarketMaker, "sniper": Sniper, "churner": Churner, "leveraged": Churner}
_FIRST_FILLS_WITHIN_S = 20


class Verdict(NamedTuple):
    findings: list[str]
    record: Record
    guests: list[BotResult]


class Cast:
    def __init__(
        self,
        seed: int,
        modes: Sequence[str],
        guests: Sequence[Strategy] = (),
        every_protocol: bool = False,
    ) -> None:
        """`players` speak the native protocol. With `every_protocol`, `traders` speak the rest."""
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
        self.traders: list[Trader] = []
        for symbol in self.symbols if every_protocol else ():
            for kind in (BinanceTrader, FixTrader):
                account = f"{kind.protocol}.{symbol}"
                self.traders.append(kind(account, symbol, self.secret + account, seed))

    def scenario(self) -> str:
        text = f'seed = {self._seed}\nadmin_token = "{self.secret}"\n'
        text += '[[value]]\njump = "0.02"\nevery = "300ms"\n'
        for symbol, mode in self.modes.items():
            text += f'[[market]]\nsymbol = "{symbol}"\nmode = "{mode}"\ninterval = "50ms"\n'
            text += f'base = "{symbol}"\n' * bool(self.traders)  # Binance's API needs one.
        for player in self.players:
            margin = "0.001" if player.account.startswith("leveraged") else "1"
            text += f'[[account]]\nname = "{player.account}"\nmargin = "{margin}"\n'
            text += f'api_key = "{self.secret}{player.account}"\n'
        for trader in self.traders:
            text += f'[[account]]\nname = "{trader.account}"\n'
            text += f'api_key = "{trader.key}"\napi_secret = "{trader.key}"\n'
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

    async def start_traders(self, stack: AsyncExitStack, port: int, fix_port: int) -> None:
        """Waits for their first fills, so that even the shortest run tests every protocol."""
        crew = await stack.enter_async_context(Crew())
        for trader in self.traders:
            crew.start(trader.run("127.0.0.1", fix_port if type(trader) is FixTrader else port))
        with suppress(TimeoutError):  # The verdict names a protocol that never trades.
            async with asyncio.timeout(_FIRST_FILLS_WITHIN_S):
                while not all(trader.fills or trader.failure for trader in self.traders):
                    await asyncio.sleep(0.02)

    async def judge(self, watermark: Watermark, is_settled: bool) -> Verdict:
        record = Record(self.traders)
        result, engine = await audit(watermark, record.add)
        # The feed is apart from the reports, and its last updates may still be on their way.
        for _ in range(50 if is_settled else 1):
            if not (differences := check(self.players, record, engine, self._guests)):
                break
            await asyncio.sleep(0.1)
        if self.traders:
            differences += check_traders(self.traders, record.dealings, engine)
        raised = [p.first_exception for p in self.players if p.exceptions and p not in self._guests]
        fared = [how_it_fared(guest, engine) for guest in self._guests]
        return Verdict(result.findings + differences + raised, record, fared)


async def answered(players: list[Player], traders: Sequence[Trader] = ()) -> None:
    """Waits until each has been through the engine and back."""
    pings = [player.client.ping() for player in players]
    await asyncio.gather(*pings, *(trader.ping() for trader in traders))


def stop(players: list[Player], traders: Sequence[Trader] = ()) -> None:
    for trader in traders:
        trader.is_trading = False
    for player in players:
        try:
            player.driver.stop()
        except Exception as error:
            player.failed(error)


async def settle(
    operator: Operator, players: list[Player], symbols: list[str], traders: Sequence[Trader] = ()
) -> None:
    """Stops the bots, and runs auctions until nothing more happens."""
    stop(players, traders)
    before = None
    while (heard := [p.news for p in players] + [t.fills.total() for t in traders]) != before:
        before = heard
        await answered(players, traders)
        for symbol in symbols:
            await operator.clear(symbol)
        await answered(players, traders)
        await asyncio.sleep(0.2)
    for player in players:
        await player.client.drain()
