"""Ends a REST call that waits on an engine which has stopped answering.

A call may be slow only because of its injected links. So the time is taken on a probe, which is
sent straight to the engine once a call has been waiting for a while.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from engine.port import EnginePort
from protocol.errors import Unavailable
from protocol.live.faults import NO_ENGINE, status_unknown
from protocol.network.scheduling import Alarm, Scheduler

LOOK_EVERY_US = 500_000
_PATIENCE = 7  # In looks, so that a process that was paused does not blame the engine.
_PROBE_AGAIN = 4  # A probe can be lost with a Redis that fails over.


class Outage:
    def __init__(self, port: EnginePort, clock: Scheduler) -> None:
        self._port = port
        self._clock = clock
        self._waiting: set[asyncio.Timeout] = set()
        self._unanswered = 0
        self._is_watching = False
        self._alarm = Alarm(clock, self._look)

    @asynccontextmanager
    async def guard(self, changes: bool = True, id: str | None = None) -> AsyncIterator[None]:
        """Raises `Unavailable`: at once during an outage, or when one begins in the meantime."""
        if self._unanswered > _PATIENCE:
            raise Unavailable(f"{NO_ENGINE}, so this request was not passed on", False, id)
        if not self._is_watching:
            self._look_later()
        try:
            async with asyncio.timeout(None) as limit:
                self._waiting.add(limit)
                try:
                    yield
                finally:
                    self._waiting.discard(limit)
        except TimeoutError:
            later = Unavailable(f"{NO_ENGINE}; ask again later", False, id)
            raise (status_unknown(id) if changes else later) from None

    def _look_later(self) -> None:
        self._is_watching = True
        self._alarm.set(self._clock.now_us() + LOOK_EVERY_US)

    def _look(self) -> None:
        self._is_watching = False
        if self._waiting or self._unanswered:
            self._look_later()
            self._unanswered += 1
            if self._unanswered % _PROBE_AGAIN == 1:
                self._port.submit((), self._answered)
            while self._waiting and self._unanswered > _PATIENCE:
                self._waiting.pop().reschedule(0)

    def _answered(self, _: object) -> None:
        self._unanswered = 0
