"""Writes rows to a CSV or a Parquet file, a few at a time."""

import csv
import re
from decimal import Decimal
from pathlib import Path
from typing import TypeAlias

from protocol.errors import TickyardError
from protocol.reading.plugins import optional_library

Row: TypeAlias = tuple[object, ...]
_ROW_GROUP = 50_000
# Where a cell could begin, also for a spreadsheet that parts them at semicolons or tabs.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


class CsvTable:
    def __init__(self, path: Path, columns: dict[str, type]) -> None:
        self.path = path
        self.rows = 0
        self._file = path.open("w", newline="", encoding="utf-8")
        self._writer = csv.writer(self._file)
        self._writer.writerow(map(no_formula, columns))

    def add(self, row: Row) -> None:
        self.rows += 1
        self._writer.writerow(map(no_formula, row))

    def close(self) -> None:
        self._file.close()


def no_formula(cell: object) -> object:
    """A spreadsheet would run an order's ID that looks like a formula."""
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return _FORMULA.sub(lambda found: f"{found[0]}'", cell)


class ParquetTable:
    def __init__(self, path: Path, columns: dict[str, type]) -> None:
        pyarrow, parquet = (optional_library(f"pyarrow{n}", "Parquet") for n in ("", ".parquet"))
        types = {int: pyarrow.int64(), str: pyarrow.string(), bool: pyarrow.bool_()}
        types[Decimal] = pyarrow.decimal128(38, 9)
        self.path = path
        self.rows = 0
        self._schema = pyarrow.schema([(name, types[kind]) for name, kind in columns.items()])
        self._writer = parquet.ParquetWriter(path, self._schema)
        self._table = pyarrow.table
        self._waiting: list[Row] = []

    def add(self, row: Row) -> None:
        self.rows += 1
        self._waiting.append(row)
        if len(self._waiting) == _ROW_GROUP:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if self._waiting:
            columns = [list(column) for column in zip(*self._waiting, strict=True)]
            self._writer.write_table(self._table(columns, schema=self._schema))
            self._waiting.clear()


def open_table(path: Path, columns: dict[str, type]) -> CsvTable | ParquetTable:
    try:
        return (ParquetTable if path.suffix == ".parquet" else CsvTable)(path, columns)
    except OSError as error:
        raise TickyardError(f"cannot write {path}: {error.strerror or error}") from None
