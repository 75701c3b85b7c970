"""An account's message rate. What is past it waits its turn, so it costs the store nothing."""

from collections import deque
from collections.abc import Callable
from math import floor
from typing import Any, NamedTuple

from protocol.network.scheduling import Alarm, Scheduler

_STEP_US = 5_000


class _Waiting(NamedTuple):
    sender: object
    requests: list[Any]
    pass_on: Callable[[list[Any]], None]


class Throttle:
    """A token bucket that holds one second's worth, with a queue in front of it."""

    def __init__(self, per_second: int, scheduler: Scheduler) -> None:
        self.per_second = per_second
        self.held = 0
        self._scheduler = scheduler
        self._tokens = float(per_second)
        self._at_us = scheduler.now_us()
        self._queue: deque[_Waiting] = deque()
        self._alarm = Alarm(scheduler, self._release)

    def admits(self, count: int) -> bool:
        """Takes room for this many messages, if all of them can pass now."""
        if count and (self._queue or self._room() < count):
            return False
        self._tokens -= count
        return True

    def admits_ahead(self) -> bool:
        """For one message that need not follow those which wait. It takes their room."""
        if self._room() < (1 - self.per_second if self._queue else 1):
            return False
        self._tokens -= 1
        return True

    def send(
        self, sender: object, requests: list[Any], pass_on: Callable[[list[Any]], None]
    ) -> None:
        """`pass_on` gets the requests in order: at once, or a few at a time."""
        if self.admits(len(requests)):
            pass_on(requests)
        else:
            self.held += len(requests)
            self._queue.append(_Waiting(sender, requests, pass_on))
            self._release()

    def forget(self, sender: object) -> None:
        if self._queue:
            self._queue = deque(each for each in self._queue if each.sender is not sender)
            self.held = sum(len(each.requests) for each in self._queue)

    def _room(self) -> int:
        now_us = self._scheduler.now_us()
        earned = (now_us - self._at_us) * self.per_second / 1e6
        self._tokens, self._at_us = min(self.per_second, self._tokens + earned), now_us
        return floor(self._tokens + 1e-6)

    def _release(self) -> None:
        room = self._room()
        while self._queue and room > 0:
            _, requests, pass_on = self._queue[0]
            passing = requests[:room]
            del requests[:room]
            if not requests:
                self._queue.popleft()
            room -= len(passing)
            self._tokens -= len(passing)
            self.held -= len(passing)
            pass_on(passing)
        if self._queue:
            wait_us = round((1 - self._tokens) * 1e6 / self.per_second)
            self._alarm.set(self._at_us + max(_STEP_US, wait_us))
