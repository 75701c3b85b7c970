"""Turns a recording into an engine's commands, and compares its books with the recorded ones."""

from collections.abc import Iterator

from lab.replay.databento import read_events
from lab.replay.databento_events import DatabentoEvents
from lab.replay.lobster_rows import LobsterRows
from lab.replay.messages import Message
from lab.replay.record_books import BySequence, RowByRow
from lab.replay.recording import Recording
from lab.replay.shadow import Shadow, Step
from lab.replay.summary import Summary
from protocol.errors import TickyardError


class Follower:
    def __init__(self, recording: Recording, id_prefix: str = "", repairs: bool = True) -> None:
        self.summary = Summary()
        self.recording = recording
        self.shadow = Shadow(recording.nanos_per_tick, id_prefix)
        self._repairs = repairs

    def run(self) -> Iterator[Step]:
        """Yields the commands and events of each row of LOBSTER's, or each event of Databento's."""
        return self._by_row() if self.recording.is_lobster else self._by_event()

    def _by_row(self) -> Iterator[Step]:
        recording = self.recording
        rows = LobsterRows(self.shadow, self.summary, self._repairs)
        book = None if recording.book is None else RowByRow(recording, recording.book)
        verify = book
        if recording.verify is not recording.book:
            verify = None if recording.verify is None else RowByRow(recording, recording.verify)
        for message in recording.messages():
            row = None if book is None else book.after(message)
            check = row if verify is book else None if verify is None else verify.after(message)
            self.shadow.now_us = message.time_us
            rows.follow(message, row, check)
            yield self._end(message, 1)
        for walk in {book, verify}:
            if walk is not None:
                walk.finish()

    def _by_event(self) -> Iterator[Step]:
        walk = BySequence(self.recording, self.shadow, self.summary)
        events = DatabentoEvents(self.shadow, self.summary, walk.look)
        for event in read_events(self.recording.messages()):
            walk.begin(event)
            # An event is known only once its last record has arrived.
            self.shadow.now_us = event[-1].time_us
            events.follow(event)
            step = self._end(event[-1], len(event))
            walk.look()
            yield step
        walk.finish()

    def _end(self, last: Message, rows: int) -> Step:
        sent, happened = self.shadow.take()
        self.summary.rows += rows
        self.summary.rows_crossed += self.shadow.book.crossed()
        if (refusal := self.summary.count(happened)) is not None:
            raise TickyardError(f"{self.recording.flow}, line {last.line}: {refusal.message}")
        return sent, happened
