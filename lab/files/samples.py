"""Reads a file of measured delays: one on each line, or one column of a table."""

import re
from decimal import Decimal
from pathlib import Path

from lab.files.formats import as_csv
from lab.files.numbers import Numbers
from lab.files.sources import Source
from lab.files.table import Table, plain_name
from lab.files.times import unit_ns
from protocol.errors import TickyardError
from protocol.reading.durations import MAX_DURATION_US, US_PER_UNIT, split_unit
from protocol.reading.numerals import readings

_NAMED = re.compile(r"(.*_)?(latency|latencies|delays?|rtt|ping|duration|lag)(_.*)?")
_KNOWN = re.compile(rf"{_NAMED.pattern}|(\D*_)?[mu]s(_.*)?")
_SUMS = {"total", "grand_total", "sum", "average", "avg", "mean", "median"}
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]).*")  # A spreadsheet's #DIV/0! is none.


def read_samples(path: Path, unit: str | None = None) -> list[str]:
    """As durations, to the microsecond. `unit` is that of bare numbers, if no header gives it."""
    table = Table(source := as_csv(Source(path)), _KNOWN, 1)
    heading, cells = _column(table)
    bare_us = US_PER_UNIT[unit] if unit else Decimal(unit_ns(heading)) / 1000
    has_commas = table.separator != "," and any("," in text for _, text in cells)
    usual = None if has_commas or table.separator == ";" else "."
    numbers = Numbers(None, lambda: [(text, False) for _, text in cells], usual)
    samples = []
    for line, text in cells:
        try:
            samples.append(_sample(text, bare_us, numbers))
        except ValueError as error:
            raise source.fault(line, error) from None
    if not samples:
        raise TickyardError(f"{path} holds no delays")
    return samples


def _sample(text: str, bare_us: Decimal, numbers: Numbers) -> str:
    number, unit_us = split_unit(text)
    if not readings(number):
        raise ValueError(f"{text[:40]!r} is no duration; write it like '5ms'")
    value = numbers.exact(number, "the delay", 10**30)
    if value and not (unit_us or bare_us):
        cure = "write 5ms, head the column latency_ms, or use samples(FILE, ms)"
        raise ValueError(f"{text!r} has no unit; {cure}")
    if not 0 <= (delay_us := value * (unit_us or bare_us)) <= MAX_DURATION_US:
        raise ValueError(f"{text!r} is out of range for a delay")
    return f"{round(delay_us)}us"


def _column(table: Table) -> tuple[str, list[tuple[int, str]]]:
    """The delays' heading, and their cells with their lines."""
    rows = [(line, cells) for line, cells in table.rows() if not _COMMENT.match(cells[0])]
    if not table.header:
        above = [cells[0] for _, cells in table.above if not _COMMENT.match(cells[0])]
        return "".join(above[-1:]), [(line, _COMMENT.sub("", cells[0])) for line, cells in rows]
    named = [at for at, name in enumerate(table.names) if _NAMED.fullmatch(name)]
    at, *others = named or [at for at, name in enumerate(table.names) if _KNOWN.fullmatch(name)]
    if others:
        both = f"both {table.header[at]} and {table.header[others[0]]}"
        raise table.source.fault(table.header_line, f"{both} could be the delay; keep one")
    for line, cells in rows:
        if at >= len(cells):
            raise table.misfit(line, cells)
        if plain_name(cells[0]) in _SUMS:
            raise table.source.fault(line, f"{cells[0]!r} is no sample; delete the row")
    return table.header[at], [(line, _COMMENT.sub("", cells[at])) for line, cells in rows]
