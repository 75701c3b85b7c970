"""What the data folder knows of a store, by which a Redis that has lost entries is found out.

Beside a store's archive, one small file holds the number of its last commit. It is written after
Redis has answered and is never synced, so it may lag behind the store but is never ahead of it.
"""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from engine.store import archive
from engine.store.reader import Reader
from protocol.errors import Damaged, TickyardError

EMBEDDED = "embedded"
_NAME = "watermark"
_log = logging.getLogger("tickyard")


class Known(NamedTuple):
    filed: int  # The last entry in the archive.
    last: int  # The last entry that is known to have been stored.
    is_here: bool  # Whether it was kept in this Redis and this partition.


class Watermark:
    def __init__(self, folder: Path, reader: Reader, place: str = EMBEDDED) -> None:
        """`folder` has the archive of each store. `place` tells one Redis from another."""
        self.folder = folder
        self.reader = reader
        self._place = f"{reader.keys.prefix} {place}"
        self._descriptor: int | None = None
        self._failing = False

    def stores(self) -> dict[str, Known]:
        found = {}
        for folder in self.folder.glob("*/"):
            filed, marked, place = max(archive.files(folder).values(), default=0), 0, ""
            with suppress(OSError, ValueError):
                number, _, place = (folder / _NAME).read_text("utf-8").strip().partition(" ")
                marked = int(number)
            found[folder.name] = Known(filed, max(filed, marked), place == self._place)
        return found

    async def check(self) -> None:
        """Raises `Damaged` if Redis lacks something that it is known to have stored."""
        stores = self.stores()  # First, so that a commit in between cannot look like a loss.
        store, seq = await self.reader.reached()
        for name, known in stores.items():
            held = seq if name == store else 0
            if (name == store or known.is_here) and held < known.last:
                raise Damaged(_loss(held, known, self.folder / name))

    async def warn_of_hole(self) -> None:
        """Recovery needs no trimmed entry, and the operator may have deleted them on purpose."""
        folder, oldest = self.folder / (await self.reader.reached())[0], await self.reader.oldest()
        with suppress(TickyardError):
            if missing := archive.first_missing(folder, oldest):
                _log.warning(
                    f"{folder} lacks journal entry {missing:,}. Trading does not need it, but "
                    "audit and export do. Restore the file, or accept its loss: `tickyard repair`"
                )

    def note(self, store: str, seq: int) -> None:
        """A failure here stops nothing, since the commit itself has been stored."""
        try:
            if self._descriptor is None:
                (self.folder / store).mkdir(parents=True, exist_ok=True)
                flags, line = os.O_WRONLY | os.O_CREAT, f"{seq:016d} {self._place}\n".encode()
                with open(os.open(self.folder / store / _NAME, flags, 0o666), "wb") as file:
                    file.truncate(file.write(line))
                    self._descriptor = os.dup(file.fileno())
            os.pwrite(self._descriptor, b"%016d" % seq, 0)
            self._failing = False
        except OSError as error:
            if not self._failing:
                _log.warning("%s cannot keep count of the commits: %s", self.folder, error.strerror)
            self._failing = True

    def raise_to(self, store: str, seq: int) -> None:
        known = self.stores().get(store)
        if store and (known is None or known.last < seq):
            self.note(store, seq)

    def forget(self, store: str) -> None:
        (self.folder / store / _NAME).unlink(missing_ok=True)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def span(first: int, last: int) -> str:
    return f"entry {first:,}" if first == last else f"entries {first:,} to {last:,}"


def _loss(held: int, known: Known, folder: Path) -> str:
    words = f"Redis has lost journal {span(held + 1, known.last)}, which had been acknowledged"
    if known.filed > held:
        words += f"; {folder} still has those up to {known.filed:,}"
    return words if held else f"{words}. If it was emptied on purpose, delete {folder}"
