"""Hands messages on to subscribers without a key, in time that orders can spare.

However many of them follow a topic, publishing to it costs one entry in this queue.
"""

import asyncio
from collections import deque
from typing import Protocol

from feed.topics import Publication, Topic
from protocol.api.codec import Codec
from protocol.live.turns import Turns

MAX_WAITING = 200_000
_BUNDLED = 200


class Bundle:
    """Messages that follow each other, for the same listeners."""

    def __init__(self, listeners: tuple["Listener", ...], venue: str) -> None:
        self.listeners = listeners
        self.venue = venue
        self.publications: list[Publication] = []
        self._encoded: dict[Codec, list[bytes]] = {}

    def encoded(self, codec: Codec) -> list[bytes]:
        if codec not in self._encoded:
            self._encoded[codec] = [each.encoded(codec) for each in self.publications]
        return self._encoded[codec]


class Listener(Protocol):
    def send_all(self, bundle: Bundle) -> None: ...
    def drop(self) -> None: ...


class Relay:
    def __init__(self) -> None:
        self._audiences: dict[Topic, _Audience] = {}
        self._queue: deque[Bundle] = deque()
        self._waiting = 0
        self._turns = Turns()
        self._sending: asyncio.Task[None] | None = None

    def join(self, topic: Topic, listener: Listener) -> None:
        audience = self._audiences.setdefault(topic, _Audience(self))
        if listener not in audience.listeners:
            audience.listeners += (listener,)
        topic.join(audience)

    def leave(self, topic: Topic, listener: Listener) -> None:
        if (audience := self._audiences.get(topic)) is not None:
            audience.listeners = tuple(each for each in audience.listeners if each is not listener)
            if not audience.listeners:
                topic.subscribers.pop(audience, None)

    def send(self, listeners: tuple[Listener, ...], publication: Publication, venue: str) -> None:
        queue = self._queue
        if self._waiting >= MAX_WAITING:
            # The oldest messages are the ones that are lost, so their readers must start over.
            for listener in self._next().listeners:
                listener.drop()
        last = queue[-1] if queue else None
        if last is None or last.listeners is not listeners or len(last.publications) >= _BUNDLED:
            queue.append(last := Bundle(listeners, venue))
        last.publications.append(publication)
        self._waiting += 1
        if self._sending is None:
            self._sending = asyncio.create_task(self._send_all())

    def _next(self) -> Bundle:
        self._waiting -= len(self._queue[0].publications)
        return self._queue.popleft()

    async def _send_all(self) -> None:
        try:
            while self._queue:
                bundle = self._next()
                for listener in bundle.listeners:
                    await self._turns.take()
                    listener.send_all(bundle)
        finally:
            self._sending = None


class _Audience:
    """Those who follow one topic. A message keeps the tuple as it was when it was published."""

    def __init__(self, relay: Relay) -> None:
        self.listeners: tuple[Listener, ...] = ()
        self._relay = relay

    def send(self, publication: Publication, venue: str) -> None:
        self._relay.send(self.listeners, publication, venue)
