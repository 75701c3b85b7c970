"""Reads the file of orders that `tickyard match` takes."""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from difflib import get_close_matches
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Final, final

from lab.files.decimal_mark import Numbers
from lab.files.sheet import (
    HEADER_WITHIN,
    Header,
    find_header,
    plain_name,
    records,
    split,
    tell_ignored,
)
from lab.files.times import Times
from protocol.errors import TickyardError, unknown
from protocol.reading.durations import US_PER_UNIT, split_unit
from protocol.reading.numerals import marks_shown, readings
from protocol.reading.text import read_lines

COLUMNS = ("time_ms", "action", "id", "account", "side", "price", "qty", "tif")
_CONDITIONS = ("stop_price", "take_profit", "reduce_only")
_OPTIONAL = ("account", "tif", *_CONDITIONS)
_TIME_UNITS = {f"time_{unit}": US_PER_UNIT[unit] for unit in ("ms", "s", "us", "ns")}
_ALIASES = {
    "time_ms": ("timems", *_TIME_UNITS, "time", "timestamp"),
    "id": ("order_id", "orderid"),
    "qty": ("quantity", "size"),
    "tif": ("time_in_force", "timeinforce"),
}
_NAMES = set(COLUMNS).union(*_ALIASES.values())
_WORDS: dict[str, dict[str, tuple[str, ...]]] = {
    "action": {"new": ("add",), "amend": ("modify",), "cancel": ("delete",)},
    "side": {"buy": ("b", "bid"), "sell": ("s", "a", "ask", "offer")},
    "tif": {"gtc": ("",), "ioc": (), "fok": ()},
    **{name: {"true": ("1", "yes"), "false": ("", "0", "no")} for name in _CONDITIONS[1:]},
}
_NUMERIC = ("time_ms", "price", "qty", "stop_price")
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


def read_orders(
    path: Path, encoding: str | None = None, mark: str | None = None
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
        table: _Table = _Table(header, numbers)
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
    tell_ignored(path, table.ignored)


@final
class _Column:
    def __init__(self, name: str, places: dict[str, int]) -> None:
        self._name = name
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
            raise ValueError(unknown(self._name, self.text(cells), _WORDS[self._name]))
        return word

    def number(self, cells: list[str], numbers: Numbers) -> Decimal | None:
        text = self.text(cells)
        return numbers.read(text, self._name) if text else None


@final
class _Table:
    def __init__(self, header: Header, numbers: Numbers) -> None:
        places = self._places = _places(header.cells)
        used = places.values()
        self.ignored = [cell for at, cell in enumerate(header.cells) if cell and at not in used]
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
        self._header = header
        self._full_width = len(header.cells) if all(header.cells) else -1
        self._numbers = numbers
        named = plain_name(header.cells[places["time_ms"]]).replace("timems", "time_ms")
        self._times = Times(_TIME_UNITS.get(named), numbers)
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
            row.stop_price = self._stop.number(cells, self._numbers) or None
        if action == "new":
            row.side, row.tif = self._side.word(cells), self._tif.word(cells)
            row.reduce_only = self._reduce_only.word(cells) == "true"
            row.take_profit = bool(row.stop_price) and self._take_profit.word(cells) == "true"
        if time_us < self._last_us:
            raise ValueError(f"time_ms runs backwards after line {self._last_line}")
        self._last_line, self._last_us = line, time_us
        return row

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
            or (beyond and self.ignored and header.separator == ",")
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


def _places(cells: list[str]) -> dict[str, int]:
    names, places = [plain_name(cell) for cell in cells], {}
    for column in (*COLUMNS, *_CONDITIONS):
        if name := next((n for n in (column, *_ALIASES.get(column, ())) if n in names), None):
            if names.count(name) > 1:
                raise ValueError(f"the column {name} appears twice")
            places[column] = names.index(name)
    absent = [column for column in COLUMNS if column not in places]
    for at, name in enumerate(names):
        # To ignore a misspelt `tif` or `account` would change what the orders mean.
        if (
            at not in places.values()
            and name != "amount"
            and get_close_matches(name, absent, 1, 0.8)
        ):
            raise ValueError(unknown("column", name, absent))
    if missing := [column for column in absent if column not in _OPTIONAL]:
        raise ValueError(f"missing column {', '.join(missing)}")
    return places
