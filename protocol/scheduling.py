"""Time as the feed, the links and the bots see it, whether it is real or simulated."""

from collections.abc import Callable
from typing import Protocol

from protocol.links import Link

MAX_IN_TRANSIT = 200_000


class Scheduler(Protocol):
    def now_us(self) -> int: ...

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        """Never early, and in the order of asking where times are equal."""


class Alarm:
    """One wake-up that can be moved or stopped."""

    def __init__(self, scheduler: Scheduler, action: Callable[[], None]) -> None:
        self._scheduler = scheduler
        self._action = action
        self._due_us: int | None = None
        self._booked_us: int | None = None

    def set(self, due_us: int | None) -> None:
        self._due_us = due_us
        # Moving it later books nothing, so an alarm that is often pushed back stays cheap.
        if due_us is not None and (self._booked_us is None or due_us < self._booked_us):
            self._booked_us = due_us
            self._scheduler.call_at(due_us, lambda: self._ring(due_us))

    def _ring(self, booked_us: int) -> None:
        if booked_us == self._booked_us:
            self._booked_us = None
            if self._due_us is not None and self._due_us <= booked_us:
                self._due_us = None
                self._action()
            else:
                self.set(self._due_us)


class Line:
    """Carries things over a link: each is delivered when the link says that it arrives."""

    def __init__(
        self, scheduler: Scheduler, link: Link, on_cut: Callable[[], None] = lambda: None
    ) -> None:
        self.link = link
        self._scheduler = scheduler
        self._gauge = link.gauge.taken_us.append
        self._in_transit = 0
        self._on_cut = on_cut
        self._cutter = Alarm(scheduler, self._cut)
        link.on_change = self._plan_cut
        self._plan_cut()

    @property
    def full(self) -> bool:
        return self._in_transit >= MAX_IN_TRANSIT

    def send(self, deliver: Callable[[], None], size: int = 0, venue: str = "") -> None:
        now_us = self._scheduler.now_us()
        due_us = self.link.due_us(now_us, size, venue)
        if due_us <= now_us and not self._in_transit:
            self._gauge(0)
            deliver()
            return

        def arrive() -> None:
            self._in_transit -= 1
            self._gauge(self._scheduler.now_us() - now_us)
            deliver()

        self._in_transit += 1
        self._scheduler.call_at(due_us, arrive)

    def close(self) -> None:
        self.link.on_change = self._on_cut = lambda: None
        self._cutter.set(None)

    def _plan_cut(self) -> None:
        self._cutter.set(self.link.next_cut_us(self._scheduler.now_us()))

    def _cut(self) -> None:
        self._plan_cut()
        self._on_cut()
