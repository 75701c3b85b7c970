"""Whether LOBSTER's books follow from its messages, and from which row of each."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Final, TypeVar

from lab.files.sources import Source
from lab.replay import lobster
from lab.replay import messages as m
from lab.replay.messages import BookRow, Message
from protocol.errors import TickyardError

T = TypeVar("T")
_ROWS: Final = 40
_MANY_ROWS: Final = 5_000
_FEWEST: Final = 5  # Rows that must fit before one file is shifted against the other.


def follows(before: BookRow, message: Message, row: BookRow) -> bool | None:
    """None if the books cannot tell."""
    buy, price = message.buy, message.price
    if message.kind > m.EXECUTE or not (before.shows(buy, price) and row.shows(buy, price)):
        return None
    change = row.qty(buy, price) - before.qty(buy, price)
    return change == (message.qty if message.kind == m.ADD else -message.qty)


def begin_alike(flow: Source, books: Source) -> bool:
    return _fit(_head(lobster.read_messages(flow)), _head(lobster.read_books(books)), 0)


def share_that_fits(flow: Source, books: Source) -> float:
    """Of more rows than it takes to begin alike, since one day at two depths may do that."""
    messages = _head(lobster.read_messages(flow), _MANY_ROWS)
    votes = _votes(messages, _head(lobster.read_books(books), _MANY_ROWS))
    return votes.count(True) / max(1, len(votes) - votes.count(None))


def align(flow: Source, books: Source) -> tuple[int, int]:
    """How many messages precede the first book, and how many books the first message.

    Both are 0 where nothing fits, and the walk through the two files then says where they part.
    """
    messages, rows = _head(lobster.read_messages(flow)), _head(lobster.read_books(books))
    if not _fit(messages, rows, 0):
        for count, later in enumerate(_windows(lobster.read_messages(flow), len(rows))):
            if _opens_alike(later, rows) and _fit(list(later), rows, _FEWEST):
                return count, 0
        for count, later_rows in enumerate(_windows(lobster.read_books(books), len(messages))):
            if _opens_alike(messages, later_rows) and _fit(messages, list(later_rows), _FEWEST):
                return 0, count
    return 0, 0


def _opens_alike(
    messages: list[Message] | deque[Message], rows: list[BookRow] | deque[BookRow]
) -> bool:
    for at in range(1, min(len(messages), len(rows), _FEWEST + 1)):
        if follows(rows[at - 1], messages[at], rows[at]) is False:
            return False
    return True


def _fit(messages: list[Message], rows: list[BookRow], fewest: int) -> bool:
    if not messages or not rows:
        return False
    votes = _votes(messages, rows)
    first = messages[0]
    if first.kind == m.ADD and rows[0].shows(first.buy, first.price):
        votes.append(rows[0].qty(first.buy, first.price) >= first.qty)
    return votes.count(True) >= max(fewest, 3 * votes.count(False))


def _votes(messages: list[Message], rows: list[BookRow]) -> list[bool | None]:
    both = min(len(messages), len(rows))
    return [follows(rows[at - 1], messages[at], rows[at]) for at in range(1, both)]


def _head(items: Iterator[T], most: int = _ROWS) -> list[T]:
    """A fault is left for the walk, which names its line."""
    head: list[T] = []
    with suppress(TickyardError):
        for item in islice(items, most):
            head.append(item)
    return head


def _windows(items: Iterator[T], length: int) -> Iterator[deque[T]]:
    window: deque[T] = deque(maxlen=length)
    for item in items:
        window.append(item)
        if len(window) == length:
            yield window
