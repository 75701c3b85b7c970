"""Databento's records, from DBN or from CSV with plain or pretty times and prices."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import islice
from statistics import median_high
from typing import Any, NamedTuple

from lab.files.sheet import Header, find_header, split
from lab.files.sources import DAMAGE, Source
from lab.replay.cells import Cells, LostDigits
from lab.replay.messages import Levels
from protocol.errors import TickyardError
from protocol.money import NANOS

DAY_NS = 86_400 * 10**9
_NO_PRICE = 9 * 10**18  # The largest 64-bit number stands for none, and a float may round it.
_NO_TIME = 18 * 10**18
_COMMON = ("ts_event", "instrument_id", "sequence")
_OF_ORDERS = (*_COMMON, "action", "side", "price", "size", "order_id")
_CHUNK = 1 << 16
_SCALE_WITHIN = 100_000  # Rows.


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


def schema(source: Source) -> str | None:
    """mbo, mbp, or another's name as far as it is known. None if the file is not Databento's."""
    if source.start() == b"DBN":
        named = _letter(next(_decoded(source)).schema)
        if named == "None":  # A live session's, which may mix them.
            first = next(_from_dbn(source), None)
            return "mbo" if first is None or first.book is None else "mbp"
        return "mbp" if named in ("mbp-1", "mbp-10") else named
    if (header := _header(source)) is None:
        return None
    return "mbp" if "bid_px_00" in header.cells else "mbo" if "order_id" in header.cells else ""


def records(source: Source) -> Iterator[Record]:
    return _from_dbn(source) if source.start() == b"DBN" else _Csv(source).records()


def _header(source: Source) -> Header | None:
    lines = [line.lower() for _, line in source.head]
    if not any("ts_event" in line for line in lines):
        return None
    found = find_header(lines, lambda cells: len({*cells} & {*_OF_ORDERS}), 2, ",;\t")
    return found and found._replace(line=source.head[found.line - 1][0])


@lru_cache(maxsize=4096)
def _second_ns(text: str) -> int:
    moment = datetime.fromisoformat(text)
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) * 10**9


class _Csv:
    def __init__(self, source: Source) -> None:
        header = _header(source)
        assert header is not None
        self._source, self._header = source, header
        self._depth = sum(name.startswith("bid_px_") for name in header.cells)
        needed = _COMMON if self._depth else _OF_ORDERS
        if missing := [name for name in needed if name not in header.cells]:
            raise source.fault(header.line, "\n", f"missing column {', '.join(missing)}")
        self._cells = Cells([line for _, line in source.head], header.separator)
        self._whole = self._cells.whole
        self._is_in_nanos = self._has_plain_prices()
        self._price = lru_cache(maxsize=4096)(self._read_price)

    def records(self) -> Iterator[Record]:
        for number, line, row in self._rows():
            try:
                yield self._record(number, row)
            except LostDigits as error:
                raise self._source.fault(number, "\n", str(error)) from None
            except (ValueError, KeyError) as error:
                raise self._source.fault(number, line, f"not a Databento record: {error}") from None

    def _rows(self) -> Iterator[tuple[int, str, dict[str, str]]]:
        first, separator, names = self._header
        for number, line in self._source.lines():
            if number <= first or "ts_event" in line:  # Days that were joined repeat the header.
                continue
            is_plain = '"' not in line and " " not in line
            cells = line.rstrip("\n").split(separator) if is_plain else split(line, separator)
            if len(cells) != len(names) and (any(cells[len(names) :]) or any(names[len(cells) :])):
                what = f"not a Databento record: it has {len(cells)} columns, not {len(names)}"
                raise self._source.fault(number, line, what)
            yield number, line, dict(zip(names, cells, strict=False))

    def _has_plain_prices(self) -> bool:
        """Whether the whole file counts in billionths. 100000 alone could be either."""
        columns = [name for name in ("price", "bid_px_00", "ask_px_00") if name in self._header[2]]
        values, has_points = [], False
        for _, _, row in islice(self._rows(), _SCALE_WITHIN):
            for text in (row[name] for name in columns):
                try:
                    value = abs(self._cells.number(text, 10**30))
                except ValueError:
                    continue
                if value > NANOS or value % 1:
                    return value > NANOS
                values.append(value)
                has_points |= text.endswith((".00", ".000000000"))
        return bool(values) and not has_points and median_high(values) >= 100_000

    def _read_price(self, text: str) -> int:
        if text.lower() in ("", "nan") or self._cells.number(text, 10**30) >= _NO_PRICE:
            return 0
        if self._is_in_nanos:
            return self._whole(text, NANOS // 100)
        # pandas may leave a float's dust in the last places.
        return round(self._cells.number(text) * NANOS)

    def _time_ns(self, text: str) -> int:
        if ":" not in text:
            nanos = self._whole(text, 1000) if text not in ("", "NaT") else 0
            return nanos if nanos < _NO_TIME else 0
        whole, _, rest = text.replace(",", ".").partition(".")
        zone = rest.lstrip("0123456789")
        return _second_ns(whole + zone) + int(rest[: len(rest) - len(zone)].ljust(9, "0")[:9])

    def _record(self, number: int, row: dict[str, str]) -> Record:
        whole, event_ns = self._whole, self._time_ns(row["ts_event"])
        received_ns = self._time_ns(row.get("ts_recv", "")) or event_ns
        if not received_ns:
            raise ValueError("it has no time")
        head = (
            number,
            (row.get("symbol", ""), str(whole(row["instrument_id"]))),
            whole(row.get("publisher_id", "0")),
            received_ns,
            event_ns,
            whole(row["sequence"]),
            whole(row.get("flags", "0")),
        )
        if not self._depth:
            order = (self._price(row["price"]), whole(row["size"]), whole(row["order_id"]))
            return Record(*head, row["action"], row["side"], *order)
        bids, asks = (
            [
                (self._price(row[f"{side}_px_{level:02}"]), size)
                for level in range(self._depth)
                if (size := whole(row[f"{side}_sz_{level:02}"] or "0"))
            ]
            for side in ("bid", "ask")
        )
        return Record(*head, book=(bids, asks, self._depth))


class _Symbols:
    """An instrument ID means a symbol only on given days, by the UTC date of `ts_recv`."""

    def __init__(self, metadata: Any) -> None:
        self._spans: defaultdict[str, list[tuple[date, date, str]]] = defaultdict(list)
        self.announced: dict[int, str] = {}  # By a live session, as it goes.
        is_by_id = _letter(metadata.stype_out) != "instrument_id"
        for name, spans in metadata.mappings.items():
            for span in spans:
                id, symbol = (name, span["symbol"]) if is_by_id else (span["symbol"], name)
                self._spans[id].append((span["start_date"], span["end_date"], symbol))
        self.names = lru_cache(maxsize=1 << 16)(self._names)

    def _names(self, id: int, day: int) -> tuple[str, str]:
        today = date.fromordinal(date(1970, 1, 1).toordinal() + day)
        spans = self._spans.get(str(id), [])
        found = [symbol for start, end, symbol in spans if start <= today < end]
        # A record may lie just outside the days that were asked for.
        if not found and len(known := {symbol for _, _, symbol in spans}) == 1:
            found = list(known)
        return self.announced.get(id) or next(iter(found), ""), str(id)


def _letter(code: object) -> str:
    return str(getattr(code, "value", code))


def _dbn() -> Any:
    try:
        import databento_dbn
    except ImportError:
        raise TickyardError(
            "reading DBN needs a package that this Python lacks: pip install databento-dbn. "
            "Databento's CSV files need nothing"
        ) from None
    return databento_dbn


def _decoded(source: Source) -> Iterator[Any]:
    """The metadata, and then the records."""
    dbn = _dbn()
    decoder, number = dbn.DBNDecoder(), -1
    with source.open() as raw:
        try:
            while chunk := raw.read(_CHUNK):
                items = decoder.write_and_decode(chunk)
                number += len(items)
                yield from items
        except (dbn.DBNError, *DAMAGE) as error:
            raise TickyardError(
                f"{source} is truncated or damaged after record {max(0, number)}: {error}"
            ) from None
    if decoder.buffer() or number < 0:
        raise TickyardError(f"{source} is truncated after record {max(0, number)}")


def _from_dbn(source: Source) -> Iterator[Record]:
    dbn, items = _dbn(), _decoded(source)
    symbols = _Symbols(next(items))
    for number, item in enumerate(items, 1):
        if isinstance(item, dbn.SymbolMappingMsg):
            symbols.announced[item.instrument_id] = item.stype_out_symbol
            symbols.names.cache_clear()
        if not isinstance(item, (dbn.MBOMsg, dbn.MBP1Msg, dbn.MBP10Msg)):
            continue
        event_ns = item.ts_event if item.ts_event < _NO_TIME else 0
        received_ns = item.ts_recv if item.ts_recv < _NO_TIME else event_ns
        names = symbols.names(item.instrument_id, received_ns // DAY_NS)
        head = (number, names, item.publisher_id, received_ns, event_ns, item.sequence, item.flags)
        if isinstance(item, dbn.MBOMsg):
            price = 0 if item.price >= _NO_PRICE else item.price
            what = (_letter(item.action), _letter(item.side), price, item.size, item.order_id)
            yield Record(*head, *what)
        else:
            bids = [(pair.bid_px, pair.bid_sz) for pair in item.levels if pair.bid_sz]
            asks = [(pair.ask_px, pair.ask_sz) for pair in item.levels if pair.ask_sz]
            yield Record(*head, book=(bids, asks, len(item.levels)))
