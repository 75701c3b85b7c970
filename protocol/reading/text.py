"""Opens a user's text file, whatever its editor made of it, and makes text safe to show."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from protocol.errors import TickyardError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"7z\xbc\xaf", b"\xd0\xcf\x11\xe0")
_UNDECODED = re.compile("[\udc80-\udcff]")
_CONTROLS = re.compile(
    # What a terminal would act on: control codes, and the marks that reverse or break a line.
    "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069"
    # Whatever else is no Char of XML 1.0 (section 2.2). UTF-8 cannot hold the surrogates either.
    "\ud800-\udfff\ufffe\uffff]"
)
_LONGEST_LINE = 10_000_000
_log = logging.getLogger("tickyard")


def printable(text: str, keep: str = "") -> str:
    """With control characters spelled out as in a Python string, except those in `keep`."""
    return _CONTROLS.sub(
        lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text
    )


def read_lines(path: Path, encoding: str | None = None, told: bool = False) -> Iterator[str]:
    """Streams the lines, each ending in a plain newline. `told` leaves out any notice."""
    try:
        with path.open("rb") as raw:
            if raw.peek(4).startswith(_ARCHIVES):
                raise TickyardError(f"{path} is an archive or a workbook; give a text file from it")
            yield from decode_lines(raw, str(path), encoding, told=told)
    except OSError as error:
        raise TickyardError(f"cannot read {path}: {error.strerror}") from None


def decode_lines(
    raw: io.BufferedReader,
    name: str,
    encoding: str | None = None,
    longest: int = _LONGEST_LINE,
    told: bool = False,
) -> Iterator[str]:
    """What is neither marked nor UTF-8 is read as Windows-1252, with a notice."""
    known = _marked(raw.peek(64)[:64]) or encoding
    errors = "surrogateescape" if known is None else "replace"
    try:
        lines = io.TextIOWrapper(raw, known or "utf-8", errors)
    except LookupError:
        raise TickyardError(f"unknown encoding {encoding!r}; try cp1250 or cp1251") from None
    with lines:
        for number, line in enumerate(iter(partial(lines.readline, longest + 1), ""), 1):
            if not line.isascii():
                if known and "\ufffd" in line:
                    raise TickyardError(
                        f"{name}, line {number}: this is damaged, or not {known} text"
                    )
                if _UNDECODED.search(line):
                    line = line.encode(errors="surrogateescape").decode(
                        "cp1252", "backslashreplace"
                    )
                    if not told:
                        told = True
                        _log.warning(
                            "%s, line %d: not UTF-8, so read as Windows-1252", name, number
                        )
                line = line.lstrip("\ufeff")  # Where files were joined, or saved twice.
            if "\0" in line:
                raise TickyardError(f"{name}, line {number}: this is damaged, or not text")
            if len(line) > longest:
                raise TickyardError(f"{name}, line {number}: it has over {longest:,} characters")
            yield line.rstrip("\x1a")


def _marked(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero in every other byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
