"""A user's file as lines of text: plain, compressed or in a zip. Nothing is unpacked to disk."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import webencodings

from lab.files.dbn import transcoded
from protocol.errors import TickyardError
from protocol.journal.blocks import zstd

_MOST_BYTES = 10**9  # Of what has to be held whole: a pipe, JSON, Parquet or Feather.
_HEAD, _CHUNK = 100, 1 << 16
_DAMAGE = (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, zstd.ZstdError)
_ARCHIVES = (b"7z\xbc\xaf", b"PK\x03\x04", b"\xfd7zX", b"BZh9", b"Rar!")
_BINARY_TABLES = (b"\xd0\xcf\x11\xe0", b"\x89HDF", b"\x80\x04", b"\x80\x05", b"PAR1", b"ARROW1")
codecs.register_error("tickyard.nul", lambda error: ("\0", getattr(error, "end", 0)))


@dataclass(eq=False, repr=False)
class Source:
    path: Path
    member: str | None = None
    encoding: str | None = None  # Of text that has no byte-order mark.
    option: str = ""  # How the user would name an encoding, if there is a way.
    content: bytes | None = None  # It stands in for the file.
    format: str = ""  # What its lines were made of, if it is not text. For DBN, the schema.
    progress: float = 0.0  # The share that has been read.
    _unended: int = 0  # The number of a last line that has no line break.

    def __repr__(self) -> str:
        return str(self.path) if self.member is None else f"{self.member} in {self.path}"

    @property
    def name(self) -> str:
        return (self.member or self.path.name).rpartition("/")[2]

    def place(self, line: int) -> str:
        return f"line {line}" if not self.format else f"row {line - 1}" if line > 1 else "columns"

    def fault(self, line: int, what: object, is_short: bool = False) -> TickyardError:
        is_cut = is_short and line == self._unended
        cut = ". The file ends here with no line break, so it may be truncated" * is_cut
        return TickyardError(f"{self}, {self.place(line)}: {what}{cut}")

    def whole(self, raw: IO[bytes]) -> bytes:
        if len(content := raw.read(_MOST_BYTES + 1)) > _MOST_BYTES:
            raise TickyardError(f"{self} has over {_MOST_BYTES:,} bytes; give it as a CSV file")
        return content

    @contextmanager
    def open(self) -> Iterator[tuple[io.BufferedReader, Iterator[bytes]]]:
        """Its unpacked bytes, as a file and in chunks."""
        try:
            with ExitStack() as stack:
                outer, size = self._outer(stack)
                raw: Any = outer
                if (start := outer.peek(4)).startswith(b"\x1f\x8b"):
                    raw = gzip.GzipFile(fileobj=outer)
                elif start.startswith(b"\x28\xb5\x2f\xfd"):
                    raw = zstd.ZstdFile(outer)

                def read() -> Any:
                    self.progress = outer.tell() / max(1, size)
                    return raw.read1(_CHUNK)

                yield raw, iter(read, b"")
        except _DAMAGE as error:
            raise TickyardError(f"{self} is truncated or damaged: {error}") from None
        except (OSError, NotImplementedError, RuntimeError) as error:
            why = getattr(error, "strerror", None) or error
            raise TickyardError(f"cannot read {self}: {why}") from None

    def _outer(self, stack: ExitStack) -> tuple[Any, int]:
        if self.content is None and self.member is not None:
            archive = stack.enter_context(zipfile.ZipFile(self.path))
            member = archive.getinfo(self.member)
            return stack.enter_context(archive.open(member)), member.file_size
        if self.content is None:
            if (file := stack.enter_context(self.path.open("rb"))).seekable():
                return file, self.path.stat().st_size
            self.content = self.whole(file)  # A pipe cannot be read twice.
        return io.BufferedReader(io.BytesIO(self.content)), len(self.content)

    def blocks(self, longest: int = 100_000) -> Iterator[list[str]]:
        """Every line, without its line break, many at a time."""
        try:
            "a".encode(name := self.encoding or "utf-8", "tickyard.nul")  # Is it one for text?
        except (LookupError, ValueError):
            raise TickyardError(f"unknown encoding {name!r}; try cp1252 or cp1251") from None
        encoding = webencodings.Encoding(name, codecs.lookup(name))
        decoder: Any = webencodings.IncrementalDecoder(encoding, "tickyard.nul")
        decode, rest, count = io.IncrementalNewlineDecoder(decoder, True).decode, "", 0
        with self.open() as (raw, chunks), suppress(UnicodeError):
            if (start := raw.peek(6)).startswith(_ARCHIVES):
                raise TickyardError(f"{self} is an archive; unpack it, and give a file from it")
            if start.startswith(_BINARY_TABLES):
                raise TickyardError(f"{self} is a workbook or a binary table; save it as CSV")
            if re.match(rb"DBN[\x01-\x08]", start):
                chunks = transcoded(chunks, partial(setattr, self, "format"))
            for chunk in chain(filter(None, chunks), [b""]):
                # Files that were joined have a mark inside, and DOS ended its own with a code.
                text = decode(chunk, not chunk).replace("\ufeff", "").replace("\x1a", "")
                text, is_bad, _ = text.partition("\0")
                *lines, rest = (rest + text).split("\n")
                if len(lines[0] if lines else rest) > longest:  # No other is longer than a chunk.
                    raise self.fault(count + 1, f"it has over {longest:,} characters")
                count += len(lines)
                yield lines
                if is_bad:
                    break
            else:
                self._unended = count + 1
                yield [rest]
                return
        other = f", or name its encoding, as with {self.option}" * bool(self.option)
        raise self.fault(count + 1, f"this is not {name.upper()} text. Save it as UTF-8{other}")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Those that hold something, with their numbers."""
        numbered = enumerate(chain.from_iterable(self.blocks()), 1)
        return (each for each in numbered if each[1].lstrip(',;| \t"'))

    @cached_property
    def head(self) -> tuple[tuple[int, str], ...]:
        """The first lines, to know the file by. A fault further down is left for its reader."""
        lines: list[tuple[int, str]] = []
        try:
            lines.extend(islice(self.lines(), _HEAD))
        except TickyardError:
            if len(lines) < 10:
                raise
        if not lines:
            raise TickyardError(f"{self} is empty")
        return tuple(lines)


def files_in(folder: Path) -> list[Source]:
    with suppress(OSError):
        return [Source(each) for each in sorted(folder.iterdir()) if os.path.isfile(each)]
    return []


def members(path: Path) -> list[Source]:
    """The files of a folder or a zip, or else none."""
    if not path.is_file():
        return files_in(path)
    with Source(path).open() as (raw, _):
        names = zipfile.ZipFile(raw).namelist() if raw.read(4) == b"PK\x03\x04" else []
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise TickyardError(f"{path} is a workbook; save it as CSV")
    return [Source(path, name) for name in names if not ("__MACOSX" in name or name[-1:] == "/")]
