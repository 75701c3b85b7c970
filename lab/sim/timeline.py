"""The simulated clock, and the order of things that happen at one instant.

1. The engine's timers: expiries, then auctions.
2. Whatever else is due, in the order in which it was booked.

After each of these, all that follows from it without delay is played out, first come first served,
before the next one starts.
"""

from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any

from engine.core.context import Context


class Timeline:
    def __init__(self) -> None:
        self.now = 0
        self.steps = 0
        self.at_once: deque[tuple[Callable[[Any], None], Any]] = deque()
        self._heap: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()

    def now_us(self) -> int:
        return self.now

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        heappush(self._heap, (max(due_us, self.now), next(self._order), action))

    def run(self, end_us: int, engine: Context, tick: Callable[[], None]) -> None:
        """Plays everything up to and including `end_us`. `tick` fires the engine's timers."""
        heap, at_once = self._heap, self.at_once
        while True:
            while at_once:
                action, argument = at_once.popleft()
                action(argument)
            self.steps += 1
            due_us = heap[0][0] if heap else end_us + 1
            if engine.earliest_us <= min(due_us, end_us):
                self.now = max(self.now, engine.earliest_us)
                tick()
            elif due_us <= end_us:
                self.now = due_us
                heappop(heap)[2]()
            else:
                self.now = end_us
                return
