"""Reads the CSV file of orders that `tickyard match` takes."""

import csv
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from msgspec import Struct

from protocol.errors import TickyardError, unknown
from protocol.text import read_lines

COLUMNS = ("time_ms", "action", "id", "account", "side", "price", "qty", "tif")
_OPTIONAL = ("account", "tif")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?|nan|inf|infinity)", re.I | re.A)
_LATEST_MS = 10**15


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


def read_orders(path: Path) -> list[OrderRow]:
    """Reads the whole file first, so that one which cannot be understood matches nothing."""
    rows: list[OrderRow] = []
    header: list[str] = []
    line = 0
    try:
        for line, cells in _records(path):
            if not header:
                header = _header(cells)
                continue
            if any(cells[len(header) :]):
                raise ValueError(f"{len(cells)} values under {len(header)} column names")
            if any(name not in _OPTIONAL for name in header[len(cells) :]) and not _is_cancel(
                header, cells
            ):
                raise ValueError(f"only {len(cells)} values under {len(header)} column names")
            rows.append(_row(line, dict(zip(header, cells, strict=False))))
            if len(rows) > 1 and rows[-1].time_us < rows[-2].time_us:
                raise ValueError(f"time_ms runs backwards after line {rows[-2].line}")
    except ValueError as error:
        raise TickyardError(f"{path}, line {line}: {error}") from None
    if not header:
        raise TickyardError(f"{path} is empty; its first line should be {','.join(COLUMNS)}")
    return rows


def _is_cancel(header: list[str], cells: list[str]) -> bool:
    """Only a cancel may stop short: on any other row a missing price would change its meaning."""
    return dict(zip(header, cells, strict=False)).get("action", "").lower() == "cancel"


def _records(path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(read_lines(path), skipinitialspace=True)
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise TickyardError(f"{path}, line {reader.line_num}: {error}") from None


def _header(cells: list[str]) -> list[str]:
    names = [cell.lower() for cell in cells]
    while not names[-1]:
        names.pop()
    if not set(names) & set(COLUMNS):
        raise ValueError(f"expected the comma-separated column names {','.join(COLUMNS)}")
    for name in names:
        if name not in COLUMNS:
            raise ValueError(unknown("column", name, COLUMNS))
        if names.count(name) > 1:
            raise ValueError(f"the column {name} appears twice")
    if missing := [name for name in COLUMNS if name not in names and name not in _OPTIONAL]:
        raise ValueError(f"missing column {', '.join(missing)}")
    return names


def _row(line: int, cells: dict[str, str]) -> OrderRow:
    time_ms = _number(cells, "time_ms")
    if time_ms is None or not time_ms.is_finite() or not 0 <= time_ms <= _LATEST_MS:
        raise ValueError(f"time_ms must be from 0 to 10^15, not {cells.get('time_ms')!r}")
    action = _word(cells, "action", ("new", "amend", "cancel"))
    if not cells.get("id"):
        raise ValueError("the id is empty")
    return OrderRow(
        line=line,
        time_us=int(time_ms * 1000),
        action=action,
        id=cells["id"],
        account=cells.get("account", ""),
        side=_word(cells, "side", ("buy", "sell")) if action == "new" else "",
        price=_number(cells, "price"),
        qty=_number(cells, "qty"),
        tif=_word(cells, "tif", ("gtc", "ioc", "fok")) if cells.get("tif") else "gtc",
    )


def _word(cells: dict[str, str], name: str, choices: tuple[str, ...]) -> str:
    word = cells.get(name, "").lower()
    if word not in choices:
        raise ValueError(unknown(name, word, choices))
    return word


def _number(cells: dict[str, str], name: str) -> Decimal | None:
    text = cells.get(name, "")
    if text and not _NUMBER.fullmatch(text):
        raise ValueError(f"{name} {text[:40]!r} is no plain number, like 1234.5")
    return Decimal(text) if text else None
