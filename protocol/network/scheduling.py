"""Time as the feed, the links and the bots see it, whether it is real or simulated."""

from collections.abc import Callable
from typing import Protocol

from protocol.network.links import Link

MAX_IN_TRANSIT = 200_000
_CATCH_UP_US = 1_000_000


class Scheduler(Protocol):
    def now_us(self) -> int: ...

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        """Never early, and in the order of asking where times are equal."""


def next_beat(due_us: int, period_us: int, now_us: int) -> int:
    """It counts from when the last was due. Beats that are over a second late are skipped."""
    missed = max(0, now_us - _CATCH_UP_US - due_us) // period_us
    return due_us + (missed + 1) * period_us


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


class Cuts:
    """Calls `on_cut` whenever a link's settings say that it is cut. The link keeps it alive."""

    def __init__(self, scheduler: Scheduler, link: Link, on_cut: Callable[[], None]) -> None:
        self._scheduler = scheduler
        self._link = link
        self._on_cut = on_cut
        self._alarm = Alarm(scheduler, self._cut)
        link.on_change = self._plan
        self._plan()

    def stop(self) -> None:
        self._link.on_change = self._on_cut = lambda: None
        self._alarm.set(None)

    def _plan(self) -> None:
        self._alarm.set(self._link.next_cut_us(self._scheduler.now_us()))

    def _cut(self) -> None:
        self._plan()
        self._on_cut()


class Line:
    """Carries things over a link: each is delivered when the link says that it arrives."""

    def __init__(
        self, scheduler: Scheduler, link: Link, on_cut: Callable[[], None] = lambda: None
    ) -> None:
        self.link = link
        self._scheduler = scheduler
        self._gauge = link.gauge
        self._in_transit = 0
        self._cuts = Cuts(scheduler, link, on_cut)

    @property
    def full(self) -> bool:
        return self._in_transit >= MAX_IN_TRANSIT

    def usual_us(self) -> int:
        """The delay as set, or where that varies, as lately measured."""
        if self.link.constant_us is not None:
            return self.link.constant_us
        return (self._gauge.median_us() or 0) if self._gauge is not None else 0

    def is_instant(self) -> bool:
        return not self._in_transit and self.link.constant_us == 0

    def passes_at_once(self) -> bool:
        """If so, the caller may deliver the thing itself, which saves work on a wide fan-out."""
        if not self.is_instant():
            return False
        if self._gauge is not None:
            self._gauge.taken_us.append(0)
        return True

    def send(self, deliver: Callable[[], None], size: int = 0, venue: str = "") -> None:
        now_us = self._scheduler.now_us()
        due_us = self.link.due_us(now_us, size, venue)
        if due_us <= now_us and not self._in_transit:
            if self._gauge is not None:
                self._gauge.taken_us.append(0)
            deliver()
        else:
            self._in_transit += 1
            self._scheduler.call_at(due_us, _Passage(self, now_us, deliver))

    def arrived(self, sent_us: int) -> None:
        self._in_transit -= 1
        if self._gauge is not None:
            self._gauge.taken_us.append(self._scheduler.now_us() - sent_us)

    def close(self) -> None:
        self._cuts.stop()


class _Passage:
    def __init__(self, line: Line, sent_us: int, deliver: Callable[[], None]) -> None:
        self._line = line
        self._sent_us = sent_us
        self._deliver = deliver

    def __call__(self) -> None:
        self._line.arrived(self._sent_us)
        self._deliver()
