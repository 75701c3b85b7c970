"""Walks a book file beside the messages, and finds out if it does not belong to them."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Final

from lab.files.sources import Source
from lab.replay.alignment import align, follows
from lab.replay.messages import BookRow, Message
from lab.replay.recording import Recording
from lab.replay.shadow import Shadow
from lab.replay.summary import Summary, matches
from protocol.errors import TickyardError

_WINDOW: Final = 60
_FEWEST: Final = 4


class _Doubts:
    """A few odd rows happen. When most of the latest are odd, it is the wrong file."""

    def __init__(self) -> None:
        self._odd = [0] * _WINDOW  # A line, or 0 for a row that fits.
        self._seen = 0
        self._count = 0

    def note(self, line: int, fits: bool) -> int:
        """Returns what `since` does, once there are enough rows to judge by."""
        at = self._seen % _WINDOW
        self._seen += 1
        self._count += int(not fits) - int(self._odd[at] != 0)
        self._odd[at] = 0 if fits else line
        return 0 if fits or self._seen < _WINDOW else self.since()

    def since(self) -> int:
        """The line from which the file is wrong, or 0."""
        if self._count < _FEWEST or self._count <= 0.6 * min(self._seen, _WINDOW):
            return 0
        return min(line for line in self._odd if line)


def _foreign(source: Source, line: int) -> str:
    return (
        f"{source}, line {line}: from here its books do not follow from the messages. "
        "It belongs to another day or ticker, or one of the two files has lost rows"
    )


def _another_span(recording: Recording, books: Source, how: str) -> None:
    recording.notice(f"{books} covers another span than {recording.flow.name}: {how}")


class RowByRow:
    """LOBSTER has a book for each message."""

    def __init__(self, recording: Recording, source: Source) -> None:
        self._recording = recording
        self._source = source
        self._doubts = _Doubts()
        self._before: BookRow | None = None
        self._ended = False
        self._late, early = align(recording.flow, source)
        if self._late or early:
            how = f"{self._late:,} rows later" if self._late else f"{early:,} rows earlier"
            _another_span(recording, source, f"it begins {how}")
        self._rows: Iterator[BookRow] = islice(recording.books(source), early, None)

    def after(self, message: Message) -> BookRow | None:
        if self._late:
            self._late -= 1
            return None
        if self._ended:
            return None
        before, row = self._before, next(self._rows, None)
        if row is None:
            self._ended = True
            self._refuse(self._doubts.since())
            how = f"it ends at line {before.line if before else 0}, and the messages go on"
            if self._source is self._recording.book:
                how += " with nothing to repair their levels from"
            _another_span(self._recording, self._source, how)
            return None
        self._before = row
        if before is not None and (fits := follows(before, message, row)) is not None:
            self._refuse(self._doubts.note(row.line, fits))
        return row

    def finish(self) -> None:
        self._refuse(self._doubts.since())
        if not self._ended and (row := next(self._rows, None)) is not None:
            how = f"the messages end before its line {row.line}"
            _another_span(self._recording, self._source, how)

    def _refuse(self, line: int) -> None:
        if line:
            raise TickyardError(_foreign(self._source, line))


class BySequence:
    """Databento has a book for some messages, which may be of any moment within their event."""

    def __init__(self, recording: Recording, shadow: Shadow, summary: Summary) -> None:
        self._recording = recording
        self._shadow = shadow
        self._summary = summary
        self._doubts = _Doubts()
        self._source = recording.verify
        self._rows = iter(()) if self._source is None else recording.books(self._source)
        self._next: BookRow | None = next(self._rows, None)
        self._due: deque[BookRow] = deque()
        self._last: BookRow | None = None
        self._passed_over = 0
        self._has_begun = False

    def begin(self, event: list[Message]) -> None:
        if self._next is None and not self._due:
            return
        own = {(message.sequence, message.event_ns) for message in event}
        if self._due and (self._due[-1].sequence, self._due[-1].event_ns) not in own:
            self._give_verdict()
        latest_ns = max(message.event_ns for message in event)
        while (row := self._next) is not None:
            is_own = (row.sequence, row.event_ns) in own
            if not is_own and row.event_ns >= latest_ns:
                break
            self._next = next(self._rows, None)
            if is_own:
                self._due.append(row)
            elif self._has_begun and not event[0].is_snapshot:
                self._check(row)
            else:
                self._passed_over += 1
        self._has_begun = self._has_begun or bool(self._due)
        self.look()

    def look(self) -> None:
        while self._due and matches(self._shadow, self._due[0], self._due[0].depth):
            self._check(self._due.popleft())

    def finish(self) -> None:
        self._give_verdict()
        self._give_up(self._doubts.since())
        if self._source is None:
            return
        if not self._has_begun:
            self._refuse(f"{self._source} belongs to another day or span than the messages")
        elif self._next is not None:
            how = f"the messages end before its line {self._next.line}"
            _another_span(self._recording, self._source, how)
        elif self._passed_over:
            _another_span(self._recording, self._source, "it begins earlier")
        elif self._last is not None and not matches(self._shadow, self._last, self._last.depth):
            how = f"it ends at line {self._last.line}, and the messages go on"
            _another_span(self._recording, self._source, how)

    def _give_verdict(self) -> None:
        """An event's last book must be right by now. An earlier one need never have been whole."""
        if self._due:
            self._check(self._due[-1])
            self._due.clear()

    def _check(self, row: BookRow) -> None:
        self._last = row
        self._give_up(self._doubts.note(row.line, self._summary.check(self._shadow, row)))

    def _give_up(self, line: int) -> None:
        if line and self._source is not None:
            self._refuse(_foreign(self._source, line))

    def _refuse(self, why: str) -> None:
        """Nothing depends on these books, so a file that was merely found is only put aside."""
        if not self._recording.paired:
            raise TickyardError(why)
        self._recording.notice(why)
        self._source = self._next = None
