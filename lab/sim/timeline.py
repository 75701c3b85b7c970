"""The simulated clock, and the order of things that happen at one instant.

1. The engine's timers: expiries, then auctions.
2. Whatever else is due, in the order in which it was booked.

After each of these, all that follows from it without delay is played out, first come first served,
before the next one starts.
"""

from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any, Final, TypeAlias

from engine.core.context import Context

_NEAR_US: Final = 20_000
_Booking: TypeAlias = tuple[int, int, Callable[[], None]]


class Timeline:
    def __init__(self) -> None:
        self.now = 0
        self.steps = 0
        self.is_paused = False  # An action sets it to make `run` return, with nothing else played.
        self._at_once: deque[tuple[Callable[[Any], None], Any]] = deque()
        # Two heaps, so that a message on its way need not climb past every sleeping bot.
        self._near: list[_Booking] = []
        self._far: list[_Booking] = []
        self._booked = 0
        self._end_us = 0

    def now_us(self) -> int:
        return self.now

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        self._booked += 1
        heap = self._near if due_us - self.now < _NEAR_US else self._far
        heappush(heap, (max(due_us, self.now), self._booked, action))

    def soon(self, action: Callable[[Any], None], argument: object) -> None:
        """For what follows without delay from the action that is being played."""
        self._at_once.append((action, argument))

    def next_us(self, engine: Context) -> int:
        """When something is next due."""
        booked = [heap[0][0] for heap in (self._near, self._far) if heap]
        return min([engine.earliest_us, *booked])

    def jump(self, due_us: int, engine: Context) -> bool:
        """Moves the clock on from within an action, if nothing else has a turn until then."""
        if self._at_once or due_us > self._end_us or engine.earliest_us <= due_us:
            return False
        if (self._near and self._near[0][0] <= due_us) or (self._far and self._far[0][0] <= due_us):
            return False
        self.now = due_us
        self.steps += 1
        return True

    def run(self, end_us: int, engine: Context, tick: Callable[[], None]) -> None:
        """Plays everything up to and including `end_us`. `tick` fires the engine's timers."""
        near, far, at_once = self._near, self._far, self._at_once
        self._end_us, self.is_paused = end_us, False
        while True:
            while at_once:
                action, argument = at_once.popleft()
                action(argument)
            self.steps += 1
            heap = near if near and (not far or _sooner(near[0], far[0])) else far
            due_us = heap[0][0] if heap else end_us + 1
            if engine.earliest_us <= min(due_us, end_us):
                self.now = max(self.now, engine.earliest_us)
                tick()
            elif due_us <= end_us:
                self.now = due_us
                heappop(heap)[2]()
                if self.is_paused:
                    return
            else:
                self.now = end_us
                return


def _sooner(one: _Booking, other: _Booking) -> bool:
    return one[0] < other[0] or (one[0] == other[0] and one[1] < other[1])


class Soon:
    """Hands something on once it has crossed a link. It is lighter than a `partial`."""

    def __init__(self, timeline: Timeline, action: Callable[[Any], None], argument: object) -> None:
        self._timeline = timeline
        self._action = action
        self._argument = argument

    def __call__(self) -> None:
        self._timeline.soon(self._action, self._argument)
