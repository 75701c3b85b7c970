"""Reads the usual WebSocket frames, a whole read of them at a time.

`websockets` takes as long over a short frame as the exchange does over its order. Every frame that
is not a whole short message is still the library's, and so is every fault.
"""

from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import apply_mask  # type: ignore[attr-defined]
from websockets.protocol import State

from protocol.live.peer import FOLLOWING, Frames, frames_in

_WHOLE_TEXT, _WHOLE_BINARY = 0x81, 0x82
_MASKED = 0x80
_LENGTH_BYTES = {126: 2, 127: 8}  # That follow where the second byte has no room for the length.


def short_messages(data: bytes, at: int) -> tuple[Frames, int]:
    """Those of under 64 KiB that stand whole in `data` from `at`, and where they end."""
    messages: Frames = []
    size = len(data)
    while at + 6 <= size:
        kind, length, start = data[at], data[at + 1] - _MASKED, at + 6
        if length == 126:
            length, start = data[at + 2] << 8 | data[at + 3], at + 8
        elif not 0 <= length < 126:
            break
        if start + length > size or not _WHOLE_TEXT <= kind <= _WHOLE_BINARY:
            break
        payload = apply_mask(data[start : start + length], data[start - 4 : start])
        try:
            messages.append(payload.decode() if kind == _WHOLE_TEXT else payload)
        except UnicodeDecodeError:
            break
        at = start + length
    return messages, at


def frame_length(data: bytes, at: int) -> int:
    """Of the frame that begins at `at`, with its header, or 0 if too little of it has come."""
    if len(data) < at + 2:
        return 0
    is_masked, length = divmod(data[at + 1], _MASKED)
    more = _LENGTH_BYTES.get(length, 0)
    if len(data) < at + 2 + more:
        return 0
    if more:
        length = int.from_bytes(data[at + 2 : at + 2 + more])
    return 2 + more + 4 * is_masked + length


class Framing(WebSocketsSansIOProtocol):
    """It hands every message that is waiting to the application as one event."""

    _begun = b""  # A frame whose length has not come yet.
    _owed = 0  # The bytes that the library still needs to finish its frame.
    _ending: Any = None

    def data_received(self, data: bytes) -> None:
        if not self.handshake_initiated:
            super().data_received(data)
            return
        data, at, self._begun = self._begun + data, 0, b""
        while at < len(data) and not self.transport.is_closing():
            if not self._owed:
                if self.conn.state is State.OPEN and self.conn.current_size is None:
                    messages, at = short_messages(data, at)
                    self._queue_all(messages)
                self._owed = frame_length(data, at)
                if not self._owed:
                    self._begun = data[at:]
                    return
            piece = data[at : at + self._owed]
            at, self._owed = at + len(piece), self._owed - len(piece)
            super().data_received(piece)

    async def receive(self) -> Any:
        event: Any = self._ending or await super().receive()
        while event["type"] == "websocket.receive" and self.queue.qsize() and not self._ending:
            later = await super().receive()
            if later["type"] == "websocket.receive":
                event.setdefault(FOLLOWING, []).extend(frames_in(later))
            else:
                self._ending = later
        return event

    def _queue_all(self, messages: Frames) -> None:
        if messages and not self.close_sent:
            kind = "text" if isinstance(messages[0], str) else "bytes"
            event: Any = {"type": "websocket.receive", kind: messages[0], FOLLOWING: messages[1:]}
            self.queue.put_nowait(event)
            if not self.read_paused:
                self.read_paused = True
                self.transport.pause_reading()
