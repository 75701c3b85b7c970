"""The client's side of `/v1/feed`: subscriptions and local books that outlive a connection."""

import asyncio
from collections import deque
from collections.abc import Callable

from clients.book import LocalBook
from clients.connection import Connection, socket_url
from protocol.api import marketdata as md
from protocol.api.wire import Error, Login
from protocol.errors import Refused
from protocol.live.futures import settle

_Key = tuple[md.Channel, str, str | None, str | None, str | None]
_ANSWERS = (md.Snapshot, md.OrdersSnapshot, md.Subscribed, Error)


class FeedSession:
    def __init__(
        self,
        url: str,
        login: Login | None,
        msgpack: bool,
        deliver: Callable[[md.FeedMessage], None],
    ) -> None:
        self._books: dict[tuple[str, str], LocalBook] = {}
        self.connection = Connection(
            socket_url(url, "/v1/feed"),
            md.FeedMessage,
            msgpack,
            self._on_open,
            self._on_message,
            self._on_drop,
        )
        self._login = login
        self._deliver = deliver
        self._wanted: dict[_Key, md.Subscribe] = {}
        # Answers on different venues can overtake each other, so one request is out at a time.
        self._asking: deque[tuple[md.Subscribe, asyncio.Future[md.FeedMessage] | None]] = deque()

    def book(self, symbol: str, venue: str) -> LocalBook:
        if (symbol, venue) not in self._books:
            self._books[symbol, venue] = LocalBook(symbol, venue)
        return self._books[symbol, venue]

    def ask(self, request: md.Subscribe, future: asyncio.Future[md.FeedMessage] | None) -> None:
        try:
            self.connection.encode(request)  # Or it would block the queue for good.
        except (NotImplementedError, UnicodeError) as error:
            raise Refused("bad_request", f"the subscription cannot be sent: {error}") from None
        self._asking.append((request, future))
        if len(self._asking) == 1:
            self._ask_next()

    def _ask_next(self) -> None:
        if self._asking:
            self.connection.send(self.connection.encode(self._asking[0][0]))

    def _on_open(self) -> None:
        if self._login is not None:
            self.connection.send(self.connection.encode(self._login))
        self._asking.extendleft((request, None) for request in reversed(self._wanted.values()))
        self._wanted.clear()
        self._ask_next()

    def _on_drop(self) -> None:
        for book in self._books.values():
            book.live = False

    def _on_message(self, message: md.FeedMessage) -> None:
        if isinstance(message, Error) and message.code == "unauthorized":
            raise Refused(message.code, message.message)
        if isinstance(message, md.Snapshot | md.Update) and not self._keep_book(message):
            return
        slow = isinstance(message, Error) and message.code == "slow_reader"
        if isinstance(message, _ANSWERS) and self._asking and not slow:
            self._answered(message)
        self._deliver(message)

    def _keep_book(self, message: md.Snapshot | md.Update) -> bool:
        """Returns whether to pass the message on. An update that fails its check is held back."""
        market = (message.symbol, message.venue)
        book = self.book(*market)
        was_live = book.live
        if book.apply(message):
            return True
        if was_live or isinstance(message, md.Snapshot):
            self.ask(md.Subscribe("book", *market), None)
        return isinstance(message, md.Snapshot)

    def _answered(self, answer: md.Snapshot | md.OrdersSnapshot | md.Subscribed | Error) -> None:
        request, future = self._asking.popleft()
        self._ask_next()
        if future is not None:
            settle(future, answer)
        if isinstance(answer, Error):
            return
        interval = (answer.interval or None) if isinstance(answer, md.Subscribed) else None
        key = (request.channel, answer.symbol, answer.venue, request.topic, interval)
        if not isinstance(request, md.Unsubscribe):
            self._wanted[key] = md.Subscribe(*key, request.past)
        elif self._wanted.pop(key, None) and request.channel == "book":
            self.book(answer.symbol, answer.venue or "").live = False
