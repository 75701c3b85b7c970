"""The exchange in simulated time: the engine, with the gateway's reports and the feed."""

from collections.abc import Callable
from functools import cache
from typing import Final

from engine.core import recovery
from engine.core.engine import Engine
from engine.modes import find_mechanism
from engine.port import Batch
from engine.statements import open_orders, statement
from feed.service import NEWS_CHANNELS, Feed
from feed.topics import Publication, Subscriber, Topic
from feed.values import PublicValue
from gateway.reports import Reporter, addressed
from lab.sim.books import CROWD, SharedBooks, Viewer
from lab.sim.record import Record
from lab.sim.timeline import Timeline
from protocol.api import trading
from protocol.api.marketdata import Published, Subscribe
from protocol.journal import events
from protocol.journal.commands import Command, Tick
from protocol.journal.notices import Notice
from protocol.network.keyring import Keyring
from protocol.network.links import Network
from protocol.scenario import Scenario

_MOST_UNFED: Final = 200_000
_MOST_FED_APART: Final = 10_000
_QUIET: Final = {events.Accepted, events.Amended, events.Cancelled, events.AllCancelled}


class Venue:
    def __init__(
        self, scenario: Scenario, seed: int, timeline: Timeline, quotes: bool, keep_events: bool
    ) -> None:
        latency = {account.name: account.latency for account in scenario.every_account()}
        self.network = Network(seed, latency, scenario.latency, 0, gauged=False)
        self.engine = Engine(cache(find_mechanism))
        self.reporter = Reporter()
        self.record = Record(scenario, seed, self.engine, keep_events)
        self.inboxes: dict[str, Callable[[trading.Report], None]] = {}
        self.books = SharedBooks(timeline, self._subscribe, self.catch_up)
        self.after_command: list[Callable[[], None]] = []
        self.is_crowded = len(self.record.kinds) > CROWD
        self.has_news = True  # Until the bots are stopped, after which the value stands still.
        self._timeline = timeline
        self._quotes = quotes
        self.feed = Feed(scenario, Keyring("", {}), self.network, timeline, checksums=False)
        self._tell_feed = self.feed.on_notice
        for command in scenario.opening_commands(seed):
            self.engine.apply(command, 0)
        opening = self.engine.take_events()
        self.record.add(opening)
        for event in opening:
            if isinstance(event, events.MarketSet):
                self.reporter.list_market(event)
        state = recovery.snapshot(self.engine)
        self.feed.start(state, [])
        self._is_followed = False  # Whether any bot has asked for a market's data.
        self._is_heard = False  # Whether any is sent some of it.
        self._unfed: list[events.Event] = []
        self._marks: list[int] = []  # For each command among those: its end, time and ticket.
        self._has_sip_link = scenario.latency.sip is not None
        self._values = [
            PublicValue(value, scenario.symbols_of(value), seed, timeline, self._broadcast)
            for value in scenario.values
        ]
        for value in self._values:
            value.start(state, [])

    def match(self, command: Command) -> None:
        if self.record.orders is not None:
            self.record.orders.arrive(command, self._timeline.now)
        self.engine.apply(command, self._timeline.now)
        happened = self._take_events()
        if happened:
            self._report(happened)
            self._feed_or_keep(happened)
            for action in self.after_command:
                action()

    def end_recorded(self) -> None:
        """Recorded flow has applied the commands of one instant, and they are told as one."""
        happened = self._take_events()
        if happened:
            if not _is_quiet(happened):
                self._report(happened)
            self._feed_or_keep(happened)

    def catch_up(self) -> None:
        """Gives the feed the commands that nobody had to hear of at once.

        Recorded orders mostly come and go between two looks at the book. Those, and any other long
        backlog, go as one, as far as they are old enough to have reached every bot.
        """
        if not self._unfed:
            return
        unfed, marks, books = self._unfed, self._marks, self.books
        self._unfed, self._marks = [], []
        at = 0
        if self.after_command or len(unfed) > _MOST_FED_APART:
            at, arrived_us = len(marks) - 3, self._timeline.now - books.longest_delay_us
            while at and marks[at + 1] >= arrived_us:
                at -= 3
        fed = 0
        while at < len(marks):
            end, books.late_us, books.late_ticket = marks[at], marks[at + 1], marks[at + 2]
            self.feed.on_batch(Batch(unfed[fed:end], [end - fed]))
            fed, at = end, at + 3
        books.late_ticket = 0

    def publish_soon(self, message: Published) -> None:
        """In its turn behind the orders of this instant."""
        self._timeline.soon(self._tell_feed, message)

    def tick(self) -> None:
        self.match(Tick())

    def subscribe(self, subscriber: Subscriber, request: Subscribe) -> Topic:
        self._is_heard = self._is_heard or request.channel not in NEWS_CHANNELS
        return self._subscribe(subscriber, request)

    def send_snapshot(self, subscriber: Subscriber, request: Subscribe) -> None:
        """All that a bot needs of a book that it shares, to start."""
        self.catch_up()
        for message in self.feed.opening(request):
            subscriber.send(Publication(message), self.feed.topic(request).venue)

    def listen(self, viewer: Viewer, tell: Callable[[object], None]) -> None:
        self._is_heard = True
        viewer.listen(tell)

    def welcome(self, name: str) -> trading.Welcome:
        account = self.engine.context.accounts[name]
        held = statement(account, self.engine.context.currency), open_orders(self.engine, account)
        return trading.Welcome(
            account.seq, self._timeline.now, False, *held, self.reporter.markets()
        )

    def _broadcast(self, notice: Notice) -> None:
        if not self.has_news:
            return
        self.record.hear(notice)
        self.feed.on_notice(notice)
        for value in self._values:
            value.on_notice(notice)

    def _take_events(self) -> list[events.Event]:
        happened = self.engine.take_events()
        if happened:
            self.record.add(happened)
            if self.record.orders is not None:
                self.record.orders.add(happened)
            if self._quotes:
                self.record.best_prices.look(happened)
        return happened

    def _subscribe(self, subscriber: Subscriber, request: Subscribe) -> Topic:
        if request.channel not in NEWS_CHANNELS:
            self.catch_up()
            self._is_followed = True
        return self.feed.subscribe(subscriber, request)

    def _report(self, happened: list[events.Event]) -> None:
        for account, seq, event in addressed(happened):
            if (inbox := self.inboxes.get(account)) is not None:
                inbox(self.reporter.report(account, seq, event))

    def _feed_or_keep(self, happened: list[events.Event]) -> None:
        if self._must_feed(happened):
            self.catch_up()
            self.feed.on_batch(Batch(happened, [len(happened)]))
            return
        self._unfed.extend(happened)
        if not self._is_followed:
            self._marks.clear()
        self._marks.append(len(self._unfed))
        self._marks.append(self._timeline.now)
        self._marks.append(self._timeline.ticket())
        if len(self._unfed) > _MOST_UNFED and (self._is_followed or not self.record.keeps_events):
            self.catch_up()

    def _must_feed(self, happened: list[events.Event]) -> bool:
        if self._is_followed and self._has_sip_link:
            return True
        if not self._is_heard:
            return False
        return not _is_quiet(happened) or self.feed.watchers() > self.books.count_unheard()


def _is_quiet(happened: list[events.Event]) -> bool:
    """Whether only the books can have changed."""
    for event in happened:  # noqa: SIM110 (mypyc makes a generator of `all`)
        if type(event) not in _QUIET:
            return False
    return True
