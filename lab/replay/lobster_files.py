"""How a LOBSTER file is laid out. LOBSTER writes commas and no header, but users save it again."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from lab.files.sheet import split
from lab.files.sources import Source
from lab.replay.cells import Cells

Holds = Literal["messages", "books"]
_NUMBER = re.compile(r"-?\d[\d.,' \xa0\u202f]*(e[-+]?\d+)?", re.IGNORECASE)


class Layout:
    """`holds` is None if the first row is neither. `is_sure` if it is more than the right width."""

    def __init__(self, head: Sequence[tuple[int, str]]) -> None:
        lines = [line for _, line in head]
        self.separator = max(";\t,", key=lambda each: _commonest_width(lines, each) > 3)
        self.numbers = Cells(lines, self.separator)
        self.holds: Holds | None = None
        self.is_sure = False
        self.first_line = 0
        self.width = 0
        self.index_columns = 0
        self._first_cells: list[str] = []
        rows = [(number, self.cells(-1, line)) for number, line in head]
        self._names = [
            cell.lower() for _, cells in rows[:5] if not _is_data(cells) for cell in cells
        ]
        if rows := [(number, cells) for number, cells in rows if _is_data(cells)]:
            self.first_line = rows[0][0]
            self._learn(_unmangled(rows[0][1]), _counting([cells for _, cells in rows]))

    def is_reordered(self) -> bool:
        """Whether a header gives the columns of messages in another order than LOBSTER's."""
        words = (
            "time",
            "type|event",
            "id$",
            "size|qty|quantity|volume|shares",
            "price",
            "dir|side",
        )
        places = [
            next((at for at, name in enumerate(self._names) if re.search(word, name)), None)
            for word in words
        ]
        known = [at for at in places if at is not None]
        return len(set(known)) > 4 and known != sorted(known)

    def cells(self, number: int, line: str) -> list[str]:
        """Without pandas' index, and without the empty cells that a spreadsheet may add."""
        if number == self.first_line:
            return self._first_cells
        if '"' in line:
            cells = split(line, self.separator)
        else:
            cells = [cell.strip() for cell in line.split(self.separator)]
        while cells and not cells[-1]:
            cells.pop()
        return cells[self.index_columns :]

    def _learn(self, cells: list[str], most_indexes: int) -> None:
        kinds: list[Holds] = ["messages", "books"]
        shapes = [(holds, at) for holds in kinds for at in range(most_indexes + 1)]
        sure = [(holds, at) for holds, at in shapes if self._reads_as(holds, cells[at:])]
        wide = [(holds, at) for holds, at in shapes if _is_as_wide(holds, cells[at:])]
        # An index is taken for granted only where the row is sound, or the header left it blank.
        wide = [(holds, at) for holds, at in wide if at == (not cells[0])]
        if sure or wide:
            self.holds, self.index_columns = (sure or wide)[0]
            self.is_sure = bool(sure)
        self._first_cells = cells[self.index_columns :]
        self.width = len(self._first_cells)

    def _reads_as(self, holds: Holds, cells: list[str]) -> bool:
        if not _is_as_wide(holds, cells):
            return False
        read = self.numbers.number
        try:
            values = [read(cell, 10**30) for cell in (cells if holds == "books" else cells[:6])]
        except ValueError:
            return False
        if holds == "messages":
            return values[0] >= 0 and values[1] in range(1, 8) and values[5] in (1, -1, 0)
        asks, bids = values[0::4], values[2::4]
        is_ordered = asks == sorted(asks) and bids == sorted(bids, reverse=True)
        return is_ordered and min(values[1::2]) >= 0 and all(n == int(n) for n in values)


def glance(source: Source) -> Layout:
    """To know a file by, which a run does many times. A reader needs a layout of its own."""
    return _shared(tuple(source.head))


_shared = lru_cache(maxsize=16)(Layout)


def _is_as_wide(holds: Holds, cells: list[str]) -> bool:
    """Newer message files have a seventh column, the participant's ID."""
    return len(cells) in (6, 7) if holds == "messages" else bool(cells) and len(cells) % 4 == 0


def _commonest_width(lines: list[str], separator: str) -> int:
    widths = [line.count(separator) + 1 for line in lines]
    return max(sorted(set(widths), reverse=True), key=widths.count)


def _counting(rows: list[list[str]]) -> int:
    """How many columns on the left could be pandas' index. Each saving adds one."""
    for at in (0, 1):
        cells = [row[at] for row in rows if row[at]]
        if not all(cell.isdecimal() for cell in cells):
            return at
        numbers = list(map(int, cells))
        if numbers != sorted(set(numbers)) or (len(numbers) == 1 and numbers[0]):
            return at
    return 2


def _is_data(cells: list[str]) -> bool:
    """A title is not, nor a header. For want of names, pandas' header is 0, 1, 2 and so on."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell.partition("_duplicated_")[0])]
    return len(numbers) > max(1, len(cells) // 2) and numbers != list(map(str, range(len(numbers))))


def _unmangled(cells: list[str]) -> list[str]:
    """pandas takes the first row for a header, and writes a second 100 in it as 100.1.

    polars does the same, and writes 100_duplicated_0.
    """
    stems = [re.sub(r"(\.[1-9]\d{0,2}|_duplicated_\d+)$", "", cell) for cell in cells]
    return [stems[at] if stems[at] in cells[:at] else cell for at, cell in enumerate(cells)]
