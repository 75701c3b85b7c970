"""Finds a recording's format, and the book file that goes with its messages."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lab.replay import databento, lobster
from lab.replay.databento_files import records, schema
from lab.replay.messages import BookRow, Message
from lab.replay.sources import Source, members
from protocol.errors import TickyardError

SUFFIXES = (".zip", ".csv", ".dbn", ".zst", ".gz", ".7z")
_OF_MESSAGES, _OF_BOOKS = "message|mbo", "orderbook|mbp[-_]?10?"
_DAY = re.compile(r"([^_]+)_(\d{4}-\d\d-\d\d)_")


@dataclass
class Recording:
    flow: Source
    book: Source | None  # It opens a LOBSTER book, and repairs it.
    verify: Source | None
    is_lobster: bool
    paired: bool  # Whether the book file was found, and so must be as long as the messages.
    instrument: str | None = None

    @property
    def nanos_per_tick(self) -> int:
        return lobster.NANOS_PER_TICK if self.is_lobster else databento.NANOS_PER_TICK

    def messages(self) -> Iterator[Message]:
        if self.is_lobster:
            return lobster.read_messages(self.flow)
        return databento.read_messages(self.flow, self.instrument)

    def books(self, source: Source) -> Iterator[BookRow]:
        return (
            lobster.read_books(source)
            if self.is_lobster
            else databento.read_books(source, self.instrument)
        )

    def ticker(self) -> str:
        if self.is_lobster:
            return self.flow.name.partition("_")[0] if "_" in self.flow.name else ""
        return self.instrument or next(records(self.flow)).names[0]


def find_recording(
    path: Path, book: Path | None = None, verify: Path | None = None, instrument: str | None = None
) -> Recording:
    """`path` is a message file, its book file, or a zip or a folder with both."""
    if inside := members(path):
        flow, around = _choose(path, inside, instrument), inside
    else:
        flow, around = Source(path), members(path.parent)
        if _holds_books(flow):
            found = _companion(flow, around, _OF_BOOKS, _OF_MESSAGES)
            if found is None:
                raise TickyardError(
                    f"{path} holds books; give the file of messages that goes with it"
                )
            flow, around = found, [flow]
    kind = schema(flow)
    if kind not in (None, "mbo"):
        raise TickyardError(f"{flow} is not Databento's mbo schema, which a replay needs")
    given = [None if each is None else Source(each) for each in (book, verify)]
    companion = given[0] or _companion(flow, around, _OF_MESSAGES, _OF_BOOKS)
    for source in filter(None, (companion, given[1])):
        days = [_DAY.match(each.name) for each in (flow, source)]
        if days[0] and days[1] and days[0].groups() != days[1].groups():
            raise TickyardError(
                f"{source}, line 1: by its name it belongs to another day or ticker, "
                f"{' '.join(days[1].groups())}, than the messages of {' '.join(days[0].groups())}"
            )
        if kind == "mbo" and schema(source) != "mbp":
            raise TickyardError(f"{source} is not Databento's mbp-1 or mbp-10 schema")
    is_lobster, paired = kind is None, book is None and verify is None
    return Recording(
        flow,
        companion if is_lobster else None,
        given[1] or companion,
        is_lobster,
        paired,
        instrument,
    )


def _choose(path: Path, inside: list[Source], instrument: str | None) -> Source:
    flows = [each for each in inside if re.search(_OF_MESSAGES, each.name, re.IGNORECASE)]
    if len(flows) > 1 and instrument:
        flows = [each for each in flows if each.name.startswith(f"{instrument}_")] or flows
    if not flows:
        raise TickyardError(f"{path} holds no file with `message` or `mbo` in its name")
    if len(flows) > 1:
        listed = ", ".join(each.name for each in flows[:5])
        raise TickyardError(
            f"{path} holds several recordings ({listed}); give one, or --instrument"
        )
    return flows[0]


def _holds_books(source: Source) -> bool:
    if (kind := schema(source)) is not None:
        return kind == "mbp"
    return len(next(lobster.rows(source))[2]) % 4 == 0 and "orderbook" in source.name.lower()


def _companion(source: Source, around: list[Source], own: str, other: str) -> Source | None:
    """The file whose name differs in that word alone, in any packing. The deepest is preferred."""

    def key(name: str, word: str) -> str:
        return re.sub(r"(\.(csv|dbn|zst|gz|txt))+$", "", re.sub(word, "*", name.lower()))

    wanted = key(source.name, own)
    found = [each for each in around if "*" in wanted and key(each.name, other) == wanted]
    return max(
        found, key=lambda each: (bool(re.search("mbp.?10", each.name)), each.name), default=None
    )
