"""The one reader of users' tables. It finds the separator and the header, and gives the rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Final

from lab.files.numbers import Numbers
from lab.files.sources import Source
from protocol.errors import TickyardError

LOOK_AHEAD: Final = 20_000  # Rows that may be searched for what settles an ambiguity.
_SURELY_ROWS: Final = 30  # So many lines with numbers end the search for a better header.
_NUMERAL = re.compile(r"[-+.,$€£¥]*\d|#[A-Z/0]+[!?A]")  # The last is a spreadsheet's #N/A.
_NUMERIC_CELL = re.compile(r"(^|[,;\t|])\W?\W?\d")
_WORD = re.compile(r"[^\W\d_eE]")
_EXPONENT = re.compile(r"(?<![\w.])\d(?:[.,](\d+))?[eE][-+]?\d")


def plain_name(cell: str) -> str:
    """Makes time_ms of `Time (ms)`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


def split(line: str, separator: str) -> list[str]:
    """With no separator, the line is one cell."""
    if not separator:
        return [line.strip(' \t;,"')]
    if '"' in line or separator == " ":
        reader = csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)
        return [cell.strip(" \t") for cell in next(reader)]
    is_tight = " " not in line and "\t" not in line and line.isascii()
    return line.split(separator) if is_tight else [cell.strip() for cell in line.split(separator)]


class Table:
    """Its header is the line with the most headings that are `known`, if that has `least` of them.

    Without a header, the rows begin at the first line of numbers. With a `least` of one, they
    then have one column.
    """

    def __init__(self, source: Source, known: re.Pattern[str], least: int) -> None:
        self.source = source
        # The header's line is 0 if there is none.
        self.separator, self.header_line, self.first_line = _layout(source.head, known, least)
        above = [(number, line) for number, line in source.head if number < self.first_line]
        self.above = [(number, split(line, self.separator)) for number, line in above]
        self.header: list[str] = self.above[-1][1] if self.header_line else []
        self.names: list[str] = [plain_name(cell) for cell in self.header]

    def lines(self) -> Iterator[tuple[int, str]]:
        return islice(self.source.lines(), len(self.above), None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Those that hold something, each with the line on which it begins."""
        separator, header, lines = self.separator, self.header, self.lines()
        for number, line in lines:
            # A cell in quotation marks may hold line breaks.
            while line.count('"') % 2 and split(f"{line}\n", separator)[-1].endswith("\n"):
                if line.count("\n") == 100:
                    raise self.source.fault(number, "a quotation mark is never closed")
                line += "\n" + next(lines, (0, ""))[1]
            cells = split(line, separator)
            if header and len(cells) > len(header) and line[0] != "#" and any(cells[len(header) :]):
                raise self.misfit(number, cells)
            if cells != header:  # Files that were joined repeat it.
                yield number, cells

    def cells(self, at: int, rows: int = LOOK_AHEAD) -> list[str]:
        return [row[at] for row in self.top(rows) if at < len(row) and row[at]]

    def top(self, count: int = LOOK_AHEAD) -> Iterator[list[str]]:
        """The first rows but for comments. A fault in them is left for the reader to meet."""
        with suppress(TickyardError):
            for _, cells in islice(self.rows(), count):
                if cells[0][:1] != "#":
                    yield cells

    def numbers(self, places: Sequence[int], mark: str | None = None, whole: int = -1) -> Numbers:
        """For the columns at these places. The one at `whole` has whole numbers."""

        def ahead() -> Iterator[tuple[str, bool]]:
            for cells in self.top():
                yield from [(cells[at], at == whole) for at in places if at < len(cells)]

        numbers = Numbers(mark, ahead, "." if self.separator == "," else None)
        found = [part for _, line in self.source.head for part in _EXPONENT.findall(line)]
        numbers.digits = max([1 + len(part) for part in found], default=0)
        return numbers

    def misfit(self, number: int, cells: list[str]) -> TickyardError:
        names = sum(map(bool, self.header))
        what, is_short = f"{len(cells)} values under {names} column names", len(cells) < names
        advice = "; a number with a comma in it needs quotes" if self.separator == "," else ""
        return self.source.fault(number, what + ("" if is_short else advice), is_short)


@lru_cache(maxsize=64)
def _layout(
    head: tuple[tuple[int, str], ...], known: re.Pattern[str], least: int
) -> tuple[str, int, int]:
    """The separator, the header's line and the first line below it. A run asks many times."""
    best, layout, numeric = (least - 1, True, True, 1, 0), ("", 0, 0), 0
    for at, (number, line) in enumerate(head):
        numeric += bool(_NUMERIC_CELL.search(line))
        separators = [each for each in ",;\t|" if each in line] or [" "] * (least > 1)
        if layout[1] and numeric > _SURELY_ROWS:
            break
        for separator in separators if _WORD.search(line) else ():
            is_used = any(separator in below for _, below in head[at + 1 :] or head)
            cells = split(line[:5_000], separator) if is_used else []
            count = len({name for c in cells if known.fullmatch(name := plain_name(c[:80]))})
            # A title may use the columns' names, and a comment may list them all.
            score = (count, separator != " ", line[0] != "#", -numeric, number)
            if score > best and any(cells[1:]):
                best, layout = score, (separator, number, number + 1)
    if layout[1]:
        return layout
    lines = [line for _, line in head if line[0] != "#" and _NUMERAL.search(line)][-20:]
    usual = (each for each in ";\t|, " if 2 * sum(each in line for line in lines) > len(lines))
    separator = "" if least == 1 else next(usual, ",")
    for number, line in head:
        cells = [cell for cell in split(line, separator) if cell]
        count = sum([bool(_NUMERAL.match(cell)) for cell in cells])
        # For want of names, pandas heads its columns 0, 1, 2 and so on.
        is_numbering = count > 1 and cells == list(map(str, range(len(cells))))
        if count > max(bool(separator), len(cells) // 2) and not is_numbering:
            return separator, 0, number
    return separator, 0, head[-1][0] + 1
