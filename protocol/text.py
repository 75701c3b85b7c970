"""Opens a user's text file, whatever its editor made of it."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from protocol.errors import TickyardError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_lines(path: Path) -> Iterator[str]:
    """Streams the lines, each ending in a plain newline. A byte-order mark decides the encoding."""
    try:
        with path.open("rb") as raw:
            start = raw.peek(4)[:4]
            if start.startswith((b"PK\x03\x04", b"\x1f\x8b")):
                raise TickyardError(f"{path} is an archive or a workbook; give a text file from it")
            encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
            for number, line in enumerate(io.TextIOWrapper(raw, encoding, "replace"), 1):
                if "\ufffd" in line or "\0" in line:
                    raise TickyardError(
                        f"{path}, line {number}: this is not UTF-8 text; save it so"
                    )
                yield line
    except OSError as error:
        raise TickyardError(f"cannot read {path}: {error.strerror}") from None
