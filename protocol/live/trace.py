"""What the exchange sees of one account's program, as lines of JSON for a chaos run to judge."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec
from msgspec import Struct

from protocol.api.trading import Report

TRACE_FILE = "trace.jsonl"
MAX_TRACE_BYTES = 200 << 20
REPORTS, USER_STREAM = "reports", "user stream"  # An account's own topic, natively and otherwise.
Purpose: TypeAlias = Literal[
    "order", "amend", "cancel", "open_orders", "account", "history", "book", "other"
]


class Call(Struct, omit_defaults=True):
    """A request, in words that every protocol shares."""

    does: Purpose
    id: str = ""  # Of the order that it names, as the client gave it.
    serial: int = 0  # Or else the `seq` of the report that accepted that order.
    symbol: str = ""  # Of a book.


class Asked(Struct, tag=True, omit_defaults=True):
    ts_us: int
    call: Call
    fault: str = ""  # That it met.
    retry_s: int = 0


class Streamed(Struct, tag=True, omit_defaults=True):
    """A change in one WebSocket. A `gap` is told when the update after the missing one is sent."""

    ts_us: int
    stream: str
    change: Literal["joined", "left", "muted", "gap", "cut", "closed"]
    topic: str = ""
    book: str = ""  # The symbol, if the topic has changes that need a snapshot to start from.
    fault: str = ""
    lost_us: int = 0  # When the update went missing.
    withheld: int = 0  # How many messages a silence kept from it,
    pinged: bool = False  # and whether it sent a WebSocket ping in vain.


class Told(Struct, tag=True):
    """After a restart, some are told again."""

    report: Report


Seen: TypeAlias = Asked | Streamed | Told


class Trace:
    """Each line is written at once, so that a `kill -9` loses none."""

    def __init__(self, account: str, folder: Path) -> None:
        self.account = account
        self._file = (folder / TRACE_FILE).open("ab", buffering=0)
        self._size = self._file.tell()

    def add(self, seen: Seen) -> None:
        if self._size < MAX_TRACE_BYTES and not self._file.closed:
            self._size += self._file.write(msgspec.json.encode(seen) + b"\n")

    def close(self) -> None:
        self._file.close()


class TraceReader:
    def __init__(self, folder: Path) -> None:
        self.size = 0  # Of what has been read.
        self._path = folder / TRACE_FILE
        self._decode = msgspec.json.Decoder(Seen).decode

    def news(self) -> Iterator[Seen]:
        with self._path.open("rb") as file:
            file.seek(self.size)
            for line in file:
                if not line.endswith(b"\n"):
                    return
                self.size += len(line)
                yield self._decode(line)
