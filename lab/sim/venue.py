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

_MOST_UNFED: Final = 200_000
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
        self.books = SharedBooks(timeline, self.subscribe)
        self.after_command: list[Callable[[], None]] = []
        self.reads_receipts = False  # Whether any bot is called for an order's comings and goings.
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
        # The feed follows the books only from the first subscription to them.
        self._is_followed = False
        self._unfed: list[events.Event] = []
        self._has_sip_link = scenario.latency.sip is not None
        self._may_wait = False
        self._catch_up_soon: Callable[[None], None] = self._catch_up_now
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
        if not happened:
            return
        may_wait = bool(self.after_command) and self._is_followed and not self.reads_receipts
        if may_wait and self._can_wait(happened):
            # A bot's new quotes follow its cancel at once, and the feed can take them together.
            self._report(happened)
            if not self._unfed:
                self._timeline.soon(self._catch_up_soon, None)
            self._unfed.extend(happened)
        else:
            self._tell(happened)
        for action in self.after_command:
            action()

    def end_recorded(self) -> None:
        """Recorded flow has applied the commands of one instant, and they are told as one.

        Most recorded orders come and go between two looks at the book. Unless someone hears of
        each change, the feed gets those later, so call `catch_up` before any bot has a turn.
        """
        happened = self._take_events()
        if self._can_wait(happened):
            self._unfed.extend(happened)
            if len(self._unfed) > _MOST_UNFED:
                self._feed_unfed()
        elif happened:
            self._tell(happened)

    def catch_up(self) -> None:
        self._may_wait = False
        if self._is_followed and self._unfed:
            self._feed_unfed()

    def publish_soon(self, message: Published) -> None:
        """In its turn behind the orders of this instant."""
        self.catch_up()
        self._timeline.soon(self._tell_feed, message)

    def tick(self) -> None:
        self.match(Tick())

    def subscribe(self, subscriber: Subscriber, request: Subscribe) -> Topic:
        if not self._is_followed and request.channel not in NEWS_CHANNELS:
            self._feed_unfed()
            self._is_followed = True
        self.catch_up()
        return self.feed.subscribe(subscriber, request)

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

    def _can_wait(self, happened: list[events.Event]) -> bool:
        for event in happened:
            if type(event) not in _QUIET:
                return False
        if not self._may_wait and not self._has_sip_link:
            self._may_wait = self.feed.watchers() == self.books.count_unheard()
        return self._may_wait

    def _report(self, happened: list[events.Event]) -> None:
        for account, seq, event in addressed(happened):
            if (inbox := self.inboxes.get(account)) is not None:
                inbox(self.reporter.report(account, seq, event))

    def _tell(self, happened: list[events.Event]) -> None:
        self.catch_up()
        self._report(happened)
        if self._is_followed:
            self.feed.on_batch(Batch(happened, [len(happened)]))
        else:
            self._unfed.extend(happened)
            if len(self._unfed) > _MOST_UNFED and not self.record.keeps_events:
                self._feed_unfed()

    def _catch_up_now(self, _: None) -> None:
        self.catch_up()

    def _feed_unfed(self) -> None:
        """What may still be on its way to a bot goes an instant at a time, to arrive on time."""
        unfed, self._unfed = self._unfed, []
        at, arrived_us = len(unfed), self._timeline.now - self.books.longest_delay_us
        ends = [at]
        while self._is_followed and at and (ts_us := unfed[at - 1].ts_us) > arrived_us:
            at -= 1
            if at and unfed[at - 1].ts_us != ts_us:
                ends.append(at)
        self.feed.on_batch(Batch(unfed, ends[::-1]))
