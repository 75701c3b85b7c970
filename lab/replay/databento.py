"""Databento's order records as events, and its price levels as books. Prices are in nanos."""

from collections.abc import Callable, Iterator

from lab.files.sources import Source
from lab.replay import messages as m
from lab.replay.databento_files import DAY_NS, Record, records
from protocol.errors import TickyardError, unknown
from protocol.money import MAX_PRICE_NANOS, MAX_QTY

NANOS_PER_TICK = 1
_KINDS = {"A": m.ADD, "C": m.REDUCE, "M": m.MODIFY, "R": m.CLEAR}
_KINDS |= {"T": m.TRADE, "F": m.FILL, "N": m.REMARK}
_LAST, _TOP_OF_BOOK, _SNAPSHOT, _BY_PRICE, _BAD_TIME, _BAD_BOOK = 128, 64, 32, 16, 8, 4  # Flags.
_LONGEST_EVENT = 1_000_000


def read_events(messages: Iterator[m.Message]) -> Iterator[list[m.Message]]:
    """The book is whole only between events."""
    event: list[m.Message] = []
    filled: set[int] = set()  # Orders that the book still shows as they were before their fills.
    has_flags = False
    for message in messages:
        is_full = len(event) >= _LONGEST_EVENT
        if event and (is_full or _has_ended(event[-1], message, has_flags, bool(filled))):
            yield event
            event, filled = [], set()
        event.append(message)
        has_flags = has_flags or message.is_last
        if message.kind == m.FILL:
            filled.add(message.order)
        elif filled and message.kind != m.TRADE:
            filled.discard(message.order)
    if event:
        yield event


def _has_ended(last: m.Message, coming: m.Message, has_flags: bool, has_fills: bool) -> bool:
    if coming.is_fresh or last.is_snapshot or coming.is_snapshot:
        return coming.is_fresh or last.is_snapshot != coming.is_snapshot
    is_trading = has_fills or (last.kind == m.TRADE and coming.kind == m.FILL)
    if last.is_last:
        # On Nasdaq a trade, its fill and the cancel that follows can each carry the flag.
        is_same = (last.sequence, last.event_ns) == (coming.sequence, coming.event_ns)
        return not (is_same and is_trading and last.kind in (m.TRADE, m.FILL))
    # Some of Nasdaq's events lack the flag, and must not wait for the next.
    return last.event_ns != coming.event_ns and not (has_flags and is_trading)


def read_messages(
    source: Source, instrument: str | None, notice: Callable[[str], None]
) -> Iterator[m.Message]:
    latest_ns = sure_ns = gaps = 0
    id, was_in_snapshot = "", False
    for record in of_one_instrument(source, instrument):
        if fault := _fault(record, sure_ns):
            raise TickyardError(f"{_place(source, record)}: {fault}")
        flags = record.flags
        if flags & _BAD_BOOK and (gaps := gaps + 1) == 1:
            notice(f"{_place(source, record)}: Databento marks a gap, so the book may be wrong")
        latest_ns = max(latest_ns, record.received_ns)
        if not flags & (_BAD_TIME | _SNAPSHOT):
            sure_ns = record.received_ns
        what = (_KINDS[record.action], record.order, record.size, record.price, record.side == "B")
        message = m.Message(record.line, m.whole_us(latest_ns), *what)
        message.has_side = record.side in ("A", "B")
        message.sequence, message.event_ns = record.sequence, record.event_ns
        message.is_last, message.is_snapshot = bool(flags & _LAST), bool(flags & _SNAPSHOT)
        # Snapshots from before February 2024 may lack their R. A new ID is a new day or contract.
        begins_snapshot = message.is_snapshot and (not was_in_snapshot or record.action == "R")
        message.is_fresh = begins_snapshot or record.names[1] != id
        id, was_in_snapshot = record.names[1], message.is_snapshot
        yield message


def _place(source: Source, record: Record) -> str:
    return f"{source}, {source.place(record.line)}"


def _fault(record: Record, sure_ns: int) -> str | None:
    if record.action not in _KINDS:
        return f"unknown action {record.action!r}"
    if record.flags & (_TOP_OF_BOOK | _BY_PRICE):
        return "this dataset has only price levels, and no orders"
    if record.received_ns < sure_ns and not record.flags & (_BAD_TIME | _SNAPSHOT):
        return "the time runs backwards"
    if record.action in "ACM" and record.side not in ("A", "B"):
        return f"the side must be A or B, not {record.side!r}"
    if record.action in "ACMTF":
        least, needs_price = record.action == "A", record.action in "AM"
        if needs_price and not record.price:
            return "this order has no price"
        is_priced = 0 < record.price <= MAX_PRICE_NANOS
        if not least <= record.size <= MAX_QTY or (needs_price and not is_priced):
            return f"a size of {record.size} at a price of {record.price / 1e9:g} is out of range"
    return None


def read_books(source: Source, instrument: str | None) -> Iterator[m.BookRow]:
    for record in of_one_instrument(source, instrument):
        assert record.book is not None
        row = m.BookRow(record.line, *record.book)
        row.sequence, row.event_ns = record.sequence, record.event_ns
        yield row


def of_one_instrument(source: Source, instrument: str | None) -> Iterator[Record]:
    """A symbol keeps its records when its ID changes overnight, as it can on any day."""
    last: Record | None = None
    others: dict[str, None] = {}
    for record in records(source):
        if instrument is not None and instrument not in record.names:
            others[record.names[0] or record.names[1]] = None
            continue
        if last and record.names != last.names and (clash := _clash(last, record)):
            raise TickyardError(f"{_place(source, record)}: it holds both {clash}")
        if last and record.publisher != last.publisher:
            raise TickyardError(
                f"{_place(source, record)}: it mixes the books of several publishers"
            )
        last = record
        yield record
    if last is None:
        raise TickyardError(
            f"{source}: {unknown('instrument', instrument, others)}"
            if others
            else f"{source} has no records"
        )


def _clash(last: Record, record: Record) -> str | None:
    (symbol, id), (new_symbol, new_id) = last.names, record.names
    is_next_day = last.received_ns // DAY_NS != record.received_ns // DAY_NS
    if symbol and new_symbol and symbol != new_symbol:
        if id == new_id:
            return f"{symbol} and {new_symbol}, which had the ID {id} in turn; choose by symbol"
        return f"{symbol} and {new_symbol}; choose with --instrument"
    if id == new_id or (symbol and new_symbol and is_next_day):
        return None
    advice = ", or ask Databento for symbols (map_symbols), since IDs change from day to day"
    return f"{id} and {new_id}; choose with --instrument{advice * is_next_day}"
