"""uvicorn's two protocols, each with one change."""

import asyncio
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from protocol.live.peer import FOLLOWING


class GatheringWebSockets(WebSocketsSansIOProtocol):
    """ASGI hands over one frame at a time. This adds the others that were read along with it."""

    async def receive(self) -> Any:
        message: Any = await super().receive()
        if message["type"] == "websocket.receive" and (waiting := self.queue.qsize()):
            message[FOLLOWING] = [self.queue.get_nowait() for _ in range(waiting - 1)]
            message[FOLLOWING].append(await super().receive())  # The last one resumes reading.
        return message


def impatient_http(within_s: float) -> type[H11Protocol]:
    """uvicorn by itself waits for ever on a socket that never completes a request."""

    class Impatient(H11Protocol):
        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self.loop.call_later(within_s, self._look, None)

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

    return Impatient
