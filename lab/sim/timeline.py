"""The simulated clock, and the order of things that happen at one instant.

1. The engine's timers: expiries, then auctions.
2. Whatever else is due, in the order in which it was booked.

After each of these, all that follows from it without delay is played out, first come first served,
before the next one starts. Each action takes a ticket, which is its place in both orders.
"""

from collections.abc import Callable
from typing import Any, Final, final

from engine.core.context import NEVER, Context

_NEAR_US: Final = 20_000


class Action:
    def __init__(self) -> None:
        self.due_us = 0
        self.ticket = 0

    def play(self) -> None:
        raise NotImplementedError


@final
class _Call(Action):
    def __init__(self, function: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        super().__init__()
        self._function = function
        self._arguments = arguments

    def play(self) -> None:
        self._function(*self._arguments)


def _sooner(one: Action, other: Action) -> bool:
    return one.due_us < other.due_us or (one.due_us == other.due_us and one.ticket < other.ticket)


@final
class _Heap:
    """`heapq` would need a tuple for each action, and would compare them as Python does."""

    def __init__(self) -> None:
        self.actions: list[Action] = []
        self.due_us = NEVER

    def push(self, action: Action) -> None:
        self.actions.append(action)
        self._rise(action, len(self.actions) - 1)

    def pop(self) -> Action:
        actions = self.actions
        first, last = actions[0], actions.pop()
        self.due_us, at, size = NEVER, 0, len(actions)
        while (child := 2 * at + 1) < size:
            if child + 1 < size and _sooner(actions[child + 1], actions[child]):
                child += 1
            actions[at], at = actions[child], child
        if size:
            self._rise(last, at)
        return first

    def _rise(self, action: Action, at: int) -> None:
        actions = self.actions
        while at and _sooner(action, above := actions[(at - 1) >> 1]):
            actions[at], at = above, (at - 1) >> 1
        actions[at] = action
        self.due_us = actions[0].due_us


@final
class Timeline:
    def __init__(self) -> None:
        self.now = 0
        self.steps = 0
        self.is_paused = False  # An action sets it to make `run` return, with nothing else played.
        self._at_once: list[Action] = []
        # Two heaps, so that a message on its way need not climb past every sleeping bot.
        self._near = _Heap()
        self._far = _Heap()
        self._end_us = 0
        self._tickets = 0
        # At this instant, the booked and the undelayed actions have been played up to these.
        self._booked_played = 0
        self._at_once_played = 0

    def now_us(self) -> int:
        return self.now

    def ticket(self) -> int:
        self._tickets += 1
        return self._tickets

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        self.book(_Call(action, ()), due_us)

    def soon(self, action: Callable[[Any], None], argument: object) -> None:
        self.follow(_Call(action, (argument,)))

    def book(self, action: Action, due_us: int, ticket: int = 0) -> None:
        """With a `ticket`, it is played as if it had been booked when that was taken."""
        action.due_us, action.ticket = max(due_us, self.now), ticket or self.ticket()
        (self._near if due_us - self.now < _NEAR_US else self._far).push(action)

    def follow(self, action: Action) -> None:
        """For what follows without delay from the action that is being played."""
        action.ticket = self.ticket()
        self._at_once.append(action)

    def has_come(self, sent_us: int, due_us: int, ticket: int) -> bool:
        """Whether a message would have been played by now, had it been booked with this ticket."""
        if due_us != self.now:
            return due_us < self.now
        return ticket <= (self._at_once_played if sent_us == due_us else self._booked_played)

    def next_us(self, engine: Context) -> int:
        """When something is next due."""
        return min(engine.earliest_us, min(self._near.due_us, self._far.due_us))

    def jump(self, due_us: int, engine: Context) -> bool:
        """Moves the clock on from within an action, if nothing else has a turn until then."""
        if self._at_once or due_us > self._end_us or self.next_us(engine) <= due_us:
            return False
        self.now, self._booked_played = due_us, self._tickets
        self.steps += 1
        return True

    def run(self, end_us: int, engine: Context, tick: Callable[[], None]) -> None:
        """Plays everything up to and including `end_us`. `tick` fires the engine's timers."""
        near, far = self._near, self._far
        self._end_us, self.is_paused = end_us, False
        while True:
            self._play_at_once()
            self.steps += 1
            is_near = near.due_us < far.due_us
            if near.due_us == far.due_us != NEVER:
                is_near = _sooner(near.actions[0], far.actions[0])
            heap = near if is_near else far
            if engine.earliest_us <= min(heap.due_us, end_us):
                if engine.earliest_us > self.now:
                    self.now, self._booked_played = engine.earliest_us, 0
                tick()
            elif heap.due_us <= end_us:
                action = heap.pop()
                self.now, self._booked_played = action.due_us, action.ticket
                action.play()
                if self.is_paused:
                    return
            else:
                self.now, self._booked_played = end_us, self._tickets
                return

    def _play_at_once(self) -> None:
        while self._at_once:
            actions, self._at_once = self._at_once, []
            for action in actions:
                self._at_once_played = action.ticket
                action.play()
        self._at_once_played = self._tickets
