"""Reads a user's candles or prices: Binance's downloads, or a table with named columns."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path

from lab.files.candle_columns import FORMS, PRICES, Layout, find_layout, named_columns
from lab.files.moments import Moments
from lab.files.sheet import split
from lab.files.sources import Source, members
from protocol.errors import TickyardError
from protocol.money import MAX_PRICE_NANOS, NANOS
from protocol.reading.durations import spoken
from protocol.reading.numerals import marks_shown, read_number
from protocol.settings.prices import Bar, pack

_MOST_ROWS, _HEAD = 5_000_000, 200
_ABSENT = {"", "null", "nan", "na", "n/a", "-"}
_THOUSANDS = {"K": 10**3, "M": 10**6, "B": 10**9}
_log = logging.getLogger("tickyard")


def read_candles(path: Path) -> bytes:
    """Packed, with times from the first row."""
    source = _source(path)
    lines = source.lines()
    head = list(islice(lines, _HEAD))
    layout = find_layout(source, head)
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


def _bars(
    layout: Layout, head: list[tuple[int, str]], rest: Iterator[tuple[int, str]], moments: Moments
) -> list[tuple[int, Bar]]:
    columns, separator = layout.columns, layout.separator
    places = [columns.get(name, columns["close"]) for name in PRICES]
    head = [(number, line) for number, line in head if number >= layout.first_line]
    sample = [cells for _, line in head if len(cells := split(line, separator)) > max(places)]
    marks = marks_shown(cells[at] for cells in sample for at in places)
    mark = next(iter(marks)) if len(marks) == 1 else "." if separator == "," else None
    rows: list[tuple[int, str, list[str]]] = []
    widest, symbols = max(columns.values()), set()
    for number, line in chain(head, rest):
        cells = split(line, separator) if '"' in line else line.rstrip("\n").split(separator)
        if len(rows) == _MOST_ROWS:
            raise _Fault(number, "\n", f"a file may have at most {_MOST_ROWS:,} rows")
        if not any(map(str.isdecimal, line)) and len(named_columns(cells)) > 1:
            continue  # Files that were joined repeat their header.
        if len(cells) > widest:
            if all(cells[at].strip().lower() in _ABSENT for at in places):
                continue  # That is how a gap is written in a table with a row for every time.
            symbols.add(cells[columns["symbol"]].strip() if "symbol" in columns else "")
            if len(symbols) > 1:
                names = " and ".join(sorted(symbols))
                raise _Fault(number, line, f"it has prices of {names}; give a file of one symbol")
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
                _nanos(cells[p], n, mark) for p, n in zip(places, PRICES, strict=True)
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
    text = text.strip()
    if text.lower() in _ABSENT:
        return 0
    scale = _THOUSANDS.get(text[-1], 1)
    volume = scale * _number(text if scale == 1 else text[:-1], "the volume", mark)
    return min(2**62, round(volume * 10**6)) if 0 <= volume < 1e30 else 0


def _step_us(source: Source, numbered: list[tuple[int, Bar]], are_candles: bool) -> int:
    """The length of a candle. It also tells of gaps, where rows otherwise come at a steady pace."""
    pairs = [(line, b.start_us - a.start_us) for (_, a), (line, b) in pairwise(numbered)]
    if not pairs:
        return 60 * 10**6 * are_candles
    usual_us, count = Counter(us for _, us in pairs).most_common(1)[0]
    if are_candles and count <= len(pairs) / 2:
        usual_us = min(us for _, us in pairs)
    gaps = [(line, us - usual_us) for line, us in pairs if us >= 1.5 * usual_us]
    if gaps and usual_us and (are_candles or count > len(pairs) / 2):
        line, longest_us = max(gaps, key=lambda gap: gap[1])
        _log.warning(
            "warning: %s has %s, in which the value stands still. The longest, %s, is at line %d",
            *(source.name, f"{len(gaps):,} gap{'s' * (len(gaps) > 1)}", spoken(longest_us), line),
        )
    return usual_us * are_candles


def _last_of_each_time(bars: Iterator[Bar]) -> list[Bar]:
    kept: list[Bar] = []
    for bar in bars:
        if kept and kept[-1].start_us == bar.start_us:
            bar = bar._replace(volume=min(2**62, bar.volume + kept.pop().volume))
        kept.append(bar)
    return kept
