"""Walks a book file beside the messages, and finds out if it does not belong to them."""

import logging
from collections import deque
from collections.abc import Callable, Iterator

from lab.replay import messages as m
from lab.replay.messages import BookRow, Message
from lab.replay.sources import Source
from protocol.errors import TickyardError

_WINDOW, _FEWEST = 60, 4
_DAY_NS = 86_400 * 10**9
_log = logging.getLogger("tickyard")


class _Doubts:
    """A few odd rows happen. When most of the latest are odd, it is the wrong file."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._odd: deque[int] = deque(maxlen=_WINDOW)  # A line, or 0 for a row that fits.
        self._count = 0

    def note(self, line: int, fits: bool) -> None:
        if len(self._odd) == _WINDOW:
            self._count -= bool(self._odd[0])
        self._odd.append(0 if fits else line)
        self._count += not fits
        if not fits and len(self._odd) == _WINDOW:
            self.judge()

    def judge(self) -> None:
        if self._count >= _FEWEST and self._count > 0.6 * len(self._odd):
            raise foreign(self._source, next(filter(None, self._odd)))


def foreign(source: Source, line: int) -> TickyardError:
    return TickyardError(
        f"{source}, line {line}: from here its books do not follow from the messages. "
        "It belongs to another day or ticker, or one of the two files has lost rows"
    )


def _cut_short(short: Source, line: int, long: Source, strict: bool) -> None:
    what = f"{short} is truncated: it ends at line {line}, and {long.name} goes on"
    if strict:
        raise TickyardError(what)
    _log.warning("%s", what)


class RowByRow:
    """LOBSTER has a book for each message."""

    def __init__(self, source: Source, rows: Iterator[BookRow], flow: Source, strict: bool) -> None:
        self._source, self._rows, self._flow, self._strict = source, rows, flow, strict
        self._doubts = _Doubts(source)
        self._before: BookRow | None = None
        self._ended = False

    def after(self, message: Message) -> BookRow | None:
        before, row = self._before, None if self._ended else next(self._rows, None)
        if row is None:
            if not self._ended:
                self._ended = True
                self._doubts.judge()
                _cut_short(self._source, before.line if before else 0, self._flow, self._strict)
            return None
        self._before, buy, price = row, message.buy, message.price
        if (
            before
            and message.kind <= m.EXECUTE
            and before.shows(buy, price)
            and row.shows(buy, price)
        ):
            change = dict(row.side(buy)).get(price, 0) - dict(before.side(buy)).get(price, 0)
            self._doubts.note(
                row.line, change == (message.qty if message.kind == m.ADD else -message.qty)
            )
        return row

    def finish(self, last: Message) -> None:
        self._doubts.judge()
        if not self._ended and next(self._rows, None) is not None:
            _cut_short(self._flow, last.line, self._source, self._strict)


class BySequence:
    """Databento has a book for some messages. It is of a moment within its sequence number."""

    def __init__(self, source: Source, rows: Iterator[BookRow], flow: Source, strict: bool) -> None:
        self._source, self._rows, self._flow, self._strict = source, rows, flow, strict
        self._doubts = _Doubts(source)
        self._next: BookRow | None = next(rows)
        self._begun = False

    def passed(self, coming: Message | None, last: Message | None) -> Iterator[BookRow]:
        """The books that no moment of their sequence number has matched."""
        while (row := self._next) is not None and (
            coming is None or row.sequence != coming.sequence
        ):
            if coming is not None and not self._begun:
                self._begun = True
                if abs(row.event_ns - coming.event_ns) >= _DAY_NS:
                    raise foreign(self._source, row.line)
            over = last is not None and (row.sequence, row.event_ns) == (
                last.sequence,
                last.event_ns,
            )
            if not over and (coming is None or row.event_ns >= coming.event_ns):
                return
            yield self._pop(row, False)

    def matched(self, message: Message, is_right: Callable[[BookRow], bool]) -> Iterator[BookRow]:
        while (
            (row := self._next) is not None and row.sequence == message.sequence and is_right(row)
        ):
            if abs(row.event_ns - message.event_ns) >= _DAY_NS:
                raise foreign(self._source, row.line)
            yield self._pop(row, True)

    def finish(self, last: Message) -> None:
        self._doubts.judge()
        if self._next is not None:
            _cut_short(self._flow, last.line, self._source, self._strict)

    def _pop(self, row: BookRow, fits: bool) -> BookRow:
        self._doubts.note(row.line, fits)
        self._next = next(self._rows, None)
        return row
