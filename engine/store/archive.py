"""Journal entries that have left Redis, as gzipped MessagePack files.

Beside them are checkpoints, from which a reader can begin in the middle. Nothing depends on those.
"""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import structs

from engine.store.layout import Entry
from protocol.errors import TickyardError
from protocol.journal.state import State

T = TypeVar("T")
_ORIGIN = "origin.msgpack.gz"
_CHECKPOINTS = "checkpoints"


def write(folder: Path, entries: list[Entry]) -> None:
    """The file is whole and on disk when this returns, so its entries may be trimmed."""
    kept = [(entry.seq, entry.commands, entry.events) for entry in entries]
    _write(folder / f"{entries[0].seq:016d}-{entries[-1].seq:016d}.msgpack.gz", kept)


def write_origin(folder: Path, seq: int, state: State) -> None:
    """Where earlier entries are lost for good, the history starts from this state."""
    _write(folder / _ORIGIN, (seq, state))


def origin(folder: Path) -> tuple[int, State] | None:
    return _read(folder / _ORIGIN, tuple[int, State]) if (folder / _ORIGIN).exists() else None


def write_checkpoint(folder: Path, seq: int, state: State) -> None:
    """The state after an entry, less the history and the used IDs, which a replay never needs."""
    accounts = [structs.replace(each, used_ids=None) for each in state.accounts]
    path = folder / _CHECKPOINTS / f"{seq:016d}-at-{state.now_us}.msgpack.gz"
    _write(path, structs.replace(state, accounts=accounts, history=None))


def checkpoint(folder: Path, before_us: int, seqs: range) -> tuple[int, State] | None:
    """The last that can be read, of those from before this time and after one of these entries."""
    for seq, ts_us, path in reversed(_checkpoints(folder)):
        if ts_us < before_us and seq in seqs:
            with suppress(TickyardError):
                return seq, _read(path, State)
    return None


def drop_checkpoints(folder: Path, after: int) -> None:
    for seq, _, path in _checkpoints(folder):
        if seq > after:
            path.unlink()


def _checkpoints(folder: Path) -> list[tuple[int, int, Path]]:
    """In order, each with its entry and its time."""
    paths = sorted(folder.glob(f"{_CHECKPOINTS}/*"))
    named = [re.fullmatch(r"(\d+)-at-(\d+)\.msgpack\.gz", path.name) for path in paths]
    return [(int(n[1]), int(n[2]), path) for n, path in zip(named, paths, strict=True) if n]


def first_missing(folder: Path, before: int, by_content: bool = False) -> int | None:
    """The first entry below `before` that no file has, by its name or else by reading it."""
    reached = (origin(folder) or (0,))[0]
    for path, last in files(folder).items():
        if int(path.name[:16]) <= reached + 1 <= last and (not by_content or legible(path)):
            reached = last
    return reached + 1 if reached + 1 < before else None


def files(folder: Path) -> dict[Path, int]:
    """In order, each with the number of its last entry."""
    names = "[0-9]" * 16 + "-" + "[0-9]" * 16 + ".msgpack.gz"
    return {path: int(path.name[17:33]) for path in sorted(folder.glob(names))}


def legible(path: Path) -> list[Entry]:
    """No entries, if the file is damaged."""
    with suppress(TickyardError):
        return _read(path, list[Entry])
    return []


def read(folder: Path, reached: int = 0) -> Iterator[Entry]:
    """Each entry after `reached`, once. Files overlap where a crash came before the trimming."""
    for path, last in files(folder).items():
        for entry in _read(path, list[Entry]) if last > reached else ():
            if entry.seq > reached:
                reached = entry.seq
                yield entry


def _read(path: Path, model: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(gzip.decompress(path.read_bytes()), type=model)
    except (OSError, EOFError, zlib.error, msgspec.DecodeError) as error:
        raise TickyardError(f"{path} is damaged: {error}") from None


def _write(path: Path, content: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(gzip.compress(msgspec.msgpack.encode(content), compresslevel=1))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    descriptor = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
