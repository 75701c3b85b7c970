"""Books that are worked out when a bot looks, and once for all the bots that look.

A bot that is not called for each update needs no copy of its own, and no update need travel to it.
Bots whose feed links have the same longest delay share the book as it stood that long ago, and a
list of the updates since. A look finds how many of those would have reached the bot.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Final, final

from feed.topics import Publication, Subscriber
from lab.sim.timeline import Timeline
from lab.sim.wire import Errand, Wire
from protocol.api import marketdata as md
from protocol.api.depth import Ladder

# With more bots than this, those whose links have jitter share books too. No delay is drawn for an
# update that is bound to have arrived, so each such link's draws differ from those of an own copy.
CROWD: Final = 50
_MOST_CHANGES: Final = 1_000  # Beyond so many, those that all have had are applied with no look.


@final
class _Change:
    def __init__(self, update: md.Update, sent_us: int, ticket: int) -> None:
        self.update = update
        self.sent_us = sent_us
        self.ticket = ticket
        self.undo: md.Update | None = None


@final
class SharedBook:
    """Changes are numbered from 0, and `changes` holds those from number `first` on."""

    def __init__(self, books: "SharedBooks", venue: str, longest_us: int) -> None:
        self.bids: Ladder[Decimal] = Ladder(True)
        self.asks: Ladder[Decimal] = Ladder(False)
        self.seq = 0
        self.ts_us = 0
        self.venue = venue
        self.changes: list[_Change] = []
        self.first = 0
        self.listeners: list[Viewer] = []
        self._applied = 0
        self._books = books
        self._longest_us = longest_us

    def send(self, publication: Publication, venue: str) -> None:
        message, books = publication.message, self._books
        if type(message) is not md.Update:
            self._apply(message)
            return
        timeline = books.timeline
        if books.late_ticket:
            self.changes.append(_Change(message, books.late_us, books.late_ticket))
        else:
            self.changes.append(_Change(message, timeline.now, timeline.ticket()))
        for viewer in self.listeners:
            viewer.draw()
        if len(self.changes) % _MOST_CHANGES == 0:
            self._settle()

    def catch_up(self) -> None:
        self._books.catch_up()
        if self.changes:
            self._settle()

    def move_to(self, count: int) -> None:
        """Makes it the book after so many changes."""
        while self._applied < count:
            change = self.changes[self._applied - self.first]
            if change.undo is None:
                change.undo = self._undoing(change.update)
            self._apply(change.update)
            self._applied += 1
        while self._applied > count:
            self._applied -= 1
            undo = self.changes[self._applied - self.first].undo
            assert undo is not None
            self._apply(undo)

    def _settle(self) -> None:
        """Applies for good the changes that have had the time to cross the slowest link."""
        count, timeline = 0, self._books.timeline
        for change in self.changes:
            due_us = change.sent_us + self._longest_us
            if not timeline.has_come(change.sent_us, due_us, change.ticket):
                break
            count += 1
            if self._applied < self.first + count:
                self._apply(change.update)
                self._applied += 1
        if count:
            del self.changes[:count]
            self.first += count

    def _apply(self, message: md.Snapshot | md.Update) -> None:
        self.bids.set_all(message.bids)
        self.asks.set_all(message.asks)
        self.seq, self.ts_us = message.seq, message.ts_us

    def _undoing(self, update: md.Update) -> md.Update:
        bids = [(price, self.bids.qty.get(price, 0)) for price, _ in update.bids]
        asks = [(price, self.asks.qty.get(price, 0)) for price, _ in update.asks]
        return md.Update("", "", self.ts_us, self.seq, bids, asks, 0)


@final
class Viewer:
    """One bot's place among a shared book's changes."""

    def __init__(self, shared: SharedBook, wire: Wire, timeline: Timeline) -> None:
        self.is_steady = wire.constant_us is not None
        self._shared = shared
        self._wire = wire
        self._timeline = timeline
        self._tell: Callable[[object], None] | None = None
        self._seen = 0
        self._dues: list[int] = []  # When each of the changes from number `_seen` on arrives.

    def look(self) -> SharedBook:
        """It is what this bot knows only until another looks."""
        shared = self._shared
        if self.is_steady:
            shared.catch_up()
            shared.move_to(shared.first)
            return shared
        self.catch_up()
        count = 0
        for due_us in self._dues:
            change = shared.changes[self._seen + count - shared.first]
            if not self._timeline.has_come(change.sent_us, due_us, change.ticket):
                break
            count += 1
        if count:
            del self._dues[:count]
            self._seen += count
        shared.move_to(self._seen)
        return shared

    def catch_up(self) -> None:
        """Due before any other message on the link, which may have to wait behind an update."""
        self._shared.catch_up()
        self.draw()

    def draw(self) -> None:
        """Gives a delay to each new change that may be on its way. Older ones have arrived."""
        shared, link = self._shared, self._wire.link
        if self._seen < shared.first:
            del self._dues[: shared.first - self._seen]
            self._seen = shared.first
        for at in range(self._seen + len(self._dues) - shared.first, len(shared.changes)):
            change = shared.changes[at]
            if link is None or self.is_steady:
                due_us = change.sent_us + (self._wire.constant_us or 0)
            else:
                due_us = link.due_us(change.sent_us, 0, shared.venue)
            self._dues.append(due_us)
            self._announce(change, due_us)

    def listen(self, tell: Callable[[object], None]) -> None:
        """From now on it is told of each update as that arrives."""
        self.look()
        self.draw()
        self._tell, shared = tell, self._shared
        for at, due_us in enumerate(self._dues, self._seen - shared.first):
            self._announce(shared.changes[at], due_us)
        shared.listeners.append(self)

    def _announce(self, change: _Change, due_us: int) -> None:
        if self._tell is not None:
            errand = Errand(partial(self._tell, change.update))
            if due_us == change.sent_us:
                self._timeline.follow(errand)
            else:
                self._timeline.book(errand, due_us, change.ticket)


@final
class SharedBooks:
    def __init__(
        self,
        timeline: Timeline,
        subscribe: Callable[[Subscriber, md.Subscribe], object],
        catch_up: Callable[[], None],
    ) -> None:
        """`catch_up` gives the feed what it has not been given yet."""
        self.timeline = timeline
        self.catch_up = catch_up
        self.longest_delay_us = 0
        # While the feed is given an earlier command: when that was, and the ticket that it took.
        self.late_us = 0
        self.late_ticket = 0
        self._subscribe = subscribe
        self._books: dict[tuple[str, str, int], SharedBook] = {}

    def count_unheard(self) -> int:
        """How many have no bot that is called for each update."""
        count = 0
        for book in self._books.values():
            count += not book.listeners
        return count

    def viewer(self, symbol: str, venue: str, wire: Wire, longest_us: int) -> Viewer:
        """Only for a bot that is there from the start."""
        key = (symbol, venue, longest_us)
        if key not in self._books:
            self._books[key] = SharedBook(self, venue, longest_us)
            self.longest_delay_us = max(self.longest_delay_us, longest_us)
            self._subscribe(self._books[key], md.Subscribe("book", symbol, venue))
        return Viewer(self._books[key], wire, self.timeline)
