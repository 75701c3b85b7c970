"""How a LOBSTER file is laid out. LOBSTER writes commas and no header, but users save it again."""

import re
from functools import lru_cache
from typing import Literal

from lab.files.sources import Source
from lab.files.table import Table, split

Holds = Literal["messages", "books"]
_HEADINGS = ("time", "type|event", "id$", "size|qty|quantity|volume|shares", "price", "dir|side")
_NO_HEADING = re.compile("(?!)")  # Its columns have their places, whatever they are called.


class Layout:
    """`holds` is None if the first row is neither. `is_sure` if it is more than the right width."""

    def __init__(self, source: Source) -> None:
        self.table = table = Table(source, _NO_HEADING, 2)
        self.numbers = table.numbers(range(3))
        self.holds: Holds | None = None
        self.is_sure = False
        self.width = self.index_columns = 0
        self._first_cells: list[str] = []
        if rows := [self.cells(-1, line) for at, line in source.head if at >= table.first_line]:
            self._learn(_unmangled(rows[0]), _counting([row for row in rows if len(row) > 1]))

    def is_reordered(self) -> bool:
        """Whether a header gives the columns of messages in another order than LOBSTER's."""
        names = [cell.lower() for _, cells in self.table.above for cell in cells]
        places = [[at for at, name in enumerate(names) if re.search(h, name)] for h in _HEADINGS]
        known = [found[0] for found in places if found]
        return len(set(known)) > 4 and known != sorted(known)

    def cells(self, number: int, line: str) -> list[str]:
        """Without pandas' index, and without the empty cells that a spreadsheet may add."""
        if number == self.table.first_line:
            return self._first_cells
        cells = split(line, self.table.separator)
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
        try:
            wanted = cells if holds == "books" else cells[:6]
            values = [self.numbers.exact(cell, "", 10**30) for cell in wanted]
        except ValueError:
            return False
        if holds == "messages":
            return values[0] >= 0 and values[1] in range(1, 8) and values[5] in (1, -1, 0)
        asks, bids = values[0::4], values[2::4]
        is_ordered = asks == sorted(asks) and bids == sorted(bids, reverse=True)
        return is_ordered and min(values[1::2]) >= 0 and all(n == int(n) for n in values)


glance = lru_cache(maxsize=16)(Layout)  # To know a file by. A reader needs a layout of its own.


def _is_as_wide(holds: Holds, cells: list[str]) -> bool:
    """Newer message files have a seventh column, the participant's ID."""
    return len(cells) in (6, 7) if holds == "messages" else bool(cells) and len(cells) % 4 == 0


def _counting(rows: list[list[str]]) -> int:
    """How many columns on the left could be pandas' index. Each saving adds one."""
    for at in (0, 1):
        numbers = [int(row[at][:30]) if row[at].isdecimal() else -1 for row in rows if row[at]]
        if -1 in numbers or numbers != sorted(set(numbers)) or (len(numbers) == 1 and numbers[0]):
            return at
    return 2


def _unmangled(cells: list[str]) -> list[str]:
    """In what they take for a header, pandas and polars mark a second 100, as in 100.1."""
    stems = [re.sub(r"(\.[1-9]\d{0,2}|_duplicated_\d+)$", "", cell) for cell in cells]
    return [stems[at] if stems[at] in cells[:at] else cell for at, cell in enumerate(cells)]
