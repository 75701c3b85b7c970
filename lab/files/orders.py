"""Reads the file of orders that `tickyard match` takes."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Final, final, get_args

from lab.files.formats import as_csv
from lab.files.numbers import Numbers
from lab.files.sources import Source
from lab.files.table import Table, plain_name
from lab.files.times import Times, unit_ns
from protocol.errors import TickyardError, unknown
from protocol.terms import SelfTrade

COLUMNS = ("time_ms", "action", "id", "account", "side", "price", "qty", "tif")
_TERMS = ("stop_price", "take_profit", "reduce_only", "post_only", "ttl", "expires", "self_trade")
_OPTIONAL = ("account", "tif", "symbol", "venue", *_TERMS)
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
_KNOWN = re.compile("|".join(["|".join((each, *_ALIASES.get(each, ()))) for each in COLUMNS]))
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
    table = Table(source := as_csv(Source(path, None, encoding, "--encoding cp1252")), _KNOWN, 3)
    if not table.header:
        raise TickyardError(f"{path} has no header of orders, such as {','.join(COLUMNS)}")
    line = table.header_line
    try:
        orders = _Orders(table, mark, ignored)
        for above, cells in table.above:
            if len(cells) > 3 and orders.action.meaning(cells):
                raise source.fault(above, f"an order stands above the header in line {line}")
        for line, cells in table.rows():
            if cells[0][:1] != "#" or orders.action.meaning(cells):
                yield orders.row(line, cells)
    except ValueError as error:
        advice = "; give --decimal point or --decimal comma" * ("is ambiguous" in str(error))
        raise source.fault(line, f"{error}{advice}") from None


@final
class _Column:
    def __init__(self, places: dict[str, int], name: str) -> None:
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
class _Orders:
    def __init__(self, table: Table, mark: str | None, ignored: Sequence[str]) -> None:
        places = self._places = _places(table.header, ignored)
        self._has_remarks = sum(map(bool, table.header)) > len(places)
        column = partial(_Column, places)
        self.action, self._time, self._id = column("action"), column("time_ms"), column("id")
        self._account, self._side, self._tif = column("account"), column("side"), column("tif")
        self._price, self._qty, self._stop = column("price"), column("qty"), column("stop_price")
        self._take_profit, self._reduce_only = column("take_profit"), column("reduce_only")
        self._post_only, self._self_trade = column("post_only"), column("self_trade")
        self._ttl, self._expires = column("ttl"), column("expires")
        self._symbol = column("symbol") if "symbol" in places else None
        self._venue = column("venue") if "venue" in places else None
        self._has_terms = any(name in places for name in _TERMS)
        self._spellings: dict[tuple[str, str], str] = {}
        self._table = table
        self._full_width = len(table.header) if all(table.header) else -1
        numeric = [places[name] for name in _NUMERIC if name in places]
        self._numbers = table.numbers(numeric, mark, places["qty"])
        self._times, self._ttls = self._times_of("time_ms"), self._times_of("ttl")
        has_unit = "expires" in places and unit_ns(table.header[places["expires"]])
        self._expiries = self._times_of("expires") if has_unit else self._times
        self._last_line = self._last_us = 0

    def row(self, line: int, cells: list[str]) -> OrderRow:
        if len(cells) != self._full_width:
            self._check_width(line, cells)
        time_us, action = self._times.read(self._time.text(cells)) // 1000, self.action.word(cells)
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
        row.ttl_us = _us(self._ttl, self._ttls, cells)
        row.expires_us = _us(self._expires, self._expiries, cells)

    def _name(self, column: _Column, cells: list[str], action: str) -> str:
        text = column.text(cells)
        if not text and action == "new":
            raise ValueError(f"the {column.name} is empty")
        if (first := self._spellings.setdefault((column.name, text.lower()), text)) != text:
            raise ValueError(f"the {column.name} {text!r} was {first!r} above; spell it one way")
        return text

    def _times_of(self, column: str) -> Times:
        table, at = self._table, self._places.get(column, self._places["time_ms"])
        return Times(table.header[at], self._numbers, partial(table.cells, at), True)

    def _check_width(self, line: int, cells: list[str]) -> None:
        header, places = self._table.header, self._places
        # An ignored column could swallow half of a number that has an unquoted comma in it.
        is_long = len(cells) > len(header) and self._has_remarks and self._table.separator == ","
        unnamed = any(cell for cell, name in zip(cells, header, strict=False) if not name)
        # Only a cancel may stop short: on any other row a missing price would change its meaning.
        lost = [name for name, at in places.items() if at >= len(cells) and name not in _OPTIONAL]
        if is_long or (unnamed and header[0]) or (lost and self.action.meaning(cells) != "cancel"):
            raise self._table.misfit(line, cells)


def _us(column: _Column, times: Times, cells: list[str]) -> int:
    try:
        value_us = times.read(text) // 1000 if (text := column.text(cells)) else 0
    except ValueError as error:
        raise ValueError(str(error).replace("time_", f"{column.name}_")) from None
    if text and value_us <= 0:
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
