"""A folder that holds one run's results, in which we replace only what we wrote.

A manifest in the folder has the digest of each file that we put there. A run writes to a staging
folder, and its files take the place of the last run's only when all of them are complete.
"""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated, TypeAlias

import msgspec

from protocol.errors import TickyardError

MANIFEST = ".tickyard-results.json"
_STAGING = ".tickyard-staging"
_Name: TypeAlias = Annotated[str, msgspec.Meta(pattern=r"^[\w.-]+$")]


class _Manifest(msgspec.Struct, omit_defaults=True):
    files: dict[_Name, list[str]] = {}  # A file has two digests while it is being replaced.
    source: str | None = None


class ResultsFolder:
    """Write the files to `staging`, and then call `publish`."""

    def __init__(self, path: Path, names: Iterable[str]) -> None:
        self.path = path
        self.staging = path / _STAGING
        self.has_results = bool(self._own_files(names))

    def publish(self, source: str | None = None) -> None:
        """Files from the same `source` are the same results in another form, and so they stay."""
        new = {file.name: _digest(file) for file in self.staging.iterdir()}
        old = self._own_files(new)
        kept = old if source is not None and source == self._manifest().source else {}
        # If we are killed halfway, the next run must still know both runs' files for ours.
        both = {name: [each[name] for each in (old, new) if name in each] for name in old | new}
        self._record(_Manifest(both))
        for name in old.keys() - kept.keys():
            (self.path / name).unlink()
        for name in new:
            (self.staging / name).rename(self.path / name)
        self._record(_Manifest({name: [digest] for name, digest in (kept | new).items()}, source))

    def _own_files(self, wanted: Iterable[str]) -> dict[str, str]:
        """The last run's files, with their digests. Refuses if anyone else's are in the way."""
        recorded = self._manifest().files
        present = [name for name in {*recorded, *wanted} if os.path.lexists(self.path / name)]
        found = {name: _digest(self.path / name) for name in present}
        if others := sorted(name for name in found if found[name] not in recorded.get(name, ())):
            why = "has been changed since Tickyard wrote it"
            if others[0] not in recorded:
                why = "is in the way, and Tickyard has no record of writing it"
            also = f" and {', '.join(others[1:])}" if others[1:] else ""
            raise TickyardError(
                f"{self.path / others[0]} {why}; move or delete it{also}, or give another --out"
            )
        return found

    def _manifest(self) -> _Manifest:
        try:
            return msgspec.json.decode((self.path / MANIFEST).read_bytes(), type=_Manifest)
        except (FileNotFoundError, msgspec.DecodeError):
            return _Manifest()

    def _record(self, manifest: _Manifest) -> None:
        (self.staging / MANIFEST).write_bytes(msgspec.json.encode(manifest, order="sorted"))
        (self.staging / MANIFEST).replace(self.path / MANIFEST)


@contextmanager
def results_folder(path: Path, names: Iterable[str]) -> Iterator[ResultsFolder]:
    """Claims the folder before the work begins. `names` are the files that a run may write."""
    with ExitStack() as stack:
        try:
            for each in reversed([path, *path.parents]):
                if not each.is_dir():
                    each.mkdir(exist_ok=True)
                    stack.callback(_remove_if_empty, each)
            stack.enter_context(_locked(path))
            folder = ResultsFolder(path, names)
            shutil.rmtree(folder.staging, ignore_errors=True)  # That of a run which was killed.
            folder.staging.mkdir()
        except OSError as error:
            raise TickyardError(f"cannot write to {path}: {error.strerror}") from None
        stack.callback(shutil.rmtree, folder.staging, ignore_errors=True)
        yield folder


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network disks have no locks.
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                busy = f"another run is writing to {path}; wait for it, or give another --out"
                raise TickyardError(busy) from None
        yield
    finally:
        os.close(descriptor)


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()


def _digest(path: Path) -> str:
    """Empty for anything but a plain file, which is all that we write."""
    if path.is_symlink() or not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
