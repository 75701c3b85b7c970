"""Journal entries that have left Redis, as gzipped MessagePack files."""

import gzip
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from engine.store.layout import Entry
from protocol.errors import TickyardError


def write(folder: Path, entries: list[Entry]) -> None:
    """The file is whole and on disk when this returns, so its entries may be trimmed."""
    kept = [(entry.seq, entry.commands, entry.events) for entry in entries]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{entries[0].seq:016d}-{entries[-1].seq:016d}.msgpack.gz"
    partial = path.with_suffix(f".{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(gzip.compress(msgspec.msgpack.encode(kept), compresslevel=1))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def files(folder: Path) -> dict[Path, int]:
    """In order, each with the number of its last entry."""
    names = "[0-9]" * 16 + "-" + "[0-9]" * 16 + ".msgpack.gz"
    return {path: int(path.name[17:33]) for path in sorted(folder.glob(names))}


def read_file(path: Path) -> list[Entry]:
    try:
        return msgspec.msgpack.decode(gzip.decompress(path.read_bytes()), type=list[Entry])
    except (OSError, EOFError, zlib.error, msgspec.DecodeError) as error:
        raise TickyardError(f"{path} is damaged: {error}") from None


def read(folder: Path, reached: int = 0) -> Iterator[Entry]:
    """Each entry after `reached`, once. Files overlap where a crash came before the trimming."""
    for path, last in files(folder).items():
        for entry in read_file(path) if last > reached else ():
            if entry.seq > reached:
                reached = entry.seq
                yield entry
