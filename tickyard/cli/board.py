"""The live table that `tickyard up` prints."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from decimal import Decimal

from rich.console import Console
from rich.live import Live
from rich.table import Table

from engine.port import AskAccounts, ask
from protocol.api.profit import profits_by_symbol
from protocol.api.trading import Account
from protocol.reading.text import printable
from protocol.terms import short_name
from tickyard.cli.terminal import without_control_echo
from tickyard.server.exchange import Exchange

_REFRESH_S, _LOG_EVERY_S = 1.0, 10.0


def _table(exchange: Exchange, accounts: list[Account]) -> Table:
    markets, by_name = exchange.feed.summaries(), {account.name: account for account in accounts}
    profits: defaultdict[str, defaultdict[tuple[str, str], Decimal]]
    profits = defaultdict(lambda: defaultdict(Decimal))
    values = {market.symbol: market.value for market in markets}
    venues = {market.symbol: market.venue for market in reversed(markets)}
    for seat in exchange.scenario.seats():
        home = {seat.market.symbol: seat.market.venue}
        earned = {seat.market.symbol: Decimal(0)} | profits_by_symbol(by_name[seat.account], values)
        for symbol, amount in earned.items():
            profits[seat.bot.kind][symbol, (venues | home)[symbol]] += amount
    table = Table("market", "mode", box=None, pad_edge=False)
    table.caption, table.caption_justify = exchange.gateway.lag.reading().warning, "left"
    table.caption_style = "yellow"
    forced = any(market.closure_volume for market in markets)
    for name in ("price", "spread", "volume", *["forced\nvolume"] * forced):
        table.add_column(name, justify="right", no_wrap=True)
    for kind in profits:
        table.add_column(
            "\n".join([*printable(kind).split("_"), "profit"]), justify="right", overflow="fold"
        )
    for market in markets:
        where = (market.symbol, market.venue)
        table.add_row(
            market.symbol if market.venue == "main" else f"{market.symbol} on {market.venue}",
            "halted" if market.halted else printable(short_name(market.mode)),
            "-" if market.last is None else f"{market.last:f}",
            "-" if market.bid is None or market.ask is None else f"{market.ask - market.bid:f}",
            f"{market.volume:,}",
            *[f"{market.closure_volume:,}"] * forced,
            *(f"{kind[where]:+z,.2f}" if where in kind else "-" for kind in profits.values()),
        )
    return table


@asynccontextmanager
async def showing(exchange: Exchange) -> AsyncIterator[None]:
    """Redraws the table on a terminal. Anywhere else it prints one now and then, and at the end."""
    console = Console(markup=False, highlight=False)
    live = Live(console=console, auto_refresh=False)
    if not console.is_terminal:
        console.width = 200

    async def draw() -> None:
        table = _table(exchange, await ask(exchange.port, AskAccounts()))
        # In a thread, so that a paused terminal or a full pipe cannot stall the exchange.
        if console.is_terminal:
            await asyncio.to_thread(live.update, table, refresh=True)
        else:
            await asyncio.to_thread(console.print, table, "")

    async def keep_drawing() -> None:
        await asyncio.sleep(_REFRESH_S if console.is_terminal else 3 * _REFRESH_S)
        while True:
            with suppress(OSError):  # Its disk may be full for a while.
                await draw()
            await asyncio.sleep(_REFRESH_S if console.is_terminal else _LOG_EVERY_S)

    if console.is_terminal:
        live.start()
    task = asyncio.create_task(keep_drawing())
    try:
        with without_control_echo():
            yield
    finally:
        task.cancel()
        with suppress(TimeoutError, OSError):
            await asyncio.wait_for(draw(), _REFRESH_S)
        with suppress(OSError):
            live.stop()
