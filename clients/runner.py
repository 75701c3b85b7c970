"""Runs a strategy against a live exchange."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from functools import partial

from clients.book import LocalBook
from clients.client import DEFAULT_URL, Client, Incoming
from clients.driver import FAREWELL_US, Driver
from clients.strategy import Strategy
from protocol.api.marketdata import Subscribe
from protocol.api.trading import Publish
from protocol.errors import TickyardError
from protocol.live.clock import Clock


class _Transport(Client):
    """The client as a driver needs it: nothing waits, and a failure in a callback ends the run."""

    on_error: Callable[[Exception], None] | None = None

    def post(self, request: Publish) -> None:
        self._trading().publish(request)

    def watch(self, request: Subscribe) -> None:
        self._feed.ask(request, None)

    def local_book(self, symbol: str, venue: str) -> LocalBook:
        return self._feed.book(symbol, venue)

    def guarded(self, action: Callable[[], None]) -> None:
        try:
            if self._failure is None:
                action()
        except SystemExit as error:
            if self.on_error is None:
                raise
            self.on_error(RuntimeError(f"the bot called sys.exit({error.code!r})"))
        except Exception as error:
            (self.on_error or self._fail)(error)


class _Timers:
    def __init__(self, clock: Clock, transport: _Transport) -> None:
        self._clock = clock
        self._transport = transport

    def now_us(self) -> int:
        return self._clock.now_us()

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        self._clock.call_at(due_us, lambda: self._transport.guarded(action))


@asynccontextmanager
async def playing(
    strategy: Strategy,
    url: str,
    api_key: str,
    *,
    feed_url: str | None = None,
    symbol: str | None = None,
    venue: str | None = None,
    seed: int | str | None = None,
    cancel_on_disconnect: bool = True,
    on_message: Callable[[Incoming], None] | None = None,
    on_error: Callable[[Exception], None] | None = None,
) -> AsyncIterator[tuple[Driver, Client]]:
    """With `on_error`, an exception in the strategy goes there and does not end the run."""
    driver: Driver | None = None

    def deliver(message: Incoming) -> None:
        if on_message is not None:
            on_message(message)
        if driver is not None:
            client.guarded(partial(driver.on_message, message))

    client = _Transport(
        url,
        api_key,
        feed_url=feed_url,
        cancel_on_disconnect="session" if cancel_on_disconnect else False,
        msgpack=True,
        on_message=deliver,
    )
    client.on_error = on_error
    async with client:
        with closing(Clock()) as clock:
            label = secrets.token_hex(8) if seed is None else str(seed)
            timers = _Timers(clock, client)
            driver = Driver(strategy, client, timers, client.welcome, symbol, venue, label)
            yield driver, client


async def run_strategy(
    strategy: Strategy,
    url: str = DEFAULT_URL,
    api_key: str = "",
    *,
    feed_url: str | None = None,
    symbol: str | None = None,
    venue: str | None = None,
    seed: int | str | None = None,
    cancel_on_disconnect: bool = True,
    on_message: Callable[[Incoming], None] | None = None,
) -> None:
    """Runs until it is cancelled, or until the strategy raises. `on_message` sees every message."""
    async with playing(
        strategy,
        url,
        api_key,
        feed_url=feed_url,
        symbol=symbol,
        venue=venue,
        seed=seed,
        cancel_on_disconnect=cancel_on_disconnect,
        on_message=on_message,
    ) as (driver, client):
        try:
            await client.until(lambda: False)
        except asyncio.CancelledError:
            driver.stop()
            with suppress(TimeoutError, TickyardError):
                async with asyncio.timeout(FAREWELL_US / 1e6):
                    await client.drain()
                    held = client.holdings
                    await client.until(lambda: all(o.tif == "gtc" for o in held.orders.values()))
            raise
