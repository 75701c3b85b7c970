"""The results of a room's rounds as a CSV, and its file in the data folder."""

import asyncio
import csv
import io
import logging
from collections.abc import Mapping
from itertools import chain, count
from pathlib import Path

from engine.port import Batch
from lab.debrief.story import moment
from lab.tables import no_formula
from protocol.journal.events import RoundEnded
from protocol.journal.room import RoomState
from protocol.terms import short_name

FILE = "results.csv"
_COLUMNS = "round,round_name,mode,started,ended,rank,name,account,is_bot,profit"
_log = logging.getLogger("tickyard")


def results_csv(room: RoomState, kinds: Mapping[str, str]) -> bytes:
    """Only players have a rank. The byte order mark makes a spreadsheet read their names right."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(_COLUMNS.split(","))
    for started, ended in zip(room.started, room.ended, strict=False):
        mode = short_name(started.mode)
        about = (started.number, started.name, mode, moment(started.ts_us), moment(ended.ts_us))
        ranks: dict[object, int] = {}
        rows = sorted(ended.profits.items(), key=lambda each: (each[0] in kinds, -each[1]))
        for place, (account, profit) in enumerate(rows, 1):
            rank = None if account in kinds else ranks.setdefault(profit, place)
            name = room.names.get(account) or kinds.get(account, account)
            row = (*about, rank, name, account, account in kinds, f"{profit:f}")
            writer.writerow(map(no_formula, row))
    return text.getvalue().encode("utf-8-sig")


class ResultsFile:
    """Writes the file anew after each round, and at a start, in case a crash came first."""

    def __init__(self, folder: Path, room: RoomState, kinds: Mapping[str, str]) -> None:
        self._path = folder / FILE
        self._room = room
        self._kinds = kinds
        self._writing: asyncio.Task[None] | None = None

    def start(self, state: object, history: object) -> None:
        if self._room.ended:
            self._save(len(self._room.ended))

    def on_batch(self, batch: Batch) -> None:
        for event in batch.events:
            if type(event) is RoundEnded:
                self._save(event.number)

    def on_notice(self, notice: object) -> None:
        """No notice changes a result."""

    def _save(self, rounds: int) -> None:
        stored = self._room.copy()
        del stored.ended[rounds:]
        self._writing = asyncio.create_task(self._write_after(self._writing, stored))

    async def _write_after(self, earlier: asyncio.Task[None] | None, room: RoomState) -> None:
        if earlier is not None:
            await earlier
        await asyncio.to_thread(self._write, room)

    def _write(self, room: RoomState) -> None:
        """Rounds are only ever added, so a file that does not begin as the new one is not ours."""
        content = results_csv(room, self._kinds)
        others = (self._path.with_stem(f"{self._path.stem}-{number}") for number in count(2))
        try:
            for path in chain([self._path], others):
                if not path.exists() or (path.is_file() and content.startswith(path.read_bytes())):
                    (partial := path.with_name(f".{path.name}.partial")).write_bytes(content)
                    partial.replace(path)
                    return
        except OSError as error:
            _log.warning("cannot write %s: %s", self._path, error.strerror)
