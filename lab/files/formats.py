"""Makes CSV of Parquet, Feather, JSON and data frames, so that one reader reads them all."""

import csv
import io
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from zlib import crc32

from lab.files.sources import Source, members
from protocol.errors import TickyardError
from protocol.reading.plugins import optional_library

MOST_ROWS = 5_000_000
TOO_LONG = f"has over {MOST_ROWS:,} rows, which is the limit"
_TABLE = re.compile(r"[^.].*\.(csv|tsv|txt|json|parquet|feather|dbn)\b.*", re.IGNORECASE)
_NO_CSV = re.compile("List|Array|Struct|Duration|Object|Binary")
_FORMAT = re.compile(rb'(PAR1|ARROW1|FEA1)|(?:\xef\xbb\xbf)?\s*(?:\[\s*[\[\]{]|\{\s*")')


def as_csv(source: Source) -> Source:
    """The file itself if it needs no change, or the one table in a zip."""
    if source.content is None and (inside := members(source.path)):
        if len(tables := [each for each in inside if _TABLE.fullmatch(each.name)]) != 1:
            raise TickyardError(f"{source} must hold one table, and has {len(tables)}")
        source = replace(source, member=tables[0].member)
    with source.open() as (raw, _):
        if not (found := _FORMAT.match(raw.peek(64))):
            return source
        content = (_of_arrow if found[1] else _of_json)(source, source.whole(raw))
    return replace(source, content=content, encoding=None, format="table")


def of_frame(frame: Any) -> Source | None:
    """None if it is no frame of pandas or polars."""
    if not hasattr(frame, "to_csv") and not hasattr(frame, "write_csv"):
        return None
    if len(frame) > MOST_ROWS:
        raise TickyardError(f"the frame {TOO_LONG}")
    if hasattr(type(frame), "write_csv"):  # polars writes no column of these types.
        frame = frame.drop(n for n, t in frame.schema.items() if _NO_CSV.match(str(t)))
    content = (getattr(frame, "to_csv", None) or frame.write_csv)().encode()
    return Source(Path(f"frame {crc32(content):08x}"), content=content, format="table")


def _of_arrow(source: Source, content: bytes) -> bytes:
    names = ("pyarrow", "pyarrow.parquet", "pyarrow.feather", "pyarrow.csv")
    arrow, parquet, feather, writer = (optional_library(n, "Parquet or Feather") for n in names)
    try:
        file = arrow.BufferReader(content)
        stored = parquet.ParquetFile(file) if content.startswith(b"PAR1") else None
        table = feather.read_table(file) if stored is None else stored.metadata
        if table.num_rows > MOST_ROWS:
            raise TickyardError(f"{source} {TOO_LONG}")
        table = table if stored is None else stored.read()
        for at, each in enumerate(table.schema):  # A message about such a cell then names its type.
            if arrow.types.is_nested(each.type) or "binary" in str(each.type):
                table = table.set_column(at, each.name, arrow.repeat(str(each.type), len(table)))
        writer.write_csv(table, out := io.BytesIO())
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise TickyardError(f"pyarrow cannot read {source}: {error}") from None
    return out.getvalue()


def _of_json(source: Source, content: bytes) -> bytes:
    """A list of lists, as Freqtrade and ccxt have them, or a list of objects."""
    try:
        rows = json.loads(content, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise TickyardError(f"{source} is not one list of rows in JSON: {error}") from None
    if (kinds := set(map(type, rows))) not in ({list}, {dict}):
        raise TickyardError(f"{source} holds no list of rows")
    names = list(rows[0] if dict in kinds else range(len(rows[0])))
    cells = ([row.get(name) for name in names] for row in rows) if dict in kinds else rows
    csv.writer(out := io.StringIO()).writerows([names, *cells])
    return out.getvalue().encode(errors="replace")
