"""Databento's order events as messages, and its price levels as books. Prices are in nanos."""

from collections.abc import Iterator

from lab.replay import messages as m
from lab.replay.databento_files import Record, records
from lab.replay.sources import Source
from protocol.errors import TickyardError, unknown
from protocol.money import MAX_PRICE_NANOS, MAX_QTY

NANOS_PER_TICK = 1
_KINDS = {"A": m.ADD, "C": m.REDUCE, "M": m.MODIFY, "R": m.CLEAR} | dict.fromkeys("TFN", m.REMARK)
_TOP_OF_BOOK, _UNSURE_TIME = 64, 8 | 32  # Flags. The times of a snapshot are not its orders'.
_MOST_FILLS = 10_000


def read_messages(source: Source, instrument: str | None) -> Iterator[m.Message]:
    """A fill changes nothing, but it makes the cancel or modify that follows it an execution."""
    latest_ns = 0
    filled: dict[int, int] = {}
    for record in of_one_instrument(source, instrument):
        if fault := _fault(record, latest_ns):
            where = "record" if source.start() == b"DBN" else "line"
            raise TickyardError(f"{source}, {where} {record.line}: {fault}")
        latest_ns = max(latest_ns, record.received_ns)
        kind, about = _KINDS[record.action], (record.sequence, record.event_ns)
        message = m.Message(
            record.line,
            latest_ns // 1000,
            kind,
            record.order,
            record.size,
            record.price,
            record.side == "B",
            *about,
        )
        if record.action == "F":
            if len(filled) > _MOST_FILLS:  # Of orders that never rested.
                del filled[next(iter(filled))]
            filled[record.order] = filled.get(record.order, 0) + record.size
        elif kind in (m.REDUCE, m.MODIFY):
            message.traded = filled.pop(record.order, 0)
        elif kind == m.ADD:
            filled.pop(record.order, None)
        yield message


def _fault(record: Record, latest_ns: int) -> str | None:
    if record.action not in _KINDS:
        return f"unknown action {record.action!r}"
    if record.flags & _TOP_OF_BOOK:
        return "this dataset has only the top of the book, and no orders"
    if record.received_ns < latest_ns and not record.flags & _UNSURE_TIME:
        return "the time runs backwards"
    if record.action in "ACM":
        if record.side not in ("A", "B"):
            return f"the side must be A or B, not {record.side!r}"
        least = record.action == "A"
        if not (least <= record.size <= MAX_QTY and 0 < record.price <= MAX_PRICE_NANOS):
            return f"a size of {record.size} at a price of {record.price / 1e9:g} is out of range"
    return None


def read_books(source: Source, instrument: str | None) -> Iterator[m.BookRow]:
    for record in of_one_instrument(source, instrument):
        assert record.book is not None
        yield m.BookRow(record.line, *record.book, record.sequence, record.event_ns)


def of_one_instrument(source: Source, instrument: str | None) -> Iterator[Record]:
    first: Record | None = None
    others: dict[str, None] = {}
    for record in records(source):
        name = record.names[0] or record.names[1]
        if instrument is not None and instrument not in record.names:
            others[name] = None
            continue
        first = first or record
        if record.names != first.names and (
            not record.names[0] or record.names[0] != first.names[0]
        ):
            both = f"{first.names[0] or first.names[1]} and {name}"
            raise TickyardError(
                f"{source}, line {record.line}: it holds both {both}; choose with --instrument"
            )
        if record.publisher != first.publisher:
            raise TickyardError(
                f"{source}, line {record.line}: it mixes the books of several publishers"
            )
        yield record
    if first is None:
        raise TickyardError(
            f"{source}: {unknown('instrument', instrument, others)}"
            if others
            else f"{source} has no records"
        )
