"""The async client. It reconnects, resumes its reports and keeps checked local books."""

import asyncio
import secrets
from collections import deque
from collections.abc import AsyncIterator, Callable
from itertools import count
from typing import Any, Literal, Self, TypeAlias, TypeVar, Unpack

from msgspec import structs

from clients.book import LocalBook
from clients.holdings import Holdings
from clients.orders import OrderOptions, new_order, publication
from clients.prices import Price, optional_decimal
from clients.subscriptions import FeedSession
from clients.trade import TradeSession
from protocol.api import marketdata as md
from protocol.api import trading
from protocol.api.wire import Error, Login
from protocol.errors import Refused, TickyardError
from protocol.reading.durations import duration_us

T = TypeVar("T")
Incoming: TypeAlias = trading.TradeMessage | md.FeedMessage
DEFAULT_URL = "http://127.0.0.1:8080"
MAX_UNREAD = 100_000


class Client:
    """Use it as `async with Client(url, api_key) as client`. Without a key it only watches.

    Messages go to `on_message` if that is given, and otherwise wait for `async for` or `receive`.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        api_key: str | None = None,
        *,
        feed_url: str | None = None,
        cancel_on_disconnect: bool | Literal["session"] = False,
        msgpack: bool = False,
        on_message: Callable[[Incoming], None] | None = None,
    ) -> None:
        self._on_message = on_message
        self._unread: deque[Incoming] = deque(maxlen=MAX_UNREAD)
        self._overflowed = False
        self._news = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._failure: BaseException | None = None
        self._awaited: set[asyncio.Future[Any]] = set()
        self._ids = map(f"{secrets.token_hex(4)}-{{}}".format, count(1))
        login = None if api_key is None else Login(api_key)
        self._feed = FeedSession(feed_url or url, login, msgpack, self._deliver)
        self._trade: TradeSession | None = None
        if api_key is not None:
            login = Login(api_key, cancel_on_disconnect=cancel_on_disconnect)
            self._trade = TradeSession(url, login, msgpack, self._deliver)

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def connect(self) -> None:
        """The first connection is tried once. After that the client never gives up."""
        try:
            trade = [] if self._trade is None else [self._trade.connection]
            for connection in (*trade, self._feed.connection):
                await connection.open()
                self._tasks.append(asyncio.create_task(connection.run()))
                self._tasks[-1].add_done_callback(self._ended)
                await self.until(lambda: self._trade is None or self._trade.ready)
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        self._fail(_Closed("the client is closed"))
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @property
    def holdings(self) -> Holdings:
        """Cash, positions and open orders, kept up to date from the reports."""
        return self._trading().holdings

    @property
    def welcome(self) -> trading.Welcome:
        """The latest welcome, which lists the markets."""
        welcome = self._trading().welcome
        if welcome is None:
            raise TickyardError("the client has not connected yet")
        return welcome

    def new_id(self) -> str:
        return next(self._ids)

    async def buy(
        self, symbol: str, qty: int, price: Price | None = None, **options: Unpack[OrderOptions]
    ) -> trading.Accepted:
        """Without a price it is a market order. Raises `Refused` if the exchange rejects it."""
        order = new_order(self.new_id(), symbol, "buy", qty, price, options)
        accepted: trading.Accepted = await self._request(order)
        return accepted

    async def sell(
        self, symbol: str, qty: int, price: Price | None = None, **options: Unpack[OrderOptions]
    ) -> trading.Accepted:
        order = new_order(self.new_id(), symbol, "sell", qty, price, options)
        accepted: trading.Accepted = await self._request(order)
        return accepted

    async def amend(
        self,
        id: str,
        *,
        price: Price | None = None,
        qty: int | None = None,
        stop_price: Price | None = None,
    ) -> trading.Amended | trading.Cancelled:
        request = trading.Amend(id, optional_decimal(price), qty, optional_decimal(stop_price))
        report: trading.Amended | trading.Cancelled = await self._request(request)
        return report

    async def cancel(self, id: str) -> trading.Cancelled:
        cancelled: trading.Cancelled = await self._request(trading.Cancel(id))
        return cancelled

    async def cancel_all(self, symbol: str | None = None, venue: str | None = None) -> int:
        """Returns how many orders were cancelled."""
        done: trading.CancelledAll = await self._request(
            trading.CancelAll(self.new_id(), symbol, venue)
        )
        return done.count

    def send(self, request: trading.OrderRequest) -> None:
        """Sends without waiting. The answer comes as a message."""
        self._check()
        if isinstance(request, trading.CancelAll) and request.id is None:
            request = structs.replace(request, id=self.new_id())
        self._trading().send(request, None)

    async def ping(self, cancel_after: str | None = None) -> trading.Pong:
        """A round trip through the engine. With `cancel_after` it sets the dead-man's timer.

        All of the account's orders are then cancelled after that long, unless it is set again.
        "0" turns it off.
        """
        self._check()
        if cancel_after is not None:
            duration_us(cancel_after)
        future: asyncio.Future[trading.Pong] = asyncio.Future()
        self._trading().ping(trading.Ping(cancel_after), future)
        return await self._await(future)

    async def drain(self, unanswered: int = 0) -> None:
        """Waits until no more than this many requests are unanswered."""
        await self.until(lambda: self._trading().pending.count <= unanswered)

    def publish(self, topic: str, text: str, symbol: str, venue: str | None = None) -> None:
        """Tells those who subscribe to this topic of the market. It is not sent a second time."""
        self._check()
        self._trading().publish(publication(symbol, venue, topic, text))

    async def subscribe(
        self,
        channel: md.Channel,
        symbol: str,
        venue: str | None = None,
        *,
        topic: str | None = None,
        interval: str | None = None,
        past: int = 0,
    ) -> None:
        await self._ask(md.Subscribe(channel, symbol, venue, topic, interval, past))

    async def unsubscribe(
        self,
        channel: md.Channel,
        symbol: str,
        venue: str | None = None,
        *,
        topic: str | None = None,
        interval: str | None = None,
    ) -> None:
        await self._ask(md.Unsubscribe(channel, symbol, venue, topic, interval))

    async def book(self, symbol: str, venue: str | None = None) -> LocalBook:
        """Subscribes, and returns a book that keeps itself up to date."""
        snapshot = await self._ask(md.Subscribe("book", symbol, venue))
        return self._feed.book(snapshot.symbol, snapshot.venue)

    async def receive(self) -> Incoming:
        """The next report or feed message."""
        await self.until(lambda: bool(self._unread))
        if self._overflowed:
            self._overflowed = False
            return Error(
                "slow_reader", f"over {MAX_UNREAD} messages lay unread; the oldest are gone"
            )
        return self._unread.popleft()

    async def __aiter__(self) -> AsyncIterator[Incoming]:
        try:
            while True:
                yield await self.receive()
        except _Closed:
            return

    async def until(self, condition: Callable[[], object]) -> None:
        """Waits until `condition()` is true. It is looked at again whenever messages arrive."""
        while not condition():
            self._check()
            self._news.clear()
            await self._news.wait()

    def _trading(self) -> TradeSession:
        if self._trade is None:
            raise TickyardError("trading needs an API key: Client(url, api_key)")
        return self._trade

    async def _request(self, request: trading.OrderRequest) -> Any:
        self._check()
        future: asyncio.Future[trading.Report] = asyncio.Future()
        self._trading().send(request, future)
        return await self._await(future)

    async def _ask(self, request: md.Subscribe) -> Any:
        self._check()
        future: asyncio.Future[md.FeedMessage] = asyncio.Future()
        self._feed.ask(request, future)
        answer = await self._await(future)
        if isinstance(answer, Error):
            raise Refused(answer.code, answer.message)
        return answer

    async def _await(self, future: asyncio.Future[T]) -> T:
        self._awaited.add(future)
        try:
            return await future
        finally:
            self._awaited.discard(future)

    def _deliver(self, message: Incoming) -> None:
        self._news.set()
        if isinstance(message, md.FeedWelcome | trading.Deposit):
            return
        if self._on_message is not None:
            self._on_message(message)
        else:
            self._overflowed |= len(self._unread) == MAX_UNREAD
            self._unread.append(message)

    def _check(self) -> None:
        if self._failure is not None:
            raise self._failure
        if not self._tasks:
            raise TickyardError("connect first: `async with Client(...) as client`")

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) is not None:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if self._failure is None:
            self._failure = error
            self._news.set()
            for future in self._awaited:
                if not future.done():
                    future.set_exception(error)


class _Closed(TickyardError):
    pass
