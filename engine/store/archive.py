"""Journal entries that have left Redis, as gzipped MessagePack files."""

import gzip
import os
from collections.abc import Iterator
from pathlib import Path

import msgspec


class Entry(msgspec.Struct, array_like=True):
    seq: int
    commands: bytes
    events: bytes


def write(folder: Path, entries: list[Entry]) -> None:
    """The file is whole and on disk when this returns, so its entries may be trimmed."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{entries[0].seq:016d}-{entries[-1].seq:016d}.msgpack.gz"
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        file.write(gzip.compress(msgspec.msgpack.encode(entries), compresslevel=1))
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def read(folder: Path) -> Iterator[Entry]:
    """Each entry once, in order. Files overlap where a crash came between writing and trimming."""
    reached = 0
    for path in sorted(folder.glob("*.msgpack.gz")):
        for entry in msgspec.msgpack.decode(gzip.decompress(path.read_bytes()), type=list[Entry]):
            if entry.seq > reached:
                reached = entry.seq
                yield entry
