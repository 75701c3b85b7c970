"""Tells listeners of a stored batch, with replies and notices each in their turn."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from engine.port import Batch, Listener
from protocol.journal.notices import Notice


class Turn(NamedTuple):
    """Something to do once listeners have had the events of the first `after` commands."""

    after: int
    action: Callable[[], None]
    strict: bool  # Whether it must also come before the events of later commands.


def release(batch: Batch, turns: Sequence[Turn], listeners: Sequence[Listener]) -> None:
    told = 0
    waiting: list[Callable[[], None]] = []
    for turn in [*turns, Turn(len(batch.ends), lambda: None, True)]:
        waiting.append(turn.action)
        if turn.strict:
            first = batch.ends[told - 1] if told else 0
            ends = batch.ends[told : turn.after]
            if first:
                ends = [end - first for end in ends]
            if ends and ends[-1]:
                part = Batch(batch.events[first : first + ends[-1]], ends)
                for listener in listeners:
                    listener.on_batch(part)
            told = turn.after
            for action in waiting:
                action()
            waiting.clear()


def announce(notice: Notice, listeners: Sequence[Listener]) -> None:
    for listener in listeners:
        listener.on_notice(notice)
