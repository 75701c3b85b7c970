"""The times when a fault left a program without its news, until the program mended that."""

from dataclasses import dataclass, field
from typing import Literal

from protocol.live.trace import REPORTS, USER_STREAM, Asked, Streamed

OWN, MARKET_DATA = "reports", "market data"
# Binance's depth events gather a second's changes, so a slightly older snapshot may hold them all.
_GATHERED_US = 1_500_000


@dataclass(eq=False)
class Lapse:
    """`subject` is `OWN` or `MARKET_DATA`, or for a gap the book's symbol."""

    kind: Literal["closed", "silent", "gap", "missed_fills"]
    subject: str
    fault: str
    began_us: int
    stream: str = ""
    mended_us: int | None = None
    withheld: int = 0
    pinged: bool = False
    last_fill_us: int = 0
    back_us: int = 0  # When the exchange was back, after a restart.

    @property
    def since_us(self) -> int:
        """From when the program could mend it."""
        return max(self.began_us, self.back_us)


@dataclass
class _Connection:
    topics: dict[str, str] = field(default_factory=dict)  # Each with its book, or "".
    is_silent: bool = False

    def subjects(self) -> set[str]:
        return set(map(_subject, self.topics))


def _subject(topic: str) -> str:
    return OWN if topic in (REPORTS, USER_STREAM) else MARKET_DATA


def _plain(symbol: str) -> str:
    """The protocols spell a symbol in their own ways."""
    return "".join(filter(str.isalnum, symbol.upper()))


class Lapses:
    def __init__(self) -> None:
        self.all: list[Lapse] = []
        self.unmended: list[Lapse] = []
        self._connections: dict[str, _Connection] = {}
        self._snapshots_us: dict[str, int] = {}
        self._broken_books: dict[str, tuple[str, int]] = {}  # The fault that cut each, and when.
        self._looked_us = 0

    def streams(self) -> int:
        return sum(bool(each.topics) for each in self._connections.values())

    def follows_a_book(self) -> bool:
        return any(any(each.topics.values()) for each in self._connections.values())

    def on_call(self, asked: Asked) -> None:
        if asked.fault not in ("", "latency"):
            return
        if asked.call.does == "book":
            self._snapshots_us[symbol := _plain(asked.call.symbol)] = asked.ts_us
            self._mend(asked.ts_us, ("gap",), symbol)
        elif asked.call.does in ("open_orders", "account", "history"):
            self._looked_us = asked.ts_us
            self._mend(asked.ts_us, ("missed_fills",), OWN)

    def on_later_fill(self, ts_us: int) -> None:
        for lapse in self.unmended:
            if lapse.subject == OWN:
                lapse.last_fill_us = ts_us

    def on_stream(self, seen: Streamed) -> None:
        if seen.change == "joined":
            self._join(seen, self._connections.setdefault(seen.stream, _Connection()))
        elif (connection := self._connections.get(seen.stream)) is None:
            return
        elif seen.change == "left":
            self._mend(seen.ts_us, ("gap",), _plain(connection.topics.pop(seen.topic, "")))
        elif seen.change == "gap":
            self._gap(seen, "feed_gap", seen.lost_us - _GATHERED_US * ("@" in seen.topic))
        elif seen.change == "muted":
            connection.is_silent = True
            for subject in sorted(connection.subjects()):
                self._begin(Lapse("silent", subject, "silence", seen.ts_us, seen.stream))
        else:
            self._end(seen)

    def kill(self, ts_us: int) -> list[Lapse]:
        """An exchange that is killed tells nothing. Returns the lapses that this begins."""
        before = len(self.all)
        for name in list(self._connections):
            self._end(Streamed(ts_us, name, "cut", fault="restart"))
        return self.all[before:]

    def _join(self, seen: Streamed, connection: _Connection) -> None:
        connection.topics[seen.topic] = seen.book
        if connection.is_silent:
            return
        mended = self._mend(seen.ts_us, ("closed", "silent"), _subject(seen.topic))
        # The native protocol begins each stream with the state that it goes on from.
        if seen.topic == USER_STREAM and (
            missed := [each for each in mended if each.last_fill_us > self._looked_us]
        ):
            self._begin(Lapse("missed_fills", OWN, missed[0].fault, seen.ts_us))
        if (broken := self._broken_books.pop(_plain(seen.book), None)) and "@" in seen.topic:
            self._gap(seen, *broken)

    def _gap(self, seen: Streamed, fault: str, good_from_us: int) -> None:
        """A program that has never taken a snapshot keeps no book."""
        symbol = _plain(seen.book)
        if self._snapshots_us.get(symbol, good_from_us) < good_from_us:
            self._begin(Lapse("gap", symbol, fault, seen.ts_us))

    def _end(self, seen: Streamed) -> None:
        connection = self._connections.pop(seen.stream)
        fault = seen.fault or "silence" * connection.is_silent
        for lapse in self.unmended:
            if lapse.stream == seen.stream:
                lapse.withheld, lapse.pinged = seen.withheld, seen.pinged
        for book in map(_plain, filter(None, connection.topics.values())):
            self._mend(seen.ts_us, ("gap",), book)
            if fault:
                self._broken_books[book] = (fault, seen.ts_us)
        others = [each for each in self._connections.values() if not each.is_silent]
        for subject in sorted(connection.subjects()) if fault else ():
            if not any(subject in each.subjects() for each in others):
                self._begin(Lapse("closed", subject, fault, seen.ts_us))

    def _begin(self, lapse: Lapse) -> None:
        if not any((e.kind, e.subject) == (lapse.kind, lapse.subject) for e in self.unmended):
            self.all.append(lapse)
            self.unmended.append(lapse)

    def _mend(self, ts_us: int, kinds: tuple[str, ...], subject: str) -> list[Lapse]:
        mended = [each for each in self.unmended if each.kind in kinds and each.subject == subject]
        for lapse in mended:
            lapse.mended_us = ts_us
            self.unmended.remove(lapse)
        return mended
