"""A room as its events have left it: the join code, the players and the rounds."""

from decimal import Decimal

from msgspec import Struct

from protocol.journal.commands import Command, Remember
from protocol.journal.events import Event, JoinCodeSet, Joined, RoundEnded, RoundStarted
from protocol.money import MAX_PRICE_NANOS

ROOM_EVENTS = (JoinCodeSet, Joined, RoundStarted, RoundEnded)
VALUE_KEY = "value.nanos"  # Under which a symbol's first market remembers the true value.
BAND_KEY = "value.band"  # Under which each of its markets remembers the middle of its band.


def remembering(symbols: list[str], nanos: int) -> list[Command]:
    """What stores a value. A stored 0 stands for no value."""
    return [Remember(each, VALUE_KEY, min(MAX_PRICE_NANOS, max(1, nanos))) for each in symbols]


class RoomState(Struct):
    entry: JoinCodeSet | None = None
    names: dict[str, str] = {}  # What those who joined call themselves, by account.
    started: list[RoundStarted] = []
    ended: list[RoundEnded] = []
    funded: dict[str, Decimal] = {}  # What each account had been given when the last round began.

    def running(self) -> RoundStarted | None:
        return self.started[-1] if len(self.started) > len(self.ended) else None

    def note(self, event: Event) -> None:
        if isinstance(event, JoinCodeSet):
            self.entry = event
        elif isinstance(event, Joined):
            self.names[event.account] = event.name
        elif isinstance(event, RoundStarted):
            self.started.append(event)
        elif isinstance(event, RoundEnded):
            self.ended.append(event)

    def copy(self) -> "RoomState":
        rounds = list(self.started), list(self.ended)
        return RoomState(self.entry, dict(self.names), *rounds, dict(self.funded))
