"""Finds the header and the separator of a table, and gives its rows by column name."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from protocol.errors import TickyardError

SEPARATORS = ",;\t| "
HEADER_WITHIN = 100


class Header(NamedTuple):
    line: int
    separator: str
    cells: list[str]


def plain_name(cell: str) -> str:
    """Makes time_ms of `Time (ms)`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


class _Quotes:
    """Passes lines on, and counts their quotation marks."""

    def __init__(self) -> None:
        self.count = 0

    def counting(self, lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            if '"' in line:
                self.count += line.count('"')
            yield line


def records(
    lines: Iterable[str], separator: str, path: Path, first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, from line `first`, each with the line on which it begins."""
    quotes, begins = _Quotes(), first
    wanted = quotes.counting(islice(lines, first - 1, None))
    reader = csv.reader(wanted, delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            if quotes.count % 2 and "\n" in "".join(record):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip() for cell in record]
            if cells and (cells[0] or any(cells)):
                yield begins, cells
            begins = first + reader.line_num if quotes.count else begins + 1
            quotes.count = 0
    except csv.Error as error:
        raise TickyardError(f"{path}, line {begins}: {error}") from None


def split(line: str, separator: str) -> list[str]:
    cells = next(
        csv.reader([line.rstrip("\n")[:10_000]], delimiter=separator, skipinitialspace=True), []
    )
    return [cell.strip() for cell in cells]


def find_header(
    lines: list[str], score: Callable[[list[str]], int], least: int, separators: str = SEPARATORS
) -> Header | None:
    """The first line with the highest score, so that a title which uses a column's name loses."""
    candidates = [
        Header(number, separator, split(line, separator))
        for number, line in enumerate(lines[:HEADER_WITHIN], 1)
        for separator in separators
    ]
    # A comment may well list the columns, so it is the header only if no other line is as good.
    best = max(
        candidates, key=lambda h: (score(h.cells), lines[h.line - 1][:1] != "#"), default=None
    )
    return best if best is not None and score(best.cells) >= least else None
