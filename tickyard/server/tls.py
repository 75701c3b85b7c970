"""Serves a port with TLS.

The same port takes plain HTTP from this machine, so the scenario's bots and the commands need not
trust the certificate. A browser elsewhere that asks in plain HTTP is sent to the https address.
"""

import asyncio
import re
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from protocol.errors import TickyardError
from protocol.live.callers import is_loopback
from protocol.live.futures import settle

MOST_GREETINGS = 256  # Connections that have yet to finish a handshake. The oldest makes way.
_HANDSHAKE = b"\x16"
_HOST = re.compile(rb"\r\nhost: *([\w.\-:\[\]]{1,260})\r\n", re.IGNORECASE)


def tls_context(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if certificate is None:
        if key is not None:
            raise TickyardError("--tls-key needs the --tls-cert that it goes with")
        return None
    texts = []
    for path in (certificate, key or certificate):
        try:
            texts.append(path.read_bytes() if path.is_file() or not path.exists() else b"")
        except OSError as error:
            raise TickyardError(f"cannot read {path}: {error.strerror}") from None
    if b"BEGIN CERTIFICATE" not in texts[0]:
        raise TickyardError(f"--tls-cert: {certificate} holds no certificate as plain PEM text")
    if b"PRIVATE KEY" not in texts[1]:
        what = f"--tls-key: {key} holds no key as plain PEM text"
        raise TickyardError(what if key else f"{certificate} holds no key; give --tls-key")

    def no_password() -> str:
        raise TickyardError("the key has a password; remove it with `openssl pkey`")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, no_password)
    except ssl.SSLError as error:
        is_other = error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED")
        why = "the key is another certificate's" if is_other else "it or its key is damaged or weak"
        raise TickyardError(f"cannot use {certificate}: {why}") from None
    return context


async def accept_tls(
    listener: socket.socket,
    context: ssl.SSLContext,
    protocol: Callable[[], asyncio.Protocol],
    within_s: float,
) -> None:
    """Runs until it is cancelled."""
    loop, greetings = asyncio.get_running_loop(), dict[asyncio.Task[None], None]()

    async def greet(connection: socket.socket, is_local: bool) -> None:
        try:
            with suppress(OSError):
                async with asyncio.timeout(within_s):
                    is_secure = await _first_byte(connection) == _HANDSHAKE
                    if is_secure or is_local:
                        secure = context if is_secure else None
                        await loop.connect_accepted_socket(protocol, connection.dup(), ssl=secure)
                    else:
                        request = await loop.sock_recv(connection, 8192)
                        await loop.sock_sendall(connection, _redirection(request))
        finally:
            connection.close()

    listener.setblocking(False)
    try:
        while True:
            try:
                connection, peer = await loop.sock_accept(listener)
            except OSError:  # Such as for want of descriptors.
                await asyncio.sleep(0.1)
                continue
            if len(greetings) >= MOST_GREETINGS:
                (oldest := next(iter(greetings))).cancel()
                del greetings[oldest]
            task = asyncio.create_task(greet(connection, is_loopback(peer[0])))
            task.add_done_callback(lambda done: greetings.pop(done, None))
            greetings[task] = None
    finally:
        for task in greetings:
            task.cancel()


async def _first_byte(connection: socket.socket) -> bytes:
    """It stays there for the next reader."""
    loop = asyncio.get_running_loop()
    loop.add_reader(connection.fileno(), settle, readable := loop.create_future(), None)
    try:
        await readable
    finally:
        loop.remove_reader(connection.fileno())
    return connection.recv(1, socket.MSG_PEEK)


def _redirection(request: bytes) -> bytes:
    """Only the front page is sent on. Any other request may have just given a key away."""
    host = _HOST.search(request)
    head = b"400 Bad Request"
    if host is not None and request.startswith(b"GET / "):
        head = b"307 Temporary Redirect\r\nLocation: https://%b/" % host[1]
    body = b'{"type":"error","code":"forbidden","message":"this exchange needs https:// or wss://"}'
    return b"HTTP/1.1 %b\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%b" % (
        head,
        len(body),
        body,
    )
