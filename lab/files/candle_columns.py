"""Finds which column of a file of candles or prices is which, with a header or without."""

import re
from typing import NamedTuple

from lab.files.sheet import find_header, plain_name, split
from lab.files.sources import Source
from protocol.errors import TickyardError
from protocol.reading.numerals import readings

FORMS = (
    "Tickyard reads Binance's downloads of candles and trades, and tables with the columns time, "
    "open, high, low and close, or time and price"
)
PRICES = ("open", "high", "low", "close")
# The better name for a column comes first.
_NAMES = {
    "time": r"open_?time.*|time_?open|unix.*|epoch.*|timestamp.*|date_?time.*|transact_time|time.*"
    r"|.*_time|date.*|ts.*|t|.*_at",
    "open": "open|open_price|price_open|o",
    "high": "high|high_price|price_high|h",
    "low": "low|low_price|price_low|l",
    "close": "close|close_price|price_close|close_last|c|price|last|last_price|mid|value",
    "volume": "volume|vol|v|qty|quantity|size|volume_.*",
    "symbol": "symbol|ticker|pair|instrument",
}
# Binance's trades and aggTrades, by their width without the one or two flags at their end.
_OF_TRADES = {5: {"time": 4, "close": 1, "volume": 2}, 6: {"time": 5, "close": 1, "volume": 2}}


class Layout(NamedTuple):
    first_line: int
    separator: str
    columns: dict[str, int]
    time_name: str = ""


def find_layout(source: Source, head: list[tuple[int, str]]) -> Layout:
    lines = [line for _, line in head]
    header = find_header(lines, lambda cells: len(named_columns(cells)), 2, ",;\t|")
    if header is None:
        return _unnamed_layout(source, head)
    cells, last = header.cells, header.line - 1
    below = [split(line, header.separator) for line in lines[last + 1 : last + 3]]
    # pandas gives a table with two levels of columns a third row, for the name of its index.
    if len(below) == 2 and below[1] and below[1][0].isalpha() and not any(below[1][1:]):
        cells, last = [below[1][0], *cells[1:]], last + 2
    columns = named_columns(cells)
    needed = ("time", *PRICES) if columns.keys() & {*PRICES[:3]} else ("time", "close")
    if missing := [name for name in needed if name not in columns]:
        fault = f"there is no column {' or '.join(missing)}. {FORMS}"
        raise source.fault(head[last][0], "\n", fault)
    if cells.count(name := cells[columns["close"]]) > 1:
        fault = f"there are several columns {name}; give a file of one symbol"
        raise source.fault(head[header.line - 1][0], "\n", fault)
    return Layout(head[last][0] + 1, header.separator, columns, cells[columns["time"]])


def named_columns(cells: list[str]) -> dict[str, int]:
    names, columns = list(map(plain_name, cells)), {}
    for column, patterns in _NAMES.items():
        for pattern in patterns.split("|"):
            places = [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]
            if places:
                columns[column] = places[0]
                break
    if "date" in names and "time" in names and columns["time"] == names.index("time"):
        columns["date"] = names.index("date")
    if "time" not in columns and len(columns) > 0 and names[0] in ("", "unnamed_0", "index"):
        columns["time"] = 0  # pandas leaves its index without a name.
    return columns


def _unnamed_layout(source: Source, head: list[tuple[int, str]]) -> Layout:
    indexed, names = False, 0
    for number, line in head:
        separator = next((each for each in ";\t|," if each in line), " ")
        cells = split(line, separator)
        while cells and not cells[-1]:
            cells.pop()
        numbered = cells[1:] if cells[:1] == [""] else cells
        if len(numbered) > 1 and numbered == list(map(str, range(len(numbered)))):
            indexed = not cells[0]  # pandas numbers the columns that have no names.
        elif cells and cells[0][:1].isdecimal() and any(map(readings, cells[1:])):
            # Under names that are not known, a third column may be anything but the volume.
            if (columns := _by_width(cells[indexed:])) and not names == len(cells) == 3:
                return Layout(number, separator, {n: at + indexed for n, at in columns.items()})
            break
        else:
            names = max(names, len(cells))
    raise TickyardError(f"{source} has no columns that are known. {FORMS}")


def _by_width(cells: list[str]) -> dict[str, int] | None:
    if flags := sum(cell.lower() in ("true", "false") for cell in cells[-2:]):
        return _OF_TRADES.get(len(cells) - flags)
    when = ("date", "time") if re.fullmatch(r"\d\d?(:\d\d)+", cells[1]) else ("time",)
    width = len(cells) - len(when)
    names = PRICES if width >= 4 else ("close",) if width in (1, 2) else None
    return names and {name: at for at, name in enumerate((*when, *names, "volume")[: len(cells)])}
