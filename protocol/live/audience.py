"""The open pages that are sent the same news again and again."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from random import sample

from protocol.live.callers import Caller
from protocol.network.scheduling import Scheduler

_GAP_US = 1_500


class Audience:
    """Pages are served one at a time, so that an order never waits behind all of them.

    Their order is drawn anew each time, so that nobody is always the first to know.
    """

    def __init__(self, clock: Scheduler, period_us: int, most_each: int | None = None) -> None:
        """Beyond `most_each`, the pages of one account, or all without a key, must take turns."""
        self.pages: dict[Callable[[], None], Caller] = {}
        self._clock = clock
        self._period_us = period_us
        self._most_each = most_each

    @contextmanager
    def seating(self, show: Callable[[], None], caller: Caller) -> Iterator[None]:
        self.pages[show] = caller
        try:
            yield
        finally:
            del self.pages[show]

    def show_all(self) -> None:
        chosen, served = [], Counter[str]()
        for show, caller in sample(list(self.pages.items()), len(self.pages)):
            served[caller.owner] += 1
            if self._most_each is None or served[caller.owner] <= self._most_each:
                chosen.append(show)
        now_us = self._clock.now_us()
        for place, show in enumerate(chosen):
            self._clock.call_at(now_us + place * min(_GAP_US, self._period_us // len(chosen)), show)
