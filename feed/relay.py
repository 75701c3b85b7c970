"""Hands messages on to subscribers without a key, in time that orders can spare.

However many of them follow a topic, publishing to it costs one entry in this queue.
"""

import asyncio
from collections import deque
from typing import Protocol

from feed.topics import Publication, Topic
from protocol.live.turns import Turns

MAX_WAITING = 200_000
_AT_ONCE = 128


class Listener(Protocol):
    def send(self, publication: Publication, venue: str) -> None: ...
    def drop(self) -> None: ...


class Relay:
    def __init__(self) -> None:
        self._audiences: dict[Topic, _Audience] = {}
        self._queue: deque[tuple[tuple[Listener, ...], Publication, str]] = deque()
        self._turns = Turns()
        self._sending: asyncio.Task[None] | None = None

    def join(self, topic: Topic, listener: Listener) -> None:
        audience = self._audiences.setdefault(topic, _Audience(self))
        if listener not in audience.listeners:
            audience.listeners += (listener,)
        topic.subscribers[audience] = None

    def leave(self, topic: Topic, listener: Listener) -> None:
        if (audience := self._audiences.get(topic)) is not None:
            audience.listeners = tuple(each for each in audience.listeners if each is not listener)
            if not audience.listeners:
                topic.subscribers.pop(audience, None)

    def send(self, listeners: tuple[Listener, ...], publication: Publication, venue: str) -> None:
        if len(self._queue) >= MAX_WAITING:
            # The oldest message is the one that is lost, so its readers must start over.
            for listener in self._queue.popleft()[0]:
                listener.drop()
        self._queue.append((listeners, publication, venue))
        if self._sending is None:
            self._sending = asyncio.create_task(self._send_all())

    async def _send_all(self) -> None:
        try:
            while self._queue:
                listeners, publication, venue = self._queue.popleft()
                for first in range(0, len(listeners), _AT_ONCE):
                    await self._turns.take()
                    for listener in listeners[first : first + _AT_ONCE]:
                        listener.send(publication, venue)
        finally:
            self._sending = None


class _Audience:
    """Those who follow one topic. A message keeps the tuple as it was when it was published."""

    def __init__(self, relay: Relay) -> None:
        self.listeners: tuple[Listener, ...] = ()
        self._relay = relay

    def send(self, publication: Publication, venue: str) -> None:
        self._relay.send(self.listeners, publication, venue)
