"""Databento's records, from DBN or from CSV with plain or pretty times and prices."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import NamedTuple

from lab.files.sheet import split
from lab.replay.messages import Levels
from lab.replay.sources import DAMAGE, Source
from protocol.errors import TickyardError
from protocol.money import to_nanos

_NO_PRICE = 2**63 - 1
_COMMON = ("ts_event", "instrument_id", "sequence")
_OF_ORDERS = (*_COMMON, "action", "side", "price", "size", "order_id")
_CHUNK = 1 << 16


class Record(NamedTuple):
    line: int  # In DBN, the record's number.
    names: tuple[str, str]  # The instrument's symbol, where it is known, and its ID.
    publisher: int
    received_ns: int
    event_ns: int
    sequence: int
    flags: int
    action: str = ""
    side: str = ""
    price: int = 0  # In nanos, and 0 where there is none.
    size: int = 0
    order: int = 0
    book: tuple[Levels, Levels, int] | None = None  # Bids, asks and depth.


def columns(source: Source) -> list[str]:
    return [name.strip(' "\n').lower() for name in re.split("[,;\t]", next(source.lines())[1])]


def schema(source: Source) -> str | None:
    """One of mbo, mbp and other, or None for a file that is not Databento's."""
    if source.start() == b"DBN":
        first = next(_from_dbn(source), None)
        return "mbo" if first is None or first.book is None else "mbp"
    names = columns(source)
    if "ts_event" not in names:
        return None
    return "mbp" if "bid_px_00" in names else "mbo" if "order_id" in names else "other"


def records(source: Source) -> Iterator[Record]:
    return _from_dbn(source) if source.start() == b"DBN" else _from_csv(source)


@lru_cache(maxsize=4096)
def _second_ns(text: str) -> int:
    moment = datetime.fromisoformat(text)
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) * 10**9


def _time_ns(text: str) -> int:
    if text.isdecimal():
        return int(text)
    whole, _, rest = text.partition(".")
    zone = rest.lstrip("0123456789")
    return _second_ns(whole + zone) + int(rest[: len(rest) - len(zone)].ljust(9, "0")[:9])


@lru_cache(maxsize=4096)
def _price_nanos(text: str) -> int:
    """A whole number from a million up is in Databento's billionths."""
    if text.lstrip("-").isdecimal() and abs(int(text)) >= 10**6:
        return 0 if int(text) == _NO_PRICE else int(text)
    try:
        return to_nanos(Decimal(text), "the price") if text and text.lower() != "nan" else 0
    except InvalidOperation:
        raise ValueError(f"{text[:30]!r} is no price") from None


def _from_csv(source: Source) -> Iterator[Record]:
    names, lines = columns(source), source.lines()
    depth = sum(name.startswith("bid_px_") for name in names)
    number, line = next(lines)
    if missing := [name for name in (_COMMON if depth else _OF_ORDERS) if name not in names]:
        raise source.fault(number, line, f"missing column {', '.join(missing)}")
    separator = max(",;\t", key=line.count)
    for number, line in lines:
        is_plain = '"' not in line and " " not in line
        cells = line.rstrip("\n").split(separator) if is_plain else split(line, separator)
        try:
            if len(cells) != len(names):
                raise ValueError(f"it has {len(cells)} columns, not {len(names)}")
            yield _csv_record(number, dict(zip(names, cells, strict=True)), depth)
        except (ValueError, KeyError) as error:
            raise source.fault(number, line, f"not a Databento record: {error}") from None


def _csv_record(number: int, row: dict[str, str], depth: int) -> Record:
    event_ns = _time_ns(row["ts_event"])
    head = (
        number,
        (row.get("symbol", ""), row["instrument_id"]),
        int(row.get("publisher_id", 0)),
        _time_ns(row["ts_recv"]) if "ts_recv" in row else event_ns,
        event_ns,
        int(row["sequence"]),
        int(row.get("flags", 0)),
    )
    if not depth:
        order = (_price_nanos(row["price"]), int(row["size"]), int(row["order_id"]))
        return Record(*head, row["action"], row["side"], *order)
    bids, asks = (
        [
            (_price_nanos(row[f"{side}_px_{level:02}"]), size)
            for level in range(depth)
            if (size := int(row[f"{side}_sz_{level:02}"] or 0))
        ]
        for side in ("bid", "ask")
    )
    return Record(*head, book=(bids, asks, depth))


def _letter(code: object) -> str:
    return str(getattr(code, "value", code))


def _from_dbn(source: Source) -> Iterator[Record]:
    try:
        import databento_dbn as dbn
    except ImportError:
        raise TickyardError(
            "reading DBN needs a package that this Python lacks: pip install databento-dbn. "
            "Databento's CSV files need nothing"
        ) from None

    decoder, number, symbols, begun = dbn.DBNDecoder(), 0, {}, False
    with source.open() as raw:
        try:
            while chunk := raw.read(_CHUNK):
                for item in decoder.write_and_decode(chunk):
                    if isinstance(item, dbn.Metadata):
                        symbols = {
                            str(span["symbol"]): name
                            for name, spans in item.mappings.items()
                            for span in spans
                        }
                        begun = True
                        if item.schema is not None and not _letter(item.schema).startswith(
                            ("mbo", "mbp")
                        ):
                            raise TickyardError(
                                f"{source} has the schema {_letter(item.schema)}; a replay needs "
                                "mbo"
                            )
                        continue
                    number += 1
                    if isinstance(item, dbn.SymbolMappingMsg):
                        symbols[str(item.instrument_id)] = item.stype_out_symbol
                    if not isinstance(item, dbn.MBOMsg | dbn.MBP1Msg | dbn.MBP10Msg):
                        continue
                    names = (symbols.get(str(item.instrument_id), ""), str(item.instrument_id))
                    head = (
                        number,
                        names,
                        item.publisher_id,
                        item.ts_recv,
                        item.ts_event,
                        item.sequence,
                        item.flags,
                    )
                    if isinstance(item, dbn.MBOMsg):
                        price = 0 if item.price == _NO_PRICE else item.price
                        yield Record(
                            *head,
                            _letter(item.action),
                            _letter(item.side),
                            price,
                            item.size,
                            item.order_id,
                        )
                    else:
                        bids = [(pair.bid_px, pair.bid_sz) for pair in item.levels if pair.bid_sz]
                        asks = [(pair.ask_px, pair.ask_sz) for pair in item.levels if pair.ask_sz]
                        yield Record(*head, book=(bids, asks, len(item.levels)))
        except (dbn.DBNError, *DAMAGE) as error:
            raise TickyardError(
                f"{source} is truncated or damaged after record {number}: {error}"
            ) from None
    if decoder.buffer() or not begun:
        raise TickyardError(f"{source} is truncated after record {number}")
