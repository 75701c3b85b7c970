"""A user's file: plain, compressed or in a zip. Nothing is unpacked to disk."""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any

from protocol.errors import TickyardError
from protocol.journal.blocks import zstd
from protocol.reading.text import decode_lines

DAMAGE = (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, zstd.ZstdError)
_LONGEST_LINE, _HEAD = 100_000, 100


class Source:
    def __init__(self, path: Path, member: str | None = None) -> None:
        self.path = path
        self.member = member
        self.name = (member or path.name).rpartition("/")[2]
        self._outer: IO[bytes] | None = None
        self._size = 0

    def __str__(self) -> str:
        return str(self.path) if self.member is None else f"{self.member} in {self.path}"

    def progress(self) -> float:
        """The share that has been read."""
        if self._outer is None or self._outer.closed or not self._size:
            return 0.0
        return self._outer.tell() / self._size

    @contextmanager
    def open(self) -> Iterator[io.BufferedReader]:
        try:
            with ExitStack() as stack:
                raw: Any
                if self.member is None:
                    raw, self._size = (
                        stack.enter_context(self.path.open("rb")),
                        self.path.stat().st_size,
                    )
                else:
                    archive = stack.enter_context(zipfile.ZipFile(self.path))
                    raw, self._size = (
                        stack.enter_context(archive.open(self.member)),
                        archive.getinfo(self.member).file_size,
                    )
                self._outer, start = raw, raw.peek(6)
                if start.startswith(b"7z\xbc\xaf"):
                    raise TickyardError(
                        f"{self} is a 7z archive; unpack it, and give a file from it"
                    )
                if start.startswith(b"\x1f\x8b"):
                    raw = gzip.GzipFile(fileobj=raw)
                elif start.startswith(b"\x28\xb5\x2f\xfd"):
                    raw = zstd.ZstdFile(raw)
                yield io.BufferedReader(raw)
        except DAMAGE as error:
            raise TickyardError(f"{self} is truncated or damaged: {error}") from None
        except OSError as error:
            raise TickyardError(f"cannot read {self}: {error.strerror or error}") from None
        except (NotImplementedError, RuntimeError) as error:
            raise TickyardError(f"cannot unpack {self}: {error}") from None

    def start(self) -> bytes:
        with self.open() as raw:
            return raw.read(3)

    def lines(self, encoding: str | None = None) -> Iterator[tuple[int, str]]:
        """Those that hold something, with their numbers."""
        number, empty = 0, True
        with self.open() as raw:
            try:
                for number, line in enumerate(
                    decode_lines(raw, str(self), encoding, _LONGEST_LINE), 1
                ):
                    if line.strip(',; \t\n"'):
                        empty = False
                        yield number, line
            except DAMAGE as error:
                raise TickyardError(
                    f"{self} is truncated or damaged after line {number}: {error}"
                ) from None
        if empty:
            raise TickyardError(f"{self} is empty")

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        """The first lines, to know the file by. A fault after the first is left for its reader."""
        lines: list[tuple[int, str]] = []
        try:
            # Latin-1 takes any bytes, so a stranger's file brings no notice about its encoding.
            for line in islice(self.lines("latin-1"), _HEAD):
                lines.append(line)
        except TickyardError:
            if not lines:
                raise
        return lines

    def fault(self, number: int, line: str, what: str) -> TickyardError:
        cut = "" if line.endswith("\n") else "the file is truncated here: "
        return TickyardError(f"{self}, line {number}: {cut}{what}")


def files_in(folder: Path) -> list[Source]:
    try:
        return [Source(each) for each in sorted(folder.iterdir()) if os.path.isfile(each)]
    except OSError:
        return []


def members(path: Path) -> list[Source]:
    """The files of a folder or a zip, or else none."""
    if path.is_dir():
        return files_in(path)
    with Source(path).open() as raw:
        if raw.read(4) != b"PK\x03\x04":
            return []
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if "__MACOSX" not in name]
    return [Source(path, name) for name in names if not name.endswith("/")]
