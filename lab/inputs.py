"""Records the files that runs read, so that an edit to any of them is noticed.

Python announces each file that it opens or imports to an audit hook, however late it does so.
"""

import hashlib
import os
import stat
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from importlib.util import source_from_cache
from typing import Any, TypeAlias

from lab.replay.cache import cache_folder
from protocol import binary

Inputs: TypeAlias = dict[str, str]  # Each path, with its fingerprint when it was last read.
_EVENTS = frozenset({"open", "import", "os.listdir", "os.scandir"})
_MOST_HASHED_BYTES = 1 << 24  # A larger file is known by its size and its times.

_read: Inputs = {}
_recorders: list[None] = []  # A Dask worker has one for each of its threads that is in a run.
_imported: set[str] = set()
_hashing: set[str] = set()


@contextmanager
def recording() -> Iterator[None]:
    _install_hook()
    for name in set(sys.modules) - _imported:  # While the hook was not listening.
        _imported.add(name)
        file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
        if file not in _read:
            _note(file)
    _recorders.append(None)
    try:
        yield
    finally:
        _recorders.pop()


def read_so_far() -> Inputs:
    """By this process. What one run has imported, the next uses without reading it."""
    return dict(_read)


def first_changed(inputs: Iterable[tuple[str, str]]) -> str | None:
    return next((path for path, then in inputs if _fingerprint(path) != then), None)


@cache
def _install_hook() -> None:
    for path in binary.inputs():  # Compiled code has no file of its own to show for them.
        _note(path)
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not _recorders:
        return
    if event == "import":
        _note(arguments[1])  # Only an extension module has a file here. Any other is opened.
    elif event == "open":
        if not arguments[2] & (os.O_WRONLY | os.O_CREAT):
            _note(arguments[0], is_opened=True)
    elif not _is_routine(arguments[0], sys._getframe(1).f_code.co_filename):
        _note(arguments[0])


def _is_routine(folder: object, caller: str) -> bool:
    """Whether a listing is a search for a module, or of where results and logs come and go."""
    usual = map(_absolute, [".", *sys.path])
    return caller.startswith("<frozen importlib") or _absolute(folder) in usual


def _note(given: object, is_opened: bool = False) -> None:
    path = _absolute(given)
    if path is None or path in _hashing or (is_opened and os.path.isdir(path)):
        return
    if path.endswith(".pyc"):
        with suppress(ValueError):
            path = source_from_cache(path)
    if not path.startswith(_not_inputs()) or "-packages/" in path:
        _read[path] = _fingerprint(path)


def _absolute(path: object) -> str | None:
    is_path = isinstance(path, str | bytes | os.PathLike)
    return os.path.abspath(os.fsdecode(path)) if is_path else None  # type: ignore[arg-type]


@cache
def _not_inputs() -> tuple[str, ...]:
    """A job's key has Python's version, and the digest of any recording in the cache."""
    folders = ("/proc", "/sys", sysconfig.get_path("stdlib"), os.path.abspath(cache_folder()))
    return tuple(f"{folder}/" for folder in folders)


def _fingerprint(path: str) -> str:
    """Empty for a file that is missing, and for a pipe or a device, which must not be read."""
    _hashing.add(path)
    try:
        facts = os.stat(path)
        if stat.S_ISDIR(facts.st_mode):
            return hashlib.sha256(ascii(sorted(os.listdir(path))).encode()).hexdigest()
        if not stat.S_ISREG(facts.st_mode):
            return ""
        version = f"{facts.st_size}/{facts.st_mtime_ns}/{facts.st_ctime_ns}"
        return version if facts.st_size > _MOST_HASHED_BYTES else _digest(path, version)
    except (OSError, ValueError):
        return ""
    finally:
        _hashing.discard(path)


@lru_cache(maxsize=4096)
def _digest(path: str, version: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
