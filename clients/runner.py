"""Runs a strategy against a live exchange."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress

from clients.book import LocalBook
from clients.client import DEFAULT_URL, Client, Incoming
from clients.driver import Driver, choose_market
from clients.strategy import Strategy
from protocol.errors import TickyardError
from protocol.live.clock import Clock
from protocol.marketdata import Subscribe

_FAREWELL_S = 1.0


class _Transport(Client):
    """The client as a driver needs it: nothing waits, and a failure in a timer ends the run."""

    def watch(self, request: Subscribe) -> None:
        self._feed.ask(request, None)

    def local_book(self, symbol: str, venue: str) -> LocalBook:
        return self._feed.book(symbol, venue)

    def guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self._fail(error)


class _Timers:
    def __init__(self, clock: Clock, transport: _Transport) -> None:
        self._clock = clock
        self._transport = transport

    def now_us(self) -> int:
        return self._clock.now_us()

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        self._clock.call_at(due_us, lambda: self._transport.guarded(action))


async def run_strategy(
    strategy: Strategy,
    url: str = DEFAULT_URL,
    api_key: str = "",
    *,
    symbol: str | None = None,
    venue: str | None = None,
    seed: int | str | None = None,
    cancel_on_disconnect: bool = True,
    on_message: Callable[[Incoming], None] | None = None,
) -> None:
    """Runs until it is cancelled, or until the strategy raises. `on_message` sees every message."""
    driver: Driver | None = None

    def deliver(message: Incoming) -> None:
        if on_message is not None:
            on_message(message)
        if driver is not None:
            driver.on_message(message)

    if cancel_on_disconnect and (symbol or venue):
        # A misspelt market must be found out by a connection whose end cancels nothing.
        async with Client(url, api_key) as probe:
            choose_market(probe.welcome, symbol, venue)
    client = _Transport(
        url, api_key, cancel_on_disconnect=cancel_on_disconnect, msgpack=True, on_message=deliver
    )
    async with client:
        clock = Clock()
        try:
            label = secrets.token_hex(8) if seed is None else str(seed)
            timers = _Timers(clock, client)
            driver = Driver(strategy, client, timers, client.welcome, symbol, venue, label)
            await client.until(lambda: False)
        except asyncio.CancelledError:
            if driver is not None:
                driver.stop()
                with suppress(TimeoutError, TickyardError):
                    await asyncio.wait_for(client.drain(), _FAREWELL_S)
            raise
        finally:
            clock.close()
