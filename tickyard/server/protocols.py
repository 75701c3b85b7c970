"""uvicorn's two protocols, with the few changes that a shared exchange needs.

These reach into uvicorn's internals, so pyproject.toml allows only versions that they have been
tested with.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol
from websockets.frames import Frame
from websockets.protocol import State

from protocol.api.wire import MAX_FRAME_BYTES
from protocol.live.callers import STATE_KEY, Caller, Callers
from tickyard.server.frames import Framing

_AT_ONCE_BYTES, _PIECE_BYTES = 2048, 512
_ECHO, _MOST_ECHOES = b"echo?", 100  # Longer than the payloads of uvicorn's own pings.
_PONG = b"\x8a"  # The first byte of its frame.


class _Paced(asyncio.Protocol):
    """Past its first bytes, what a keyless socket sends is parsed a little at a time, in turn."""

    app_state: dict[str, Any]
    _allowance = _AT_ONCE_BYTES
    _held = b""
    _feeding: asyncio.Task[None] | None = None

    def data_received(self, data: bytes) -> None:
        caller: Caller = self.app_state[STATE_KEY]
        if self._feeding is None and (caller.owner or len(data) <= self._allowance):
            self._allowance = max(0, self._allowance - len(data))
            super().data_received(data)
            return
        self._held += data
        caller.transport.pause_reading()
        if len(self._held) > 2 * MAX_FRAME_BYTES and not caller.owner:
            caller.transport.abort()
        elif self._feeding is None:
            self._feeding = asyncio.create_task(self._feed(caller))

    def connection_lost(self, exc: Exception | None) -> None:
        caller: Caller = self.app_state[STATE_KEY]
        caller.callers.lost(caller)
        super().connection_lost(exc)

    def wants_more(self) -> bool:
        """Whether uvicorn itself would go on reading."""
        raise NotImplementedError

    async def _feed(self, caller: Caller) -> None:
        transport, at = caller.transport, 0
        while at < len(self._held) and not transport.is_closing():
            if transport.get_protocol() is not self:
                break  # It has become a WebSocket, whose client must wait for our answer.
            if self._allowance:  # A key near the start lets the rest in at once.
                size, self._allowance = self._allowance, 0
            else:
                await caller.turns.take()
                size = len(self._held) if caller.owner else _PIECE_BYTES
            if not transport.is_closing():
                super().data_received(self._held[at : at + size])
            at = min(at + size, len(self._held))
        self._held, self._feeding = b"", None
        if self.wants_more() and not transport.is_closing():
            transport.resume_reading()


class WebSockets(_Paced, Framing):
    """Adds what ASGI lacks: pings."""

    def wants_more(self) -> bool:
        return not self.read_paused

    @cached_property
    def _echoes(self) -> deque[Callable[[], None]]:
        return deque()

    def echo(self, done: Callable[[], None]) -> None:
        if self.conn.state is State.OPEN and len(self._echoes) < _MOST_ECHOES:
            self._echoes.append(done)
            self.conn.send_ping(_ECHO)
            self.transport.write(b"".join(self.conn.data_to_send()))

    def handle_ping(self) -> None:
        caller: Caller = self.app_state[STATE_KEY]
        if caller.is_silent:
            caller.pinged = True
            self.conn.writes[:] = [data for data in self.conn.writes if data[:1] != _PONG]
        else:
            super().handle_ping()

    def send_keepalive_ping(self) -> None:
        if not self.app_state[STATE_KEY].is_silent:
            super().send_keepalive_ping()

    def handle_pong(self, event: Frame) -> None:
        if event.data == _ECHO and self._echoes:
            self._echoes.popleft()()
        super().handle_pong(event)


def http(callers: Callers, within_s: float) -> type[H11Protocol]:
    """uvicorn by itself waits for ever on a socket that never completes a request."""

    class Http(_Paced, H11Protocol):
        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            # uvicorn hands this on to a WebSocket, and copies it into each scope.
            self.app_state = {STATE_KEY: callers.connected(transport)}
            super().connection_made(transport)
            self.loop.call_later(within_s, self._look, None)

        def wants_more(self) -> bool:
            return not self.flow.read_paused

        def _look(self, before: object) -> None:
            if self.transport.is_closing() or self.transport.get_protocol() is not self:
                return
            cycle = self.cycle
            # It is their turn before a request, between two, and in the middle of a body.
            their_turn = cycle is None or cycle.response_complete or cycle.more_body
            if their_turn and cycle is before:
                self.transport.close()
            else:
                self.loop.call_later(within_s, self._look, cycle if their_turn else self)

    return Http
