"""The results of a sweep so far, with the files that they came from."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lab.inputs import Inputs
from protocol.errors import TickyardError

_TABLES = {
    "done": "(key BLOB PRIMARY KEY, result BLOB)",
    "inputs": "(path BLOB, fingerprint TEXT, is_remote INT, UNIQUE (path, fingerprint, is_remote))",
}


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._noted: set[tuple[str, str, bool]] = set()
        with self._explaining():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._store = sqlite3.connect(path, isolation_level=None)
            found = self._store.execute("SELECT sql FROM sqlite_master WHERE type = 'table'")
            ours = {(f"CREATE TABLE {name} {columns}",) for name, columns in _TABLES.items()}
            if not ours.issuperset(found):
                raise sqlite3.DatabaseError("it has tables that Tickyard did not make")
            self._store.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            for name, columns in _TABLES.items():
                self._store.execute(f"CREATE TABLE IF NOT EXISTS {name} {columns}")

    def results(self) -> dict[bytes, bytes]:
        with self._explaining():
            return dict(self._store.execute("SELECT key, result FROM done"))

    def inputs(self, is_remote: bool) -> list[tuple[str, str]]:
        """Those that were read on a cluster, or else on this machine."""
        query = "SELECT path, fingerprint FROM inputs WHERE is_remote = ?"
        with self._explaining():
            rows = self._store.execute(query, (is_remote,))
            return [(os.fsdecode(path), fingerprint) for path, fingerprint in rows]

    def add_inputs(self, inputs: Inputs, is_remote: bool) -> None:
        new = {(*each, is_remote) for each in inputs.items()} - self._noted
        self._noted |= new
        with self._explaining(), self._store:
            self._store.execute("BEGIN")
            rows = [(os.fsencode(path), *rest) for path, *rest in new]
            self._store.executemany("INSERT OR IGNORE INTO inputs VALUES (?, ?, ?)", rows)

    def add_result(self, key: bytes, result: bytes) -> None:
        with self._explaining():
            self._store.execute("INSERT OR REPLACE INTO done VALUES (?, ?)", (key, result))

    def clear(self) -> None:
        with self._explaining():
            self._store.executescript("DELETE FROM done; DELETE FROM inputs;")

    def close(self) -> None:
        self._store.close()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise TickyardError(f"cannot write to {error.filename}: {error.strerror}") from None
        except sqlite3.OperationalError as error:
            why = "is its disk full or read-only?"
            raise TickyardError(f"cannot write to {self._path}: {error}; {why}") from None
        except sqlite3.Error as error:
            cure = "move or delete it to start afresh"
            raise TickyardError(f"{self._path}: {error}; {cure}") from None
