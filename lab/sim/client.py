"""A bot's end of its three links, in simulated time."""

from collections.abc import Callable
from functools import partial
from typing import Any, Final, final

from clients.book import LocalBook
from clients.driver import Driver, overrides
from clients.holdings import Holdings
from clients.strategy import Strategy
from feed.topics import Publication, Topic
from gateway.publishing import Publisher
from gateway.requests import stamp, to_command
from gateway.venues import VenueFinder
from lab.sim.books import Viewer
from lab.sim.checks import as_received
from lab.sim.failure import RunFailed, describe
from lab.sim.record import Note
from lab.sim.seen_book import SeenBook
from lab.sim.timeline import Action, Timeline
from lab.sim.venue import Venue
from lab.sim.wire import Errand, Message, Wire
from protocol.api import marketdata as md
from protocol.api import trading
from protocol.api.codec import MSGPACK, Reader
from protocol.api.wire import Error
from protocol.errors import Refused
from protocol.journal.commands import Command, Place, Tether
from protocol.network.links import EVERY_VENUE, LinkName
from protocol.network.throttle import Throttle
from protocol.reading.plugins import Stuck
from protocol.scenario import Seat
from protocol.settings.limits import USUAL_RATE

MOST_AT_ONCE: Final = 100_000
_SUBSCRIPTIONS = Reader[md.Subscribe](MSGPACK, md.Subscribe | md.Unsubscribe)


@final
class SimulatedClient:
    """It is the driver's transport and scheduler, and the feed's subscriber."""

    def __init__(self, seat: Seat, venue: Venue, timeline: Timeline) -> None:
        self.holdings = Holdings()
        self._seat = seat
        self._name = seat.account
        self._venue = venue
        self._timeline = timeline
        self._last_id = 0
        self._books: dict[tuple[str, str], LocalBook] = {}
        self._shared: LocalBook | None = None
        self._viewer: Viewer | None = None
        self._is_listening = False
        self._attributes: dict[str, object] = {}  # The strategy's own.
        self._venues = VenueFinder(venue.reporter.directory)
        self._orders, self._reports = self._wire("order"), self._wire("report")
        self._feed = self._wire("feed")
        self._subscriber = _Subscriber(self)
        self._by_venue = bool(venue.network.accounts[self._name].venues)
        self._instant_us = self._actions = 0
        self._publisher = Publisher(self._name, venue.reporter.directory, timeline)
        self._topics: set[Topic] = set()
        self._watched: list[tuple[md.Subscribe, Topic]] = []
        rate = venue.record.scenario.limits.message_rate
        # A bot is stopped as stuck long before it could reach the usual rate.
        self._throttle = None if rate >= USUAL_RATE else Throttle(rate, timeline)
        self._acted_last = self._on_the_way = False
        log = venue.record.orders
        self._log = log if log is not None and log.follows(self._name) else None
        self._told_us = -1  # The time of the last report that has arrived.

    def start(self, make: Callable[[], Strategy]) -> None:
        welcome, market = self._venue.welcome(self._name), self._seat.market
        self.holdings.reset(welcome)
        self._venue.inboxes[self._name] = self._report
        where = (market.symbol, market.venue, self._seat.seed(self._venue.record.seed))
        try:
            strategy = make()
            self._attributes = vars(strategy)
            if strategy.wants_book and not overrides(strategy, "on_book"):
                self._share_book(market.symbol, market.venue)
            self._driver = Driver(strategy, self, self, welcome, *where, self._note)
        except Exception as error:
            raise self._failed(error) from None

    def stop(self) -> None:
        before = self._timeline.steps
        self.guarded(self._driver.stop)
        self._venue.record.measures[self._name] = self._driver.measures
        self._acted_last = self._on_the_way = self._timeline.steps != before
        if self._on_the_way and self._throttle is not None:
            self._throttle.send(self, [None], self._follow_last)
        elif self._on_the_way:
            self._follow_last([])

    def is_leaving(self, for_auctions: bool) -> bool:
        """Whether what `on_stop` sent has yet to arrive or, if that counts, to be auctioned."""
        if self._on_the_way or not (self._acted_last and for_auctions):
            return self._on_the_way
        orders = self._venue.engine.context.accounts[self._name].orders
        return any(order.tif != "gtc" for order in orders.values())

    def _follow_last(self, _: list[Any]) -> None:
        self._orders.call(self._arrived, 0, EVERY_VENUE)

    def _arrived(self) -> None:
        self._on_the_way = False

    def now_us(self) -> int:
        return self._timeline.now

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        self._count_action()
        self._timeline.book(_Timer(self, action), due_us)

    def new_id(self) -> str:
        self._last_id += 1
        return str(self._last_id)

    def send(self, request: trading.OrderRequest) -> None:
        self._count_action()
        command = to_command(self._name, as_received(request), self._venue.reporter.directory)
        if isinstance(command, Error):
            raise Refused(command.code, command.message)
        if self._throttle is None:
            self._transmit(request, command)
        else:
            self._throttle.send(self, [(request, command)], self._transmit_all)

    def _transmit_all(self, requests: list[Any]) -> None:
        for request, command in requests:
            self._transmit(request, command)

    def _transmit(self, request: trading.OrderRequest, command: Command) -> None:
        via = self._venues.of_command(command) if self._by_venue else ""
        if self._log is not None:
            now_us, feed_us = self.now_us(), self._venue.network.usual_us(self._name, "feed", via)
            stamp([command], now_us, feed_us, now_us - self._told_us)
            if type(command) is Place:
                self._log.expect(command)
        size = len(MSGPACK.encode(request)) if self._orders.by_size else 0
        self._orders.send(_Order(self._venue, command), size, via)

    def post(self, request: trading.Publish) -> None:
        self._count_action()
        if self._throttle is None:
            self._post(request)
        else:
            self._throttle.send(self, [request], lambda _: self._post(request))

    def _post(self, request: trading.Publish) -> None:
        try:
            venue = self._publisher.admit(request)
        except Refused as refusal:
            self._timeline.soon(self._tell, Error(refusal.code, refusal.message))
            return
        size = len(MSGPACK.encode(request)) if self._orders.by_size else 0
        self._orders.call(partial(self._deliver_post, request, venue), size, venue)

    def _deliver_post(self, request: trading.Publish, venue: str) -> None:
        self._venue.publish_soon(self._publisher.stamp(request, venue))

    def watch(self, request: md.Subscribe) -> None:
        self._count_action()
        read = _SUBSCRIPTIONS.read(MSGPACK.encode(request))[0]
        if not isinstance(read, md.Subscribe):
            raise Refused(read.code, read.message)
        self._venue.feed.check(read, self._name, len(self._topics))
        if read.channel == "book":
            venue = self._venue.feed.topic(read).venue
            if self.local_book(read.symbol, venue) is self._shared:
                self._venue.send_snapshot(self._subscriber, read)
                return
        topic = self._venue.subscribe(self._subscriber, read)
        if read.topic is not None:
            self._topics.add(topic)
        if not any(topic is known for _, known in self._watched):
            self._watched.append((read, topic))

    def local_book(self, symbol: str, venue: str) -> LocalBook:
        if (symbol, venue) not in self._books:
            self._books[symbol, venue] = LocalBook(symbol, venue)
        return self._books[symbol, venue]

    def _share_book(self, symbol: str, venue: str) -> None:
        link = self._feed.link
        longest_us = 0 if link is None else link.longest_us()
        is_steady = self._feed.constant_us is not None
        if longest_us is not None and (is_steady or self._venue.is_crowded):
            self._viewer = self._venue.books.viewer(symbol, venue, self._feed, longest_us)
            self._shared = self._books[symbol, venue] = SeenBook(symbol, venue, self._viewer)

    def _listen_if_asked(self) -> None:
        """A bot can give itself a callback such as `on_book`, and is called from then on."""
        if self._viewer is not None and not self._is_listening and "on_book" in self._attributes:
            self._is_listening = True
            self._venue.listen(self._viewer, self._tell)

    def _wire(self, name: LinkName) -> Wire:
        network = self._venue.network
        latency = network.accounts[self._name]
        is_linked = getattr(latency, name) is not None or bool(latency.venues)
        on_cut = self._resubscribe if name == "feed" else self._reconnect
        return Wire(self._timeline, network.open(name, self._name) if is_linked else None, on_cut)

    def _report(self, report: trading.Report) -> None:
        size = len(MSGPACK.encode(report)) if self._reports.by_size else 0
        via = self._venues.of_report(report) if self._by_venue else ""
        self._reports.send(_Report(self, report), size, via)

    def _send_news(self, subscriber: "_Subscriber", publication: Publication, venue: str) -> None:
        if self._viewer is not None and not self._viewer.is_steady:
            self._viewer.catch_up()
        size = len(publication.encoded(MSGPACK)) if self._feed.by_size else 0
        self._feed.send(_News(subscriber, publication.message), size, venue)

    def _reconnect(self) -> None:
        """As live, a cut cancels the bot's orders. Here it is back at once."""
        for on in (True, False):
            self._venue.match(Tether(self._name, "simulated", on))
        arrive = partial(self._tell, self._venue.welcome(self._name))
        self._reports.send(Errand(arrive), 0, EVERY_VENUE)

    def _resubscribe(self) -> None:
        """As live, a cut loses what was on the link, and each channel opens again."""
        old = self._subscriber
        old.is_cut = True
        self._subscriber = _Subscriber(self)
        for book in self._books.values():
            book.live = False
        for request, topic in self._watched:
            del topic.subscribers[old]
            self._venue.subscribe(self._subscriber, request)

    def _on_report(self, report: trading.Report) -> None:
        self.holdings.apply(report)
        if self._log is not None:
            self._told_us = report.ts_us
        self._tell(report)

    def _on_feed(self, message: md.FeedMessage) -> None:
        if type(message) is md.Update or type(message) is md.Snapshot:
            book = self.local_book(message.symbol, message.venue)
            if book is not self._shared:
                book.apply(message, check=False)
        self._tell(message)

    def _tell(self, message: object) -> None:
        try:
            self._driver.on_message(message)
        except (Exception, Stuck, SystemExit) as error:
            raise self._failed(error) from None
        self._listen_if_asked()

    def guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (Exception, Stuck, SystemExit) as error:
            raise self._failed(error) from None
        self._listen_if_asked()

    def _failed(self, error: BaseException) -> RunFailed:
        return describe(error, self._name, self._venue.record.seed, self._timeline.now)

    def _note(self, topic: str, what: object) -> None:
        self._venue.record.notes[topic].append(Note(self._timeline.now, self._name, what))

    def _count_action(self) -> None:
        timeline = self._timeline
        timeline.steps += 1
        if self._instant_us != timeline.now:
            self._instant_us, self._actions = timeline.now, 0
        self._actions += 1
        if self._actions > MOST_AT_ONCE:
            raise Stuck(
                f"{MOST_AT_ONCE:,} requests and timers at one instant; if it answers every "
                "message with an order, give its links some latency"
            )


@final
class _Subscriber:
    def __init__(self, client: SimulatedClient) -> None:
        self.client = client
        self.is_cut = False

    def send(self, publication: Publication, venue: str) -> None:
        self.client._send_news(self, publication, venue)


@final
class _Timer(Action):
    def __init__(self, client: SimulatedClient, action: Callable[[], None]) -> None:
        super().__init__()
        self._client = client
        self._action = action

    def play(self) -> None:
        self._client.guarded(self._action)


@final
class _Order(Message):
    def __init__(self, venue: Venue, command: Command) -> None:
        super().__init__()
        self._venue = venue
        self._command = command

    def arrive(self) -> None:
        self._venue.match(self._command)


@final
class _Report(Message):
    def __init__(self, client: SimulatedClient, report: trading.Report) -> None:
        super().__init__()
        self._client = client
        self._report = report

    def arrive(self) -> None:
        self._client._on_report(self._report)


@final
class _News(Message):
    def __init__(self, subscriber: _Subscriber, message: md.FeedMessage) -> None:
        super().__init__()
        self._subscriber = subscriber
        self._message = message

    def arrive(self) -> None:
        if not self._subscriber.is_cut:
            self._subscriber.client._on_feed(self._message)
