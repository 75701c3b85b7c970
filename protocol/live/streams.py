"""A connection that stays open, as injected faults see it: whose it is, and what it follows."""

import secrets
from typing import Any, Protocol

from protocol.live.callers import Caller
from protocol.live.trace import Streamed, Trace
from protocol.network.scheduling import Scheduler
from protocol.terms import DEFAULT_VENUE


class Cuttable(Protocol):
    caller: Caller
    closed: bool

    def cut(self) -> None: ...


def topic_name(channel: str, symbol: str, venue: str) -> str:
    return f"{channel} of {symbol}" + f" on {venue}" * (venue not in ("", DEFAULT_VENUE))


class Stream:
    def __init__(self, peer: Cuttable, clock: Scheduler, trace: Trace | None) -> None:
        self.peer = peer
        self.topics: dict[str, str] = {}  # Each with its symbol if it is a book's, and else "".
        # Books whose next update goes missing, and once it has, when that was.
        self.gaps: dict[str, int] = {}
        self._name = secrets.token_hex(4)
        self._clock = clock
        self._trace = trace

    @property
    def owner(self) -> str:
        return self.peer.caller.owner

    def join(self, topic: str, book: str = "") -> None:
        self.topics[topic] = book
        self.gaps.pop(topic, None)
        self.note("joined", topic=topic, book=book)

    def leave(self, topic: str) -> None:
        self.gaps.pop(topic, None)
        if self.topics.pop(topic, None) is not None:
            self.note("left", topic=topic)

    def cut(self, fault: str) -> None:
        if not self.peer.closed:
            caller = self.peer.caller
            self.note("cut", fault=fault, withheld=caller.withheld, pinged=caller.pinged)
            self.peer.cut()

    def mute(self) -> None:
        """For good, since it could not go on after the messages that it has missed."""
        self.peer.caller.is_silent = True
        self.note("muted")

    def loses(self, topic: str) -> bool:
        """Whether this update of a book goes missing. The caller looks at `gaps` first."""
        if topic not in self.gaps:
            return False
        if not self.gaps[topic]:
            self.gaps[topic] = self._clock.now_us()
            return True
        self.note("gap", topic=topic, book=self.topics[topic], lost_us=self.gaps.pop(topic))
        return False

    def note(self, change: Any, **details: Any) -> None:
        if self._trace is not None and self.owner in ("", self._trace.account):
            self._trace.add(Streamed(self._clock.now_us(), self._name, change, **details))
