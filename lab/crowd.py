"""Waits for a scenario's bots, so that the first order of a test finds a market."""

import asyncio
import time

from clients.operator import Operator

_LOG_IN_WITHIN_S, _QUOTE_WITHIN_S = 20, 5


async def wait_for_crowd(operator: Operator) -> None:
    """Until both sides of their markets are quoted. Some bots never do, so it does not insist."""
    give_up, connected = time.monotonic() + _LOG_IN_WITHIN_S, 0
    while time.monotonic() < give_up:
        bots = [bot for bot in await operator.bots() if bot.on]
        if (now := sum(bot.connected for bot in bots)) > connected:
            give_up, connected = time.monotonic() + _QUOTE_WITHIN_S, now
        if now == len(bots):
            quoted = {
                (market.symbol, market.venue)
                for market in await operator.markets()
                if market.halted or (market.bid and market.ask)
            }
            if all((bot.symbol, bot.venue) in quoted for bot in bots):
                return
        await asyncio.sleep(0.02)
