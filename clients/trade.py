"""The client's side of `/v1/trade`: logging in, resuming, and sending again what was lost."""

import asyncio
from collections import deque
from collections.abc import Callable

from clients.connection import Connection, socket_url
from clients.holdings import Holdings
from clients.pending import Pending
from protocol.api import trading
from protocol.api.wire import Error, Login
from protocol.errors import Refused, TickyardError
from protocol.live.futures import settle

MAX_UNANSWERED = 1_000_000


class TradeSession:
    def __init__(
        self, url: str, login: Login, msgpack: bool, deliver: Callable[[trading.TradeMessage], None]
    ) -> None:
        self.holdings = Holdings()
        self.pending = Pending()
        self.welcome: trading.Welcome | None = None
        self.ready = False
        self.connection = Connection(
            socket_url(url, "/v1/trade"),
            trading.TradeMessage,
            msgpack,
            self._log_in,
            self._on_message,
            self._on_drop,
        )
        self._login = login
        self._deliver = deliver
        self._pings: deque[tuple[bytes, asyncio.Future[trading.Pong]]] = deque()
        self._held: list[bytes] = []
        self._release: asyncio.TimerHandle | None = None  # While a rate limit lasts.

    def send(
        self, request: trading.OrderRequest, future: asyncio.Future[trading.Report] | None
    ) -> None:
        if not (isinstance(request.id, str) and 0 < len(request.id) <= 64):
            raise Refused("bad_request", f"an id is 1 to 64 characters, not {request.id!r}")
        if self.pending.count >= MAX_UNANSWERED:
            raise TickyardError(f"{MAX_UNANSWERED} requests are waiting for the exchange")
        try:
            encoded = self.connection.encode(request)
        except (OverflowError, NotImplementedError, UnicodeError) as error:
            raise Refused("bad_request", f"{request.id} cannot be sent: {error}") from None
        self.pending.add(request, encoded, future)
        if self.ready:
            self._send(encoded)

    def publish(self, request: trading.Publish) -> None:
        """It is sent at most once, and so is dropped while there is no connection."""
        if self.ready:
            self._send(self.connection.encode(request))

    def ping(self, ping: trading.Ping, future: asyncio.Future[trading.Pong]) -> None:
        self._pings.append((self.connection.encode(ping), future))
        if self.ready:
            self._send(self._pings[-1][0])

    def _send(self, encoded: bytes) -> None:
        if self._release is None:
            self.connection.send(encoded)
        elif len(self._held) < 2 * MAX_UNANSWERED:  # Only a flood of publications gets past this.
            self._held.append(encoded)

    def _hold(self, seconds: int) -> None:
        """What is sent meanwhile waits its turn, as it would behind the exchange's own limit."""
        if self._release is not None:
            self._release.cancel()
        self._release = asyncio.get_running_loop().call_later(seconds, self._send_held)

    def _send_held(self) -> None:
        held, self._held, self._release = self._held, [], None
        for encoded in held:
            self.connection.send(encoded)

    def _log_in(self) -> None:
        if self.welcome is not None:
            self._login.since, self._login.session = self.holdings.seq, self.welcome.session or None
        self.connection.send(self.connection.encode(self._login))

    def _on_drop(self) -> None:
        self.ready = False
        self._held.clear()

    def _on_message(self, message: trading.TradeMessage) -> None:
        if isinstance(message, Error):
            if message.code == "unauthorized" or self.welcome is None:
                raise Refused(message.code, message.message)
        elif isinstance(message, trading.Pong):
            settle(self._pings.popleft()[1], message)
        elif isinstance(message, trading.Deposit):
            self.holdings.deposit(message.amount)
        elif isinstance(message, trading.Welcome):
            if self.welcome is None or message.reports_gone:
                self.holdings.reset(message)
            self.holdings.note_lots(message)
            self.welcome = message
        elif message.seq != self.holdings.seq + 1:
            raise TickyardError(f"report {message.seq} came after {self.holdings.seq}")
        else:
            self.holdings.apply(message)
            self.pending.answer(message)
            if isinstance(message, trading.Rejected) and message.retry_after:
                self._hold(message.retry_after)
        # The welcome comes behind all that was sent before. So once the missed reports are in,
        # whatever is still unanswered never arrived, and sending it again repeats nothing.
        welcomed = isinstance(message, trading.Welcome) or self._catching_up(message)
        if welcomed and self.welcome is not None and self.holdings.seq == self.welcome.seq:
            self.ready = True
            self.holdings.note_cash(self.welcome)  # With any deposit that was missed.
            for encoded in (*self.pending.in_order(), *(ping for ping, _ in self._pings)):
                self._send(encoded)
        self._deliver(message)

    def _catching_up(self, message: trading.TradeMessage) -> bool:
        return not self.ready and not isinstance(message, Error)
