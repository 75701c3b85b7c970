"""Reads the file of orders that `tickyard match` takes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Final, final, get_args

from lab.files.decimal_mark import Numbers
from lab.files.sheet import HEADER_WITHIN, Header, find_header, plain_name, records, split
from lab.files.times import Times
from protocol.errors import TickyardError, unknown
from protocol.reading.durations import US_PER_UNIT, split_unit
from protocol.reading.numerals import marks_shown, readings
from protocol.reading.text import read_lines
from protocol.terms import SelfTrade

COLUMNS = ("time_ms", "action", "id", "account", "side", "price", "qty", "tif")
_CONDITIONS = ("stop_price", "take_profit", "reduce_only")
_TERMS = ("post_only", "ttl", "expires", "self_trade")
_OPTIONAL = ("account", "tif", "symbol", "venue", *_CONDITIONS, *_TERMS)
_UNITS = ("ms", "s", "us", "ns")
_ALIASES = {
    "time_ms": ("timems", *[f"time_{unit}" for unit in _UNITS], "time", "timestamp"),
    "id": ("order_id", "orderid"),
    "qty": ("quantity", "size"),
    "tif": ("time_in_force", "timeinforce"),
    "symbol": ("ticker", "instrument"),
    "post_only": ("postonly",),
    "ttl": tuple([f"ttl_{unit}" for unit in _UNITS]),
    "expires": (*[f"expires_{unit}" for unit in _UNITS], "expires_at", "expiry"),
}
_NAMES = set(COLUMNS).union(*[_ALIASES.get(column, ()) for column in COLUMNS])
# Columns that say nothing of an order. The last three number the rows.
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "#", "index", "unnamed_0")
_FLAGS = ("take_profit", "reduce_only", "post_only")
_WORDS: dict[str, dict[str, tuple[str, ...]]] = {
    "action": {"new": ("add",), "amend": ("modify",), "cancel": ("delete",)},
    "side": {"buy": ("b", "bid"), "sell": ("s", "a", "ask", "offer")},
    "tif": {"gtc": ("",), "ioc": (), "fok": ()},
    **{name: {"true": ("1", "yes"), "false": ("", "0", "no")} for name in _FLAGS},
    "self_trade": dict.fromkeys(get_args(SelfTrade), ()),
}
_NUMERIC = ("time_ms", "price", "qty", "stop_price", "ttl", "expires")
_ABSENT: Final = 1 << 30
_MOST_UNCLEAR: Final = 100_000


@final
class OrderRow:
    def __init__(self, line: int, time_us: int, action: str, id: str, account: str) -> None:
        self.line = line
        self.time_us = time_us
        self.action = action
        self.id = id
        self.account = account
        self.side = ""
        self.price: Decimal | None = None
        self.qty: Decimal | None = None
        self.tif = "gtc"
        self.stop_price: Decimal | None = None
        self.take_profit = False
        self.reduce_only = False
        self.post_only = False
        self.ttl_us = 0
        self.expires_us = 0
        self.self_trade = ""
        self.symbol: str | None = None  # None where the file has no such column.
        self.venue: str | None = None


def read_orders(
    path: Path, encoding: str | None = None, mark: str | None = None, ignored: Sequence[str] = ()
) -> Iterator[OrderRow]:
    """Row by row, so a fault comes to light only after the rows above it have been given."""
    lines: Iterable[str] = read_lines(path, encoding)
    again: Callable[[], Iterable[str]] = partial(read_lines, path, encoding, told=True)
    if not path.is_file():  # A pipe cannot be read twice.
        lines = list(lines)
        again = partial(iter, lines)
    top = list(islice(again(), HEADER_WITHIN))
    header = find_header(top, lambda cells: len(_NAMES & set(map(plain_name, cells))), 3)
    if header is None:
        fault = "has no header" if any(line.strip() for line in lines) else "is empty"
        raise TickyardError(f"{path} {fault}; its first line should be {','.join(COLUMNS)}")
    body = partial(records, separator=header.separator, path=path, first=header.line + 1)
    numbers: Numbers = Numbers(mark, lambda: table.decimal_mark(body(again())))
    try:
        numbers.line = header.line
        table: _Table = _Table(header, numbers, ignored)
        for line, above in enumerate(top[: header.line - 1], 1):
            numbers.line = line
            if len(cells := split(above, header.separator)) > 3 and table.action.meaning(cells):
                raise ValueError(f"an order stands above the header, which is line {header.line}")
        for line, cells in body(lines):
            numbers.line = line
            if table.is_order(cells):
                yield table.row(line, cells)
    except ValueError as error:
        advice = "; give --decimal point or --decimal comma" * ("is ambiguous" in str(error))
        raise TickyardError(f"{path}, line {numbers.line}: {error}{advice}") from None


@final
class _Column:
    def __init__(self, name: str, places: dict[str, int]) -> None:
        self.name = name
        self._at = places.get(name, _ABSENT)
        words = _WORDS.get(name, {})
        self._meanings = {text: word for word, more in words.items() for text in (word, *more)}

    def text(self, cells: list[str]) -> str:
        return cells[self._at] if self._at < len(cells) else ""

    def meaning(self, cells: list[str]) -> str | None:
        text = self.text(cells)
        return self._meanings.get(text) or self._meanings.get(text.lower())

    def word(self, cells: list[str]) -> str:
        if (word := self.meaning(cells)) is None:
            raise ValueError(unknown(self.name, self.text(cells), _WORDS[self.name]))
        return word

    def number(self, cells: list[str], numbers: Numbers) -> Decimal | None:
        text = self.text(cells)
        return numbers.read(text, self.name) if text else None


@final
class _Table:
    def __init__(self, header: Header, numbers: Numbers, ignored: Sequence[str]) -> None:
        places = self._places = _places(header.cells, ignored)
        self._has_remarks = sum(map(bool, header.cells)) > len(places)
        self.action = _Column("action", places)
        self._time = _Column("time_ms", places)
        self._id = _Column("id", places)
        self._account = _Column("account", places)
        self._side = _Column("side", places)
        self._price = _Column("price", places)
        self._qty = _Column("qty", places)
        self._tif = _Column("tif", places)
        self._stop = _Column("stop_price", places)
        self._take_profit = _Column("take_profit", places)
        self._reduce_only = _Column("reduce_only", places)
        self._post_only = _Column("post_only", places)
        self._ttl = _Column("ttl", places)
        self._expires = _Column("expires", places)
        self._self_trade = _Column("self_trade", places)
        self._symbol = _Column("symbol", places) if "symbol" in places else None
        self._venue = _Column("venue", places) if "venue" in places else None
        self._has_terms = any(name in places for name in (*_CONDITIONS, *_TERMS))
        self._spellings: dict[tuple[str, str], str] = {}
        self._header = header
        self._full_width = len(header.cells) if all(header.cells) else -1
        self._numbers = numbers
        self._times = Times(self._unit_us("time_ms"), numbers)
        self._ttls = Times(self._unit_us("ttl"), numbers)
        unit_us = self._unit_us("expires")
        self._expiries = self._times if unit_us is None else Times(unit_us, numbers)
        self._last_line = self._last_us = 0

    def is_order(self, cells: list[str]) -> bool:
        """The header may be repeated, and a row may be a comment."""
        return self.action.meaning(cells) is not None or (
            cells != self._header.cells and cells[0][:1] != "#"
        )

    def row(self, line: int, cells: list[str]) -> OrderRow:
        if len(cells) != self._full_width:
            self._check_width(cells)
        time_us, action = self._times.read_us(self._time.text(cells)), self.action.word(cells)
        row = OrderRow(line, time_us, action, self._id.text(cells), self._account.text(cells))
        if not row.id:
            raise ValueError("the id is empty")
        if action != "cancel":
            if action != "new" or self._price.text(cells).lower() not in ("market", "mkt"):
                row.price = self._price.number(cells, self._numbers)
            row.qty = self._qty.number(cells, self._numbers)
            if self._has_terms:
                self._read_terms(row, cells)
        if action == "new":
            row.side, row.tif = self._side.word(cells), self._tif.word(cells)
        elif action == "amend":
            row.side, row.tif = self._side.meaning(cells) or "", self._tif.meaning(cells) or "gtc"
        if self._symbol is not None:
            row.symbol = self._name(self._symbol, cells, action)
        if self._venue is not None:
            row.venue = self._name(self._venue, cells, action)
        if time_us < self._last_us:
            raise ValueError(f"time_ms runs backwards after line {self._last_line}")
        self._last_line, self._last_us = line, time_us
        return row

    def _read_terms(self, row: OrderRow, cells: list[str]) -> None:
        row.stop_price = self._stop.number(cells, self._numbers) or None
        row.take_profit = self._take_profit.word(cells) == "true"
        row.reduce_only = self._reduce_only.word(cells) == "true"
        row.post_only = self._post_only.word(cells) == "true"
        row.self_trade = self._self_trade.word(cells) if self._self_trade.text(cells) else ""
        row.ttl_us = _optional_us(self._ttl, self._ttls, cells)
        row.expires_us = _optional_us(self._expires, self._expiries, cells)

    def _name(self, column: _Column, cells: list[str], action: str) -> str:
        text = column.text(cells)
        if not text and action == "new":
            raise ValueError(f"the {column.name} is empty")
        if (first := self._spellings.setdefault((column.name, text.lower()), text)) != text:
            raise ValueError(f"the {column.name} {text!r} was {first!r} above; spell it one way")
        return text

    def _unit_us(self, column: str) -> Decimal | None:
        """That of a bare number, where the heading gives one."""
        heading = self._header.cells[self._places[column]] if column in self._places else ""
        unit = plain_name(heading).replace("timems", "time_ms").rpartition("_")[2]
        return US_PER_UNIT[unit] if unit in _UNITS else None

    def decimal_mark(self, body: Iterable[tuple[int, list[str]]]) -> str | None:
        """That of the first clear number. With none to go by, commas between mean points."""
        columns = [_Column(name, self._places) for name in _NUMERIC]
        unclear: set[str] = set()
        by_qty: set[str] = set()  # The marks under which alone some quantity is whole.
        for _, cells in body:
            for name, column in zip(
                _NUMERIC, columns if self.is_order(cells) else (), strict=False
            ):
                text = column.text(cells)
                if ("." in text or "," in text) and name + text not in unclear:
                    if marks := marks_shown([split_unit(text)[0]]):
                        return marks.pop()
                    whole = [mark for mark, n in readings(text).items() if n == n.to_integral()]
                    by_qty.update(whole if name == "qty" and len(whole) == 1 else ())
                    if len(unclear) < _MOST_UNCLEAR:
                        unclear.add(name + text)
        if self._header.separator == ",":
            return "."
        return by_qty.pop() if len(by_qty) == 1 else None

    def _check_width(self, cells: list[str]) -> None:
        header, places = self._header, self._places
        beyond = cells[len(header.cells) :]
        # An ignored column could swallow half of a number that has an unquoted comma in it.
        unnamed = any(cell for cell, name in zip(cells, header.cells, strict=False) if not name)
        if (
            any(beyond)
            or (beyond and self._has_remarks and header.separator == ",")
            or (unnamed and header.cells[0])
        ):
            advice = "; a number with a comma in it needs quotes" * (header.separator == ",")
            raise ValueError(
                f"{len(cells)} values under {sum(map(bool, header.cells))} column names{advice}"
            )
        # Only a cancel may stop short: on any other row a missing price would change its meaning.
        lost = [name for name, at in places.items() if at >= len(cells) and name not in _OPTIONAL]
        if lost and self.action.meaning(cells) != "cancel":
            raise ValueError(f"only {len(cells)} values under {len(header.cells)} column names")


def _optional_us(column: _Column, times: Times, cells: list[str]) -> int:
    if not (text := column.text(cells)):
        return 0
    try:
        value_us = times.read_us(text)
    except ValueError as error:
        raise ValueError(str(error).replace("time_", f"{column.name}_")) from None
    if not value_us:
        raise ValueError(f"{column.name} must be above 0; leave it empty for an order that stays")
    return value_us


def _places(cells: list[str], ignored: Sequence[str]) -> dict[str, int]:
    names, places = [plain_name(cell) or cell for cell in cells], {}
    remarks = [plain_name(name) or name for name in ignored]
    for name in remarks:
        if name not in names:
            raise ValueError(f"--ignore: {unknown('column', name, names)}")
    names = ["" if name in remarks or name in _REMARKS else name for name in names]
    known = list(dict.fromkeys((*COLUMNS, *_OPTIONAL)))
    for column in known:
        if name := next((n for n in (column, *_ALIASES.get(column, ())) if n in names), ""):
            if names.count(name) > 1:
                raise ValueError(f"the column {name} appears twice")
            places[column] = names.index(name)
    absent = [column for column in known if column not in places]
    if strange := [name for at, name in enumerate(names) if name and at not in places.values()]:
        which = "it is only a remark" if len(strange) == 1 else "they are only remarks"
        options = " ".join([f"--ignore {name}" for name in strange])
        fault = unknown("column", strange[0], absent)
        raise ValueError(f"{fault}{'' if fault.endswith('?') else '.'} If {which}, give {options}")
    if missing := [column for column in absent if column not in _OPTIONAL]:
        raise ValueError(f"missing column {', '.join(missing)}")
    return places
