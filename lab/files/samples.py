"""Reads a file of measured delays: one on each line, or one column of a table."""

import re
from decimal import Decimal
from pathlib import Path

from lab.files.sheet import find_header, plain_name, records
from protocol.errors import TickyardError
from protocol.reading.durations import MAX_DURATION_US, US_PER_UNIT, split_unit
from protocol.reading.numerals import marks_shown, read_number, readings
from protocol.reading.text import read_lines

_NAMES = {"latency", "latencies", "delay", "delays", "rtt", "ping", "duration", "lag"}
_SUMS = {"total", "grand_total", "sum", "average", "avg", "mean", "median"}
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # A spreadsheet's #DIV/0! is none.


def read_samples(path: Path, unit: str | None = None) -> list[str]:
    """As durations, to the microsecond. `unit` is that of bare numbers, if no header gives it."""
    lines = [_COMMENT.sub("", line).strip("\n") + "\n" for line in read_lines(path)]
    cells, heading, separator = _column(lines, path)
    units = [
        word
        for word in plain_name(heading).split("_")
        if word in US_PER_UNIT and word not in ("m", "min", "h")
    ]
    bare_us = US_PER_UNIT[unit] if unit else US_PER_UNIT[units[-1]] if units else None
    numbers = [split_unit(text)[0] for _, text in cells]
    marks = marks_shown(numbers)
    if not marks and (separator == "," or (separator != ";" and "," not in "".join(numbers))):
        marks = {"."}
    samples = []
    for line, text in cells:
        try:
            samples.append(_sample(text, bare_us, next(iter(marks)) if len(marks) == 1 else None))
        except ValueError as error:
            raise TickyardError(f"{path}, line {line}: {error}") from None
    if not samples:
        raise TickyardError(f"{path} holds no delays")
    return samples


def _sample(text: str, bare_us: Decimal | None, mark: str | None) -> str:
    number, unit_us = split_unit(text)
    if not readings(number):
        raise ValueError(f"{text[:40]!r} is no duration; write it like '5ms'")
    value = read_number(number, "the delay", mark)
    if value and not (unit_us or bare_us):
        raise ValueError(
            f"{text!r} has no unit; write 5ms, head the column latency_ms, or use samples(FILE, ms)"
        )
    delay_us = value * (unit_us or bare_us or 0) if value.is_finite() else Decimal(-1)
    if not 0 <= delay_us <= MAX_DURATION_US:
        raise ValueError(f"{text!r} is out of range for a delay")
    return f"{round(delay_us)}us"


def _is_delay(text: str) -> bool:
    return bool(readings(split_unit(text.strip(' \t\n;,"'))[0]))


def _naming(cells: list[str]) -> list[int]:
    words = [set(plain_name(cell).split("_")) for cell in cells]
    named = [at for at, own in enumerate(words) if own & _NAMES]
    return named or [
        at for at, own in enumerate(words) if own & {"ms", "us"} and not _is_delay(cells[at])
    ]


def _column(lines: list[str], path: Path) -> tuple[list[tuple[int, str]], str, str]:
    """The cells with their lines, the words above them, and the separator if it is a table."""
    filled = [(n, text) for n, line in enumerate(lines, 1) if (text := line.strip(' \t\n;,"'))]
    # What begins with a digit is never a title, for it may be a mistyped delay.
    first = next((at for at, (_, text) in enumerate(filled) if re.match(r"[-+.,]*[\d#]", text)), 0)
    if not filled or not _is_delay(filled[first][1]) or first:
        above = lines[: filled[first][0] - 1] if first else lines
        header = find_header(above, lambda cells: len(cells) * bool(_naming(cells)), 1, ",;\t|")
        if header is not None and sum(map(bool, header.cells)) > 1:
            rows = list(records(lines, header.separator, path, header.line + 1))
            if rows and len(rows[0][1]) > 1:
                return (
                    _of_table(rows, header.cells, header.line, path),
                    header.cells[_naming(header.cells)[0]],
                    header.separator,
                )
    return filled[first:], filled[first - 1][1] if first else "", ""


def _of_table(
    rows: list[tuple[int, list[str]]], names: list[str], line: int, path: Path
) -> list[tuple[int, str]]:
    at, *others = _naming(names)
    if others:
        raise TickyardError(
            f"{path}, line {line}: both {names[at]} and {names[others[0]]} could be the delay; "
            "keep one"
        )
    for number, cells in rows:
        if at >= len(cells) or any(cells[len(names) :]):
            raise TickyardError(
                f"{path}, line {number}: {len(cells)} values under {len(names)} column names"
            )
        if plain_name(cells[0]) in _SUMS:
            raise TickyardError(f"{path}, line {number}: {cells[0]!r} is no sample; delete the row")
    return [(number, cells[at]) for number, cells in rows]
