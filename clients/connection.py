"""A WebSocket to the exchange that opens itself again whenever it drops."""

import asyncio
import logging
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, get_args

import msgspec
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidURI, WebSocketException

from protocol.api.codec import JSON, MSGPACK, MSGPACK_SUBPROTOCOL
from protocol.errors import TickyardError

_FRAME_MESSAGES = 1_000
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.02, 0.5
_log = logging.getLogger("tickyard.connection")


class Unreachable(TickyardError):
    """A first connection failed, and a later one might not."""


class _Tagged(msgspec.Struct):
    type: str


def socket_url(url: str, route: str) -> str:
    scheme, separator, rest = url.rstrip("/").rpartition("://")
    scheme = {"http": "ws", "https": "wss"}.get(scheme, scheme) if separator else "ws"
    return f"{scheme}://{rest.removesuffix('/v1/trade').removesuffix('/v1/feed')}{route}"


class Connection:
    def __init__(
        self,
        url: str,
        messages: Any,
        msgpack: bool,
        on_open: Callable[[], None],
        on_message: Callable[[Any], None],
        on_drop: Callable[[], None],
    ) -> None:
        self._url = url
        self._codec = MSGPACK if msgpack else JSON
        self._decode = self._codec.decoder(list[messages])
        self._known = {model.__struct_config__.tag for model in get_args(messages)}
        self._on_open, self._on_message, self._on_drop = on_open, on_message, on_drop
        self._socket: ClientConnection | None = None
        self._outbox: deque[bytes] = deque()
        self._has_mail = asyncio.Event()

    def encode(self, message: object) -> bytes:
        return self._codec.encode(message)

    def send(self, encoded: bytes) -> None:
        """What is sent in one turn of the loop shares a frame. Without a socket it is dropped."""
        if self._socket is not None:
            self._outbox.append(encoded)
            self._has_mail.set()

    async def open(self) -> None:
        try:
            await self._connect()
        except InvalidURI:
            raise TickyardError(
                f"{self._url} is no exchange's URL; try http://127.0.0.1:8080"
            ) from None
        except (OSError, ValueError, WebSocketException) as error:
            reason = str(error) or "it did not answer"
            if isinstance(error, ssl.SSLCertVerificationError):
                reason += ". To trust a self-signed one, set SSL_CERT_FILE to its file"
            elif self._url.endswith("/v1/feed"):
                reason += ". Where the feed runs apart, give its address as --feed-url or feed_url"
            raise Unreachable(f"cannot reach an exchange at {self._url}: {reason}") from None

    async def run(self) -> None:
        """Runs after `open`, until it is cancelled or a callback raises."""
        while True:
            await self._talk()
            _log.warning("lost the connection to %s; reconnecting", self._url)
            self._on_drop()
            wait_s = _FIRST_RETRY_S
            while self._socket is None:
                await asyncio.sleep(wait_s)
                wait_s = min(2 * wait_s, _LONGEST_RETRY_S)
                with suppress(OSError, WebSocketException):
                    await self._connect()
            _log.warning("reconnected to %s", self._url)

    async def _connect(self) -> None:
        self._socket = await connect(
            self._url,
            subprotocols=[MSGPACK_SUBPROTOCOL] if self._codec.binary else None,  # type: ignore[list-item]
            compression=None,
            proxy=None,
            max_size=1 << 30,
            close_timeout=1,
            ping_interval=5,
            ping_timeout=10,
        )
        self._outbox.clear()
        self._on_open()

    async def _talk(self) -> None:
        socket = self._socket
        assert socket is not None
        writer = asyncio.create_task(self._write(socket))
        try:
            with suppress(ConnectionClosed):
                while True:
                    for message in self._read(await socket.recv(decode=False)):
                        self._on_message(message)
        finally:
            self._socket = None
            writer.cancel()
            with suppress(ConnectionClosed, TimeoutError):
                async with asyncio.timeout(1):
                    await self._flush(socket)
            await socket.close()

    def _read(self, frame: bytes) -> list[Any]:
        try:
            messages: list[Any] = self._decode(frame)
        except msgspec.ValidationError:
            # A newer exchange may send kinds of message that this client has not heard of.
            parts, tag = self._codec.decoder(list[msgspec.Raw])(frame), self._codec.decoder(_Tagged)
            known = [part for part in parts if tag(part).type in self._known]
            messages = self._decode(self._codec.encode(known))
        return messages

    async def _write(self, socket: ClientConnection) -> None:
        with suppress(ConnectionClosed):
            while True:
                await self._has_mail.wait()
                self._has_mail.clear()
                await self._flush(socket)

    async def _flush(self, socket: ClientConnection) -> None:
        outbox = self._outbox
        while outbox:
            parts = [
                msgspec.Raw(outbox.popleft()) for _ in range(min(len(outbox), _FRAME_MESSAGES))
            ]
            await socket.send(self._codec.encode(parts), text=not self._codec.binary)
