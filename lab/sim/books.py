"""Books that many bots share, so that an update costs the same for a thousand as for one.

Bots whose feed links have the same constant delay know the same book at every instant. Unless one
wants to be called for each update, it needs no copy of its own.
"""

from collections.abc import Callable
from typing import Any

from clients.book import LocalBook
from feed.topics import Publication, Subscriber
from lab.sim.timeline import Soon, Timeline
from protocol.api import marketdata as md


class SharedBook:
    def __init__(self, symbol: str, venue: str, delay_us: int, timeline: Timeline) -> None:
        self.book = LocalBook(symbol, venue)
        self.listeners: list[Callable[[object], None]] = []
        self._delay_us = delay_us
        self._timeline = timeline
        self._apply: Callable[[Any], None] = self._take

    def send(self, publication: Publication, venue: str) -> None:
        timeline, message = self._timeline, publication.message
        # An update may be handed over late, if no bot could have looked meanwhile.
        sent_us: int = message.ts_us if type(message) is md.Update else timeline.now
        if sent_us + self._delay_us > timeline.now:
            timeline.call_at(sent_us + self._delay_us, Soon(timeline, self._apply, message))
        else:
            timeline.soon(self._apply, message)

    def _take(self, message: md.Snapshot | md.Update) -> None:
        self.book.apply(message, check=False)
        for listener in self.listeners:
            listener(message)


class SharedBooks:
    def __init__(
        self, timeline: Timeline, subscribe: Callable[[Subscriber, md.Subscribe], object]
    ) -> None:
        self._timeline = timeline
        self._subscribe = subscribe
        self._books: dict[tuple[str, str, int], SharedBook] = {}
        self.longest_delay_us = 0

    def count_unheard(self) -> int:
        """How many have no bot that is called for each update."""
        count = 0
        for book in self._books.values():
            count += not book.listeners
        return count

    def find(self, symbol: str, venue: str, delay_us: int) -> SharedBook:
        """Only for a bot that is there from the start."""
        key = (symbol, venue, delay_us)
        if key not in self._books:
            self._books[key] = SharedBook(symbol, venue, delay_us, self._timeline)
            self.longest_delay_us = max(self.longest_delay_us, delay_us)
            self._subscribe(self._books[key], md.Subscribe("book", symbol, venue))
        return self._books[key]
