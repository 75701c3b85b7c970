"""Finds the header and the separator of a table, and gives its rows by column name."""

import csv
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from protocol.errors import TickyardError

SEPARATORS = ",;\t| "
_HEADER_WITHIN = 100
_log = logging.getLogger("tickyard")


class Header(NamedTuple):
    line: int
    separator: str
    cells: list[str]


def plain_name(cell: str) -> str:
    """Makes time_ms of `Time (ms)`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


def records(
    lines: list[str], separator: str, path: Path, first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, from line `first`, each with the line on which it begins."""
    reader = csv.reader(lines[first - 1 :], delimiter=separator, skipinitialspace=True)
    begins = first
    try:
        for record in reader:
            if any("\n" in cell for cell in record) and _is_unclosed(
                lines[begins - 1 : first - 1 + reader.line_num]
            ):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield begins, cells
            begins = first + reader.line_num
    except csv.Error as error:
        raise TickyardError(f"{path}, line {begins}: {error}") from None


def _is_unclosed(lines: list[str]) -> bool:
    return sum(line.count('"') for line in lines) % 2 == 1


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
        for number, line in enumerate(lines[:_HEADER_WITHIN], 1)
        for separator in separators
    ]
    # A comment may well list the columns, so it is the header only if no other line is as good.
    best = max(
        candidates, key=lambda h: (score(h.cells), lines[h.line - 1][:1] != "#"), default=None
    )
    return best if best is not None and score(best.cells) >= least else None


def tell_ignored(path: Path, names: list[str]) -> None:
    if names:
        _log.warning("%s: ignoring the column%s %s", path, "s" * (len(names) > 1), ", ".join(names))
