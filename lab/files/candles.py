"""Reads a user's candles or prices: Binance's downloads, or a table with named columns."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from lab.files.moments import Moments
from lab.files.sheet import find_header, plain_name, split
from lab.files.sources import Source, members
from protocol.errors import TickyardError
from protocol.money import MAX_PRICE_NANOS, NANOS
from protocol.reading.durations import spoken
from protocol.reading.numerals import marks_shown, read_number, readings
from protocol.settings.prices import Bar, pack

FORMS = (
    "Tickyard reads Binance's downloads of candles and trades, and tables with the columns time, "
    "open, high, low and close, or time and price"
)
_MOST_ROWS, _HEAD = 5_000_000, 200
_PRICES = ("open", "high", "low", "close")
# The better name for a column comes first.
_NAMES = {
    "time": r"open_?time.*|unix.*|epoch.*|timestamp.*|date_?time.*|transact_time|time.*|.*_time"
    r"|date.*|ts.*|t",
    "open": "open|open_price|price_open|o",
    "high": "high|high_price|price_high|h",
    "low": "low|low_price|price_low|l",
    "close": "close|close_price|price_close|close_last|c|price|last|last_price|mid|value",
    "volume": "volume|vol|v|qty|quantity|size|volume_.*",
}
# Binance's files have no header. They are told apart by their width.
_CANDLE = {"time": 0, "open": 1, "high": 2, "low": 3, "close": 4}
_UNNAMED = {2: {"time": 0, "close": 1}, 5: _CANDLE}
_OF_TRADES = {7: {"time": 4, "close": 1, "volume": 2}, 8: {"time": 5, "close": 1, "volume": 2}}
_log = logging.getLogger("tickyard")


class _Layout(NamedTuple):
    first_line: int
    separator: str
    columns: dict[str, int]
    time_name: str = ""


def read_candles(path: Path) -> bytes:
    """Packed, with times from the first row."""
    source = _source(path)
    lines = source.lines()
    head = list(islice(lines, _HEAD))
    layout = _layout(source, head)
    try:
        numbered = _bars(layout, head, lines, moments := Moments(layout.time_name))
    except _Fault as fault:
        raise source.fault(*fault.args) from None
    if not numbered:
        raise TickyardError(f"{source} has no prices")
    if moments.lack_a_zone:
        _log.warning("notice: %s: its times name no zone, so they are read as UTC", source.name)
    if numbered[0][1].start_us > numbered[-1][1].start_us:
        numbered.reverse()
    are_candles = "open" in layout.columns
    for (_, before), (line, bar) in pairwise(numbered):
        if bar.start_us < before.start_us + are_candles:
            what = "comes twice" if bar.start_us == before.start_us else "is out of order"
            hint = ". If the clocks changed, give times in UTC" * moments.lack_a_zone
            raise source.fault(line, "\n", f"this time {what}{hint}")
    step_us = _step_us(source, numbered, are_candles)
    first_us = numbered[0][1].start_us
    bars = (bar._replace(start_us=bar.start_us - first_us) for _, bar in numbered)
    return pack(step_us, bars if are_candles else _last_of_each_time(bars))


class _Fault(Exception):
    """A line's number, the line, and what is wrong with it."""


def _source(path: Path) -> Source:
    inside = [each for each in members(path) if not each.name.startswith(".")]
    tables = [each for each in inside if re.search(r"\.(csv|tsv|txt)", each.name.lower())]
    if inside and len(tables) != 1:
        raise TickyardError(f"{path} must hold one CSV file, and has {len(tables)}. {FORMS}")
    return tables[0] if inside else Source(path)


def _columns(cells: list[str]) -> dict[str, int]:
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


def _layout(source: Source, head: list[tuple[int, str]]) -> _Layout:
    lines = [line for _, line in head]
    if header := find_header(lines, lambda cells: len(_columns(cells)), 2, ",;\t|"):
        columns, named_at = _columns(header.cells), head[header.line - 1][0]
        needed = ("time", *_PRICES) if columns.keys() & {*_PRICES[:3]} else ("time", "close")
        if missing := [name for name in needed if name not in columns]:
            raise source.fault(
                named_at, "\n", f"there is no column {' or '.join(missing)}. {FORMS}"
            )
        return _Layout(named_at + 1, header.separator, columns, header.cells[columns["time"]])
    for number, line in head:
        separator = next((each for each in ";\t|," if each in line), " ")
        cells = split(line, separator)
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > 1 and readings(cells[1]) and cells[0][:1].isdecimal():
            if cells[-1].lower() in ("true", "false"):
                unnamed = _OF_TRADES.get(len(cells))
            else:
                unnamed = _CANDLE | {"volume": 5} if len(cells) > 5 else _UNNAMED.get(len(cells))
            if unnamed is not None:
                return _Layout(number, separator, unnamed)
            break
    raise TickyardError(f"{source} has no columns that are known. {FORMS}")


def _bars(
    layout: _Layout, head: list[tuple[int, str]], rest: Iterator[tuple[int, str]], moments: Moments
) -> list[tuple[int, Bar]]:
    columns, separator = layout.columns, layout.separator
    places = [columns.get(name, columns["close"]) for name in _PRICES]
    head = [(number, line) for number, line in head if number >= layout.first_line]
    sample = [cells for _, line in head if len(cells := split(line, separator)) > max(places)]
    marks = marks_shown(cells[at] for cells in sample for at in places)
    mark = next(iter(marks)) if len(marks) == 1 else "." if separator == "," else None
    rows: list[tuple[int, str, list[str]]] = []
    widest = max(columns.values())
    for number, line in chain(head, rest):
        cells = split(line, separator) if '"' in line else line.rstrip("\n").split(separator)
        if len(rows) == _MOST_ROWS:
            raise _Fault(number, "\n", f"a file may have at most {_MOST_ROWS:,} rows")
        # Files that were joined repeat their header.
        if any(map(str.isdecimal, line)) or len(_columns(cells)) < 2:
            rows.append((number, line, cells))
    day = columns.get("date")
    times = [
        f"{'' if day is None else cells[day]} {cells[columns['time']]}".strip()
        for _, _, cells in rows
        if len(cells) > widest
    ]
    moments.study(times)
    bars = []
    for at, (number, line, cells) in enumerate(rows):
        try:
            if len(cells) <= widest:
                raise ValueError(f"it has only {len(cells)} columns")
            first, high, low, close = (
                _nanos(cells[p], n, mark) for p, n in zip(places, _PRICES, strict=True)
            )
            if not low <= min(first, close) <= max(first, close) <= high:
                raise ValueError("its open and close are not between its low and high")
            volume = _volume(cells[columns["volume"]], mark) if "volume" in columns else 0
            bars.append((number, Bar(moments.us(times[at]), first, high, low, close, volume)))
        except ValueError as error:
            raise _Fault(number, line, str(error)) from None
    return bars


def _number(text: str, name: str, mark: str | None) -> float:
    try:
        return float(text) if mark == "." else float(read_number(text.strip(), name, mark))
    except ValueError:
        return float(read_number(text.strip(), name, mark))


def _nanos(text: str, name: str, mark: str | None) -> int:
    price = _number(text, f"the {name}", mark)
    if not 1 / NANOS <= price <= MAX_PRICE_NANOS / NANOS:
        raise ValueError(
            f"the {name} must be from 0.000000001 to 1000000000, not {text.strip()[:20]}"
        )
    whole, _, part = f"{price:.9f}".partition(".")
    # A float has 15 good digits, and the rest would be dust.
    return int(whole) * NANOS + round(int(part), min(0, 6 - len(whole)))


def _volume(text: str, mark: str | None) -> int:
    volume = _number(text, "the volume", mark) if text.strip(" -") else 0
    return min(2**62, round(volume * 10**6)) if 0 <= volume < 1e30 else 0


def _step_us(source: Source, numbered: list[tuple[int, Bar]], are_candles: bool) -> int:
    """The length of a candle. It also tells of gaps, where rows otherwise come at a steady pace."""
    pairs = [(line, b.start_us - a.start_us) for (_, a), (line, b) in pairwise(numbered)]
    if not pairs:
        return 60 * 10**6 * are_candles
    usual_us, count = Counter(us for _, us in pairs).most_common(1)[0]
    step_us = min(us for _, us in pairs) if are_candles else 0
    if are_candles and count <= len(pairs) / 2:
        usual_us = step_us
    gaps = [(line, us - usual_us) for line, us in pairs if us >= 1.5 * usual_us]
    if gaps and usual_us and (are_candles or count > len(pairs) / 2):
        line, longest_us = max(gaps, key=lambda gap: gap[1])
        _log.warning(
            "warning: %s has %s, in which the value stands still. The longest, %s, is at line %d",
            *(source.name, f"{len(gaps):,} gap{'s' * (len(gaps) > 1)}", spoken(longest_us), line),
        )
    return step_us


def _last_of_each_time(bars: Iterator[Bar]) -> list[Bar]:
    kept: list[Bar] = []
    for bar in bars:
        if kept and kept[-1].start_us == bar.start_us:
            bar = bar._replace(volume=min(2**62, bar.volume + kept.pop().volume))
        kept.append(bar)
    return kept
