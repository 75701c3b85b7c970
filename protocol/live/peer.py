"""The exchange's end of one WebSocket. Sending never waits: a reader far behind is dropped."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from msgspec import Raw
from starlette.websockets import WebSocket, WebSocketDisconnect

from protocol.api.codec import JSON, MSGPACK, MSGPACK_SUBPROTOCOL
from protocol.api.wire import Error
from protocol.live.callers import caller_of

_FRAME_BYTES = 256 * 1024  # Well within the 1 MiB that client libraries accept by default.
_GOODBYE_S = 5.0
_GONE = (WebSocketDisconnect, RuntimeError, OSError)
FOLLOWING = "following"  # In an ASGI event, the frames that were waiting behind its own.
Frames: TypeAlias = list[bytes | str]
POLICY, TRY_AGAIN = 1008, 1013


def frames_in(event: Mapping[str, Any]) -> Frames:
    return [event["text"] if "text" in event else event["bytes"], *event.get(FOLLOWING, ())]


class Peer:
    def __init__(self, socket: WebSocket, max_backlog_bytes: int, native: bool = True) -> None:
        """Unless it is `native`, a frame holds one JSON message, and an error only closes it."""
        offered = socket.scope.get("subprotocols", ()) if native else ()
        self._is_native = native
        self.codec = MSGPACK if MSGPACK_SUBPROTOCOL in offered else JSON
        self.closed = False
        self.caller = caller_of(socket.scope)
        self._has_spoken = False
        self._socket = socket
        self._max_backlog_bytes = max_backlog_bytes
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = 0
        self._has_backlog = asyncio.Event()
        self._ended = asyncio.Event()
        self._close_code, self._close_reason = 1000, ""

    async def take_turn(self) -> None:
        """Before a request. The first goes ahead, so that a keyless crowd holds up no login."""
        if self._has_spoken:
            await self.caller.turns.take()
        self._has_spoken = True

    def echo(self, done: Callable[[], None]) -> None:
        if not self.closed:
            self.caller.echo(done)

    def tell(self, message: object) -> None:
        self.send_one(self.codec.encode(message))

    def send_one(self, encoded: bytes) -> None:
        if self._admits(len(encoded)):
            self._backlog.append(encoded)

    def send(self, encoded: list[bytes]) -> None:
        if self._admits(sum(map(len, encoded))):
            self._backlog.extend(encoded)

    def _admits(self, size: int) -> bool:
        if self.closed:
            return False
        if self.caller.is_silent:
            self.caller.withheld += 1
            return False
        if self._backlog_bytes > self._max_backlog_bytes:
            self.drop_as_slow()
            return False
        if not self._backlog:
            self._has_backlog.set()
        self._backlog_bytes += size
        return True

    def drop_as_slow(self) -> None:
        self._backlog.clear()
        self._backlog_bytes = 0
        self.close(
            Error("slow_reader", "this connection fell too far behind; reconnect"), TRY_AGAIN
        )

    def cut(self) -> None:
        """Ends the connection as a fault would: what was not yet sent is lost."""
        self._backlog.clear()
        self.close(None, TRY_AGAIN)

    def close(self, error: Error | None, code: int = POLICY) -> None:
        if not self.closed:
            if error is not None and self._is_native:
                self._backlog.append(self.codec.encode(error))
            elif error is not None:
                self._close_reason = error.message[:100]
            self._close_code = code
            self.closed = True
            self._ended.set()
            self._has_backlog.set()

    async def serve(self, on_frames: Callable[[Frames], Awaitable[None]]) -> None:
        """Runs until either side ends the connection."""
        await self._socket.accept(MSGPACK_SUBPROTOCOL if self.codec.binary else None)
        reader = asyncio.create_task(self._read(on_frames))
        writer = asyncio.create_task(self._write())
        try:
            await self._ended.wait()
            if reader.done():
                reader.result()
            reader.cancel()
            await asyncio.wait([writer], timeout=_GOODBYE_S)
        finally:
            self.close(None)
            reader.cancel()
            writer.cancel()

    async def _read(self, on_frames: Callable[[Frames], Awaitable[None]]) -> None:
        try:
            while not self.closed:
                event = await self._socket.receive()
                if event["type"] != "websocket.receive":
                    break
                await on_frames(frames_in(event))
        finally:
            self.close(None, 1000)

    async def _write(self) -> None:
        with suppress(*_GONE):
            while self._backlog or not self.closed:
                if self._backlog and not self.caller.owner:
                    await self.caller.turns.take()
                if self._backlog:
                    await self._write_frame()
                elif not self.closed:
                    self._has_backlog.clear()
                    await self._has_backlog.wait()
            await self._socket.close(self._close_code, self._close_reason)
        self.close(None)

    async def _write_frame(self) -> None:
        backlog, parts, size = self._backlog, [], 0
        if not self._is_native:
            self._backlog_bytes -= len(backlog[0])
            await self._socket.send_text(backlog.popleft().decode())
            return
        if self._backlog_bytes <= _FRAME_BYTES:
            parts, size = list(backlog), self._backlog_bytes
            backlog.clear()
        while backlog and size < _FRAME_BYTES:
            parts.append(backlog.popleft())
            size += len(parts[-1])
        self._backlog_bytes -= size
        if self.codec.binary:
            await self._socket.send_bytes(self.codec.encode([Raw(part) for part in parts]))
        else:
            await self._socket.send_text((b"[%b]" % b",".join(parts)).decode())
