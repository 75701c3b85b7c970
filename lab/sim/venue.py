"""The exchange in simulated time: the engine, with the gateway's reports and the feed."""

from collections.abc import Callable
from functools import cache

from engine.core import recovery
from engine.core.engine import Engine
from engine.modes import find_mechanism
from engine.port import Batch
from engine.statements import open_orders, statement
from feed.service import NEWS_CHANNELS, Feed
from feed.topics import Subscriber, Topic
from feed.values import PublicValue
from gateway.reports import Reporter, addressed
from lab.sim.books import SharedBooks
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


class Venue:
    def __init__(self, scenario: Scenario, seed: int, timeline: Timeline, quotes: bool) -> None:
        latency = {account.name: account.latency for account in scenario.every_account()}
        self.network = Network(seed, latency, scenario.latency, 0, gauged=False)
        self.engine = Engine(cache(find_mechanism))
        self.reporter = Reporter()
        self.record = Record(scenario, seed, self.engine)
        self.inboxes: dict[str, Callable[[trading.Report], None]] = {}
        self.books = SharedBooks(timeline, self.subscribe)
        self.has_news = True  # Until the bots are stopped, after which the value stands still.
        self._timeline = timeline
        self._quotes = quotes
        self.feed = Feed(scenario, Keyring("", {}), self.network, timeline, checksums=False)
        self._tell_feed = self.feed.on_notice
        for command in scenario.opening_commands(seed):
            self.engine.apply(command, 0)
        self.record.events += self.engine.take_events()
        for event in self.record.events:
            if isinstance(event, events.MarketSet):
                self.reporter.list_market(event)
        state = recovery.snapshot(self.engine)
        self.feed.start(state, [])
        # The feed follows the books only from the first subscription to them.
        self._unfed_from: int | None = len(self.record.events)
        self._values = [
            PublicValue(value, scenario.symbols_of(value), seed, timeline, self._broadcast)
            for value in scenario.values
        ]
        for value in self._values:
            value.start(state, [])

    def match(self, command: Command) -> None:
        engine = self.engine
        engine.apply(command, self._timeline.now)
        happened = engine.take_events()
        if not happened:
            return
        self.record.events.extend(happened)
        if self._quotes:
            self.record.look_at_books()
        for account, seq, event in addressed(happened):
            if (inbox := self.inboxes.get(account)) is not None:
                inbox(self.reporter.report(account, seq, event))
        if self._unfed_from is None:
            self.feed.on_batch(Batch(happened, [len(happened)]))

    def publish_soon(self, message: Published) -> None:
        """In its turn behind the orders of this instant."""
        self._timeline.soon(self._tell_feed, message)

    def tick(self) -> None:
        self.match(Tick())

    def subscribe(self, subscriber: Subscriber, request: Subscribe) -> Topic:
        if self._unfed_from is not None and request.channel not in NEWS_CHANNELS:
            missed, self._unfed_from = self.record.events[self._unfed_from :], None
            self.feed.on_batch(Batch(missed, [len(missed)]))
        return self.feed.subscribe(subscriber, request)

    def welcome(self, name: str) -> trading.Welcome:
        account = self.engine.context.accounts[name]
        held = statement(account), open_orders(self.engine, account)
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
