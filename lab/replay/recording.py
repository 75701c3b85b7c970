"""Knows a recording's format, and the book file that goes with its messages, by their contents."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import reduce
from itertools import islice
from pathlib import Path

from lab.files.sources import Source, files_in, members
from lab.replay import databento, lobster
from lab.replay.alignment import align, begin_alike, share_that_fits
from lab.replay.databento_files import DAY_NS, Record, records, schema
from lab.replay.lobster_files import glance
from lab.replay.messages import BookRow, Message
from protocol.errors import TickyardError

SUFFIXES = (".zip", ".csv", ".dbn", ".zst", ".gz", ".7z")
FORMATS = (
    "Tickyard reads LOBSTER's message and orderbook files, and Databento's mbo, mbp-1 and mbp-10 "
    "as CSV or DBN: plain, compressed with gzip or Zstandard, or in a zip or a folder"
)
_BOOKS_OF = {"messages": "books", "mbo": "mbp"}
_FLOW_OF = {books: flow for flow, books in _BOOKS_OF.items()}
_SAMPLE = 200  # Records.
_log = logging.getLogger("tickyard")


@dataclass
class Recording:
    flow: Source
    book: Source | None  # It opens a LOBSTER book, and repairs it.
    verify: Source | None
    is_lobster: bool
    paired: bool  # Whether the book file was found, and not named by the user.
    instrument: str | None = None
    notices: list[str] = field(default_factory=list)

    @property
    def nanos_per_tick(self) -> int:
        return lobster.NANOS_PER_TICK if self.is_lobster else databento.NANOS_PER_TICK

    def messages(self) -> Iterator[Message]:
        if self.is_lobster:
            return lobster.read_messages(self.flow)
        return databento.read_messages(self.flow, self.instrument, self.notice)

    def books(self, source: Source) -> Iterator[BookRow]:
        if self.is_lobster:
            return lobster.read_books(source)
        return databento.read_books(source, self.instrument)

    def ticker(self) -> str:
        """LOBSTER has it in the file's name alone."""
        if self.is_lobster:
            return self.flow.name.partition("_")[0] if "_" in self.flow.name else ""
        return self.instrument or next(databento.of_one_instrument(self.flow, None)).names[0]

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)
            _log.warning("warning: %s", text)

    def nameless_notices(self) -> list[str]:
        """For the cache, since the same contents may come back under other names."""
        return [reduce(lambda t, pair: t.replace(*pair), self._names(), n) for n in self.notices]

    def repeat(self, nameless: str) -> None:
        self.notice(reduce(lambda text, pair: text.replace(*pair[::-1]), self._names(), nameless))

    def _names(self) -> list[tuple[str, str]]:
        book = [(f"{self.book} ", "\0")] if self.book else []
        return [
            *book,
            (f"{self.flow}, ", "\1"),
            (f" {self.flow.name}:", "\2"),
            (f" {self.flow.name},", "\3"),
        ]


def is_recording(path: Path) -> bool:
    if path.is_dir() or path.suffix.lower() in SUFFIXES:
        return True
    return path.suffix != ".toml" and _surely_holds(Source(path)) is not None


def holds_orders(path: Path) -> bool:
    with suppress(TickyardError):
        return any(_surely_holds(each) in _BOOKS_OF for each in members(path) or [Source(path)])
    return False


def find_recording(
    path: Path,
    book: Path | None = None,
    verify: Path | None = None,
    instrument: str | None = None,
    *,
    checks: bool = True,
) -> Recording:
    """`path` is a file of messages, its book file, or a zip or a folder with both.

    Without `checks`, books that serve only for comparison are left alone.
    """
    companion = None if book is None else Source(book)
    if path.is_dir() or (inside := members(path)):
        around = files_in(path) if path.is_dir() else inside
        flow = _choose(path, around, instrument)
    else:
        flow, around = Source(path), files_in(path.parent)
    if (kind := _holds(flow)) in _FLOW_OF:
        if _surely_holds(flow) is None:  # Many a table is as wide as some book.
            raise _unknown(flow)
        books, kind = flow, _FLOW_OF[kind]
        if (found := _partner(books, kind, around, instrument)) is None:
            raise TickyardError(f"{path} holds books; give the file of messages that goes with it")
        flow, companion = found, companion or books
    if kind == "mbo" and not checks:
        return Recording(flow, None, None, False, True, instrument)
    companion = companion or _partner(flow, _BOOKS_OF[kind], around, instrument)
    checked = companion if verify is None else Source(verify)
    for source in filter(None, (companion, checked)):
        if _holds(source) != _BOOKS_OF[kind]:
            wanted = "Databento's mbp-1 or mbp-10 schema" if kind == "mbo" else "a LOBSTER book"
            raise TickyardError(f"{source} is not {wanted}")
    is_lobster, paired = kind == "messages", book is None and verify is None
    opening = companion if is_lobster else None
    return Recording(flow, opening, checked if checks else None, is_lobster, paired, instrument)


def _holds(source: Source) -> str:
    """LOBSTER's messages or books, or Databento's mbo or mbp."""
    try:
        source.head  # noqa: B018
    except TickyardError as error:
        raise TickyardError(f"{error}. {FORMATS}") from None
    if (kind := schema(source)) is not None and kind not in ("mbo", "mbp"):
        which = f"the schema {kind}" if kind else "another schema"
        raise TickyardError(f"{source} has {which}, and a replay needs Databento's mbo")
    if (kind := kind or glance(source).holds) is None:
        raise _unknown(source)
    return kind


def _unknown(source: Source) -> TickyardError:
    return TickyardError(f"{source} is in neither LOBSTER's format nor Databento's. {FORMATS}")


def _surely_holds(source: Source) -> str | None:
    with suppress(TickyardError):
        if (kind := schema(source)) is not None:
            return kind
        if (layout := glance(source)).is_sure:
            return layout.holds
    return None


def _choose(path: Path, inside: list[Source], instrument: str | None) -> Source:
    flows = [each for each in inside if _surely_holds(each) in _BOOKS_OF]
    if len(flows) > 1 and instrument:
        flows = [each for each in flows if _is_of(each, instrument)] or flows
    if len(flows) > 1:
        listed = ", ".join(each.name for each in flows[:5])
        raise TickyardError(
            f"{path} holds several recordings ({listed}); give one, or --instrument"
        )
    if flows:
        return flows[0]
    # A file that looks meant for it is read all the same, so that its fault is named.
    named = [each for each in inside if re.search(r"[._-](message|mbo)[._-]", each.name)]
    if not named and len(inside) != 1:
        raise TickyardError(f"{path} holds no file of orders. {FORMATS}")
    return (named or inside)[0]


def _is_of(flow: Source, instrument: str) -> bool:
    if _surely_holds(flow) == "mbo":
        return any(instrument in record.names for record in _sample(flow))
    return flow.name.startswith(f"{instrument}_")


def _partner(
    source: Source, kind: str, around: list[Source], instrument: str | None
) -> Source | None:
    """The file of that kind which fits best. Among equals, the one with the likest name."""
    others = [other for other in around if _surely_holds(other) == kind]
    fits = {other: fit for other in others if (fit := _fit(source, other, kind, instrument))}

    def rank(other: Source) -> tuple[object, ...]:
        share = 1.0
        if kind in ("books", "messages") and len(fits) > 1:
            share = share_that_fits(*((source, other) if kind == "books" else (other, source)))
        likeness = SequenceMatcher(None, source.name, other.name).ratio()
        return round(share, 2), _is_twin(source, other), fits[other], likeness

    if fits or kind != "books":
        return max(fits, key=rank, default=None)
    # The file of LOBSTER's own name is damaged or covers another span, and the walk says which.
    if twin := next((other for other in around if _is_twin(source, other)), None):
        return twin
    is_pair = len(others) == 1 == sum(_surely_holds(other) == "messages" for other in around)
    return others[0] if is_pair and any(align(source, others[0])) else None


def _is_twin(source: Source, other: Source) -> bool:
    is_book = ["orderbook" in each.name.lower() for each in (source, other)]
    return is_book[0] != is_book[1] and _stem(other.name) == _stem(source.name)


def _stem(name: str) -> str:
    return re.sub(r"(\.(csv|zst|gz|txt))+$", "", name.lower().replace("orderbook", "message"))


def _fit(source: Source, other: Source, kind: str, instrument: str | None) -> tuple[int, ...]:
    """The larger the better, and empty if the two do not belong together."""
    if kind == "messages":
        return (0,) if begin_alike(other, source) else ()
    if kind == "books":
        return (glance(other).width,) if begin_alike(source, other) else ()
    ours, theirs = _sample(source), _sample(other)
    shared = _instruments(ours) & _instruments(theirs)
    if not shared and not any(instrument in record.names for record in theirs):
        return ()
    days = abs(ours[0].received_ns // DAY_NS - theirs[0].received_ns // DAY_NS) if ours else 0
    return -days, theirs[0].book[2] if theirs[0].book else 0


def _instruments(sample: list[Record]) -> set[str]:
    return {name for record in sample for name in record.names if name}


def _sample(source: Source) -> list[Record]:
    sample: list[Record] = []
    with suppress(TickyardError):
        for record in islice(records(source), _SAMPLE):
            sample.append(record)
    return sample
