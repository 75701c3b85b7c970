"""A link in simulated time. It does what a live `Line` does, with one object for each message."""

from collections.abc import Callable
from typing import final

from lab.sim.timeline import Action, Timeline
from protocol.network.links import Link
from protocol.network.scheduling import Cuts


class Message(Action):
    def __init__(self) -> None:
        super().__init__()
        self.wire: Wire | None = None  # The one that it is crossing.

    def play(self) -> None:
        if self.wire is not None:
            self.wire.in_transit -= 1
        self.arrive()

    def arrive(self) -> None:
        raise NotImplementedError


@final
class Errand(Message):
    """Any message that is too rare to need a class of its own."""

    def __init__(self, action: Callable[[], None]) -> None:
        super().__init__()
        self._action = action

    def arrive(self) -> None:
        self._action()


@final
class Wire:
    def __init__(self, timeline: Timeline, link: Link | None, on_cut: Callable[[], None]) -> None:
        """Without a link it delivers at once."""
        self.link = link
        self.in_transit = 0
        self.by_size = link is not None and link.by_size
        self.constant_us: int | None = 0 if link is None else link.constant_us
        self._timeline = timeline
        if link is not None:
            Cuts(timeline, link, on_cut)

    def send(self, message: Message, size: int, venue: str) -> None:
        self._deliver(message, self._due_us(size, venue))

    def call(self, action: Callable[[], None], size: int, venue: str) -> None:
        """Without a delay, it does not even wait for the action that is being played to end."""
        due_us = self._due_us(size, venue)
        if self._is_at_once(due_us):
            action()
        else:
            self._deliver(Errand(action), due_us)

    def _deliver(self, message: Message, due_us: int) -> None:
        if self._is_at_once(due_us):
            self._timeline.follow(message)
        else:
            message.wire = self
            self.in_transit += 1
            self._timeline.book(message, due_us)

    def _due_us(self, size: int, venue: str) -> int:
        now_us = self._timeline.now
        return now_us if self.link is None else self.link.due_us(now_us, size, venue)

    def _is_at_once(self, due_us: int) -> bool:
        return due_us <= self._timeline.now and not self.in_transit
