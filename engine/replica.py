"""An engine that follows a store by applying its recorded events."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from engine.chronicle import Chronicle, whole_state
from engine.core import recovery
from engine.modes import new_engine
from engine.store import archive
from engine.store.layout import Entry, decode_events
from engine.store.reader import Head, Missing, Reader
from protocol.errors import Damaged
from protocol.journal.events import Event
from protocol.journal.notices import Standing
from protocol.journal.state import State

_UNREADABLE = (msgspec.DecodeError, LookupError, ValueError, TypeError, ArithmeticError)


class Replica:
    def __init__(self, reader: Reader) -> None:
        self.engine = new_engine()
        self.chronicle = Chronicle()
        self.id = ""
        self.seq = 0
        self.since_snapshot = 0
        self.notices: list[Standing] = []
        self._reader = reader
        self._lacks_history = False

    async def load(self, history: list[Event] | None = None) -> None:
        """Loads the snapshot and what follows. All events still in Redis are put in `history`."""
        while True:
            head = await self._reader.head()
            self.restore(head)
            try:
                if history is not None or self._lacks_history:
                    earlier = await self._earlier(head.snapshot_seq)
                    if self._lacks_history:
                        self._begin_history(earlier)
                    if history is not None:
                        history[:] = earlier
                await self.catch_up(head.seq, history)
            except Missing as error:
                if (await self._reader.head()).snapshot_seq == head.snapshot_seq:
                    raise Damaged(f"the store is damaged: {error}") from None
            else:
                return

    def restore(self, head: Head) -> None:
        self.engine, self.id, self.notices = new_engine(), head.id, head.notices
        self.seq, self.since_snapshot = head.snapshot_seq, 0
        self.chronicle, self._lacks_history = Chronicle(), False
        if head.snapshot_seq:
            with reading("its snapshot"):
                self._start_from(msgspec.msgpack.decode(head.snapshot, type=State))

    def state(self) -> State:
        return whole_state(self.engine, self.chronicle)

    def restore_origin(self, folder: Path) -> None:
        """For a reader of the whole history, which a repair may have given a later start."""
        if (origin := archive.origin(folder)) is not None:
            self.seq = origin[0]
            self._start_from(origin[1])

    async def catch_up(self, last: int, history: list[Event] | None = None) -> None:
        async for entry in self._reader.entries(self.seq + 1, last):
            events = self.apply(entry)
            if history is not None:
                history += events
        if self.seq != last:
            raise Missing(self.seq + 1)

    def apply(self, entry: Entry) -> list[Event]:
        if entry.seq != self.seq + 1:
            raise Missing(self.seq + 1)
        with reading(f"entry {entry.seq}"):
            events = decode_events(entry.events)
            recovery.replay(self.engine, events)
            self.chronicle.add(events)
        self.seq += 1
        self.since_snapshot += len(events)
        return events

    def _start_from(self, state: State) -> None:
        recovery.restore(self.engine, state)
        self.chronicle, self._lacks_history = Chronicle(state.history), state.history is None
        if self._lacks_history:
            self._begin_history([])

    def _begin_history(self, earlier: list[Event]) -> None:
        """The first release stored none, so it begins with what the journal in Redis still has."""
        self.chronicle = Chronicle()
        self.chronicle.add(earlier)
        self.chronicle.adopt(self.engine)

    async def _earlier(self, last: int) -> list[Event]:
        """The longest run of events without a gap that ends with entry `last`."""
        events: list[Event] = []
        reached = 0
        async for entry in self._reader.entries(1, last):
            if entry.seq != reached + 1:
                events.clear()
            with reading(f"entry {entry.seq}"):
                events += decode_events(entry.events)
            reached = entry.seq
        return events if reached == last else []


@contextmanager
def reading(part: str) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        message = f"the store is damaged, or from a newer Tickyard: {part} gives {error!r}"
        raise Damaged(message) from None
