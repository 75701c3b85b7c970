"""Reads the file of orders that `tickyard match` takes."""

from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path

from msgspec import Struct

from lab.files.sheet import Header, find_header, plain_name, records, split, tell_ignored
from lab.files.times import Times
from protocol.errors import TickyardError, unknown
from protocol.reading.durations import US_PER_UNIT, split_unit
from protocol.reading.numerals import marks_shown, read_number, readings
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
_NAMES = {*COLUMNS, *(name for names in _ALIASES.values() for name in names)}
_WORDS: dict[str, dict[str, tuple[str, ...]]] = {
    "action": {"new": ("add",), "amend": ("modify",), "cancel": ("delete",)},
    "side": {"buy": ("b", "bid"), "sell": ("s", "a", "ask", "offer")},
    "tif": {"gtc": ("",), "ioc": (), "fok": ()},
    **{name: {"true": ("1", "yes"), "false": ("", "0", "no")} for name in _CONDITIONS[1:]},
}
_Cells = dict[str, str]


class OrderRow(Struct):
    line: int
    time_us: int
    action: str
    id: str
    account: str
    side: str
    price: Decimal | None
    qty: Decimal | None
    tif: str
    stop_price: Decimal | None = None
    take_profit: bool = False
    reduce_only: bool = False


def read_orders(path: Path, encoding: str | None = None, mark: str | None = None) -> list[OrderRow]:
    """Reads the whole file first, so that one which cannot be understood matches nothing."""
    lines = list(read_lines(path, encoding))
    header = find_header(lines, lambda cells: len(_NAMES & set(map(plain_name, cells))), 3)
    if header is None:
        fault = "has no header" if "".join(lines).strip() else "is empty"
        raise TickyardError(f"{path} {fault}; its first line should be {','.join(COLUMNS)}")
    line = header.line
    rows: list[OrderRow] = []
    try:
        places = _places(header.cells)
        ignored = [
            cell for at, cell in enumerate(header.cells) if cell and at not in places.values()
        ]
        for line, above in enumerate(lines[: header.line - 1], 1):  # noqa: B007
            if len(cells := split(above, header.separator)) > 3 and _action(cells, places):
                raise ValueError(f"an order stands above the header, which is line {header.line}")
        table: list[tuple[int, _Cells]] = []
        for line, cells in records(lines, header.separator, path, header.line + 1):
            if cells != header.cells and (_action(cells, places) or cells[0][:1] != "#"):
                _check_width(cells, header, places, bool(ignored))
                table.append(
                    (line, {name: cells[at] for name, at in places.items() if at < len(cells)})
                )
        mark = mark or _decimal_mark([cells for _, cells in table], header.separator)
        named = plain_name(header.cells[places["time_ms"]]).replace("timems", "time_ms")
        times = Times(_TIME_UNITS.get(named), mark)
        for line, by_name in table:
            rows.append(_row(line, by_name, times, mark))
            if len(rows) > 1 and rows[-1].time_us < rows[-2].time_us:
                raise ValueError(f"time_ms runs backwards after line {rows[-2].line}")
    except ValueError as error:
        advice = "; give --decimal point or --decimal comma" * ("is ambiguous" in str(error))
        raise TickyardError(f"{path}, line {line}: {error}{advice}") from None
    tell_ignored(path, ignored)
    return rows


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


def _action(cells: list[str], places: dict[str, int]) -> str | None:
    return _meaning("action", cells[places["action"]]) if places["action"] < len(cells) else None


def _check_width(cells: list[str], header: Header, places: dict[str, int], ignores: bool) -> None:
    beyond = cells[len(header.cells) :]
    # An ignored column could swallow half of a number that has an unquoted comma in it.
    unnamed = any(cell for cell, name in zip(cells, header.cells, strict=False) if not name)
    if (
        any(beyond)
        or (beyond and ignores and header.separator == ",")
        or (unnamed and header.cells[0])
    ):
        advice = "; a number with a comma in it needs quotes" * (header.separator == ",")
        raise ValueError(
            f"{len(cells)} values under {sum(map(bool, header.cells))} column names{advice}"
        )
    # Only a cancel may stop short: on any other row a missing price would change its meaning.
    lost = [name for name, at in places.items() if at >= len(cells) and name not in _OPTIONAL]
    if lost and _action(cells, places) != "cancel":
        raise ValueError(f"only {len(cells)} values under {len(header.cells)} column names")


def _decimal_mark(table: list[_Cells], separator: str) -> str | None:
    """The one that the file's clear numbers use. With none to go by, commas between mean points."""
    texts = [
        split_unit(cells.get(name, ""))[0]
        for cells in table
        for name in ("time_ms", "price", "qty", "stop_price")
    ]
    marks = marks_shown(texts)
    if not marks and separator == ",":
        return "."
    if not marks:
        for cells in table:
            whole = [
                mark
                for mark, qty in readings(cells.get("qty", "")).items()
                if qty == qty.to_integral()
            ]
            marks |= set(whole) if len(whole) == 1 else set()
    return marks.pop() if len(marks) == 1 else None


def _row(line: int, cells: _Cells, times: Times, mark: str | None) -> OrderRow:
    time_us, action = times.read_us(cells.get("time_ms", "")), _word(cells, "action")
    if not cells.get("id"):
        raise ValueError("the id is empty")
    row = OrderRow(
        line, time_us, action, cells["id"], cells.get("account", ""), "", None, None, "gtc"
    )
    if action != "cancel":
        if cells["price"].lower() not in ("", *("market", "mkt") * (action == "new")):
            row.price = read_number(cells["price"], "price", mark)
        row.qty = read_number(cells["qty"], "qty", mark) if cells["qty"] else None
        if cells.get("stop_price"):
            row.stop_price = read_number(cells["stop_price"], "stop_price", mark) or None
    if action == "new":
        row.side, row.tif = _word(cells, "side"), _word(cells, "tif")
        row.reduce_only = _word(cells, "reduce_only") == "true"
        row.take_profit = bool(row.stop_price) and _word(cells, "take_profit") == "true"
    return row


def _meaning(column: str, text: str) -> str | None:
    words = _WORDS[column].items()
    return next((word for word, others in words if text.lower() in (word, *others)), None)


def _word(cells: _Cells, column: str) -> str:
    text = cells.get(column, "")
    if (word := _meaning(column, text)) is None:
        raise ValueError(unknown(column, text, _WORDS[column]))
    return word
