"""Keeps converted recordings by their contents, for every run and process of one user."""

import fcntl
import hashlib
import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import IO

from lab.files.sources import Source
from lab.replay.conversion import convert
from lab.replay.progress import progress
from lab.replay.recording import Recording
from lab.replay.stream import Stream
from protocol.errors import TickyardError

_USUAL_MB = 2_000
_OURS = re.compile(r"[0-9a-f]{32}\.flow|flow-\w+\.part")
_SETTLED_S, _ABANDONED_S = 2, 3_600
_log = logging.getLogger("tickyard")
_open: dict[tuple[Path, str], Stream] = {}  # The few that this process used last.


def open_stream(recording: Recording) -> Stream:
    """Converts the recording, unless that was done before."""
    folder, key = cache_folder(), _key(recording)
    stream = _open.pop((folder, key), None) or _fetch(recording, folder, key)
    _open[folder, key] = stream
    if len(_open) > 8:
        del _open[next(iter(_open))]
    return stream


def cache_folder() -> Path:
    if chosen := os.environ.get("TICKYARD_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "tickyard")


def _most_bytes() -> int:
    text = os.environ.get("TICKYARD_CACHE_MB") or str(_USUAL_MB)
    if not re.fullmatch(r"\d{1,9}(\.\d+)?", text):
        raise TickyardError(f"TICKYARD_CACHE_MB must be a number of megabytes, not {text[:20]!r}")
    return int(float(text) * 10**6)


def _fetch(recording: Recording, folder: Path, key: str) -> Stream:
    path, most = folder / f"{key}.flow", _most_bytes()
    try:
        if stream := _kept(recording, path):
            return stream
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _alone(path):
            return _kept(recording, path) or _keep(recording, path, most)
    except OSError as error:
        _log.warning(
            "warning: cannot keep %s converted in %s: %s. TICKYARD_CACHE_DIR names another folder",
            *(recording.flow.name, folder, error.strerror),
        )
    try:
        return _converted(recording, tempfile.TemporaryFile(), key)
    except OSError as error:
        raise TickyardError(f"cannot convert {recording.flow}: {error.strerror}") from None


def _kept(recording: Recording, path: Path) -> Stream | None:
    try:
        stream = Stream(path.open("rb"), path.stem)
    except (FileNotFoundError, ValueError):
        return None
    with suppress(OSError):
        os.utime(path)
    for text in stream.facts.notices:
        recording.repeat(text)
    return stream


def _keep(recording: Recording, path: Path, most: int) -> Stream:
    handle, part = tempfile.mkstemp(".part", "flow-", path.parent)
    try:
        stream = _converted(recording, os.fdopen(handle, "w+b"), path.stem)
        # A file that changed meanwhile must not be kept under what it held before.
        if os.stat(part).st_size <= most and _key(recording) == path.stem:
            os.replace(part, path)
    finally:
        Path(part).unlink(missing_ok=True)
    _make_room(path.parent, most)
    return stream


def _converted(recording: Recording, file: IO[bytes], key: str) -> Stream:
    try:
        with progress(f"Converting {recording.flow.name}") as show:
            convert(recording, file, show)
    except BaseException:
        with suppress(OSError):
            file.close()
        raise
    return Stream(file, key)


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Of the workers that want one recording, one converts it and the others wait."""
    with (path.parent / "flow.lock").open("ab") as lock:
        with suppress(OSError):  # Where the disk has no locks, each does the work itself.
            fcntl.lockf(lock, fcntl.LOCK_EX, 1, int(path.stem[:7], 16))
        yield


def _make_room(folder: Path, most: int) -> None:
    """Those that were used longest ago go first."""
    found = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            if _OURS.fullmatch(path.name):
                found.append((path.stat(), path))
    used = 0
    for stat, path in sorted(found, key=lambda each: -each[0].st_mtime_ns):
        is_part = path.suffix == ".part"
        used += 0 if is_part else stat.st_size
        if time.time() - stat.st_mtime > _ABANDONED_S if is_part else used > most:
            path.unlink(missing_ok=True)


def _key(recording: Recording) -> str:
    files = [_contents(source) for source in (recording.flow, recording.book) if source]
    instrument = None if recording.is_lobster else recording.instrument
    return hashlib.sha256(repr((_converter(), files, instrument)).encode()).hexdigest()[:32]


@cache
def _converter() -> list[str]:
    """Another version of Tickyard may convert differently."""
    lab = Path(__file__).parents[1]
    return [
        _digest(path) for each in ("files", "replay") for path in sorted(lab.glob(f"{each}/*.py"))
    ]


def _contents(source: Source) -> tuple[str, str | None]:
    try:
        stat = source.path.stat()
        # A file's times are too coarse to show a second change within a moment of the first.
        if time.time() - stat.st_ctime < _SETTLED_S:
            return _digest(source.path), source.member
        state = (stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        return _known_digest(source.path, state), source.member
    except OSError as error:
        raise TickyardError(f"cannot read {source}: {error.strerror}") from None


@lru_cache(maxsize=64)
def _known_digest(path: Path, state: tuple[int, ...]) -> str:
    return _digest(path)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
