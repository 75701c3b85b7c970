"""One account at the gateway: its two links, its connections and its recent reports.

All of an account's connections and REST calls share the links, so none is a short cut.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any, TypeVar

from engine.port import AskAccount, EnginePort, Query
from gateway.connection import Connection, Follower
from gateway.history import History
from gateway.publishing import Publisher
from gateway.reports import Reporter, addressed
from gateway.requests import Run, in_runs, stamp, to_command
from gateway.venues import VenueFinder
from protocol.api import trading
from protocol.api.codec import Codec, Unreadable
from protocol.api.wire import Error
from protocol.errors import Refused
from protocol.journal.commands import Command, SetDeadMan
from protocol.journal.events import DeadManSet, Declined, Deposited, Event, Reportable
from protocol.live.futures import settle
from protocol.money import without_exponents
from protocol.network.links import EVERY_VENUE, Network
from protocol.network.scheduling import Line, Scheduler
from protocol.network.throttle import Throttle
from protocol.settings.limits import Limits

T = TypeVar("T")
REMEMBERED_REPORTS = 20_000
MAX_IN_FLIGHT = 20_000
# A socket that is not read cannot answer pings, and its client would give it up for dead.
MAX_HELD = 250_000


class Trader:
    def __init__(
        self,
        name: str,
        port: EnginePort,
        reporter: Reporter,
        network: Network,
        clock: Scheduler,
        limits: Limits,
    ) -> None:
        self.name = name
        self._port = port
        self._reporter = reporter
        self._clock = clock
        self._network = network
        self._venues = VenueFinder(reporter.directory)
        self._orders = Line(clock, network.open("order", name), self.disconnect)
        self._reports = Line(clock, network.open("report", name), self.disconnect)
        self._peers: list[Connection] = []
        self.followers: list[Follower] = []
        # Events become reports only when someone is there to read them.
        self._history = History(REMEMBERED_REPORTS)
        self.sessions: dict[str, Callable[[], None]] = {}  # For each connection, what ends it.
        self.throttle = Throttle(limits.message_rate, clock)
        self._publisher = Publisher(name, reporter.directory, clock)
        self._in_flight = self._store_us = 0
        self._told_us = 0  # The time of the last report that has crossed the link.
        self._has_room = asyncio.Event()

    @property
    def congested(self) -> bool:
        return self._orders.full

    @property
    def backed_up(self) -> bool:
        return self._reports.full

    @property
    def steady(self) -> bool:
        """Whether frames that arrive together fare the same as one frame would."""
        return self._orders.link.constant_us is not None

    @property
    def round_trip_us(self) -> int:
        return self._orders.usual_us() + self._reports.usual_us()

    def news_ages_us(self, venue: str, now_us: int) -> tuple[int, int]:
        """How old its news of a market is, and of its own fills, as far as the links make it."""
        market_us = self._network.usual_us(self.name, "feed", venue)
        if self._peers and self._told_us:
            return market_us, now_us - self._told_us
        return market_us, self._reports.usual_us()

    def take_store_us(self) -> int:
        """How long the engine took over the latest request, or 0 if none came since last asked."""
        taken, self._store_us = self._store_us, 0
        return taken

    def echo(self, done: Callable[[], None]) -> None:
        """A round trip to the client that crosses no link."""
        if self._peers:
            self._peers[0].echo(done)

    def runs(self, requests: list[Any]) -> list[Run]:
        return in_runs(self.name, requests, self._reporter.directory)

    def command(self, request: trading.OrderRequest | Unreadable) -> Command | Error:
        return to_command(self.name, request, self._reporter.directory)

    def ping(self, peer: Connection, cancel_after_us: int | None) -> None:
        """The answer has crossed both links and the engine, behind all that was sent before."""

        def pong(events: list[Event]) -> None:
            due_us = next((event.due_us for event in events if type(event) is DeadManSet), 0)
            self._tell([peer], [trading.Pong(self._clock.now_us(), due_us or None)], EVERY_VENUE)

        commands = [] if cancel_after_us is None else [SetDeadMan(self.name, cancel_after_us)]
        self._send(commands, 0, EVERY_VENUE, pong)

    def publish(self, request: trading.Publish, size: int) -> None:
        """It keeps its place among the orders. Raises `Refused`."""
        venue = self._publisher.admit(request)
        self._send((), size, venue, None, partial(self._broadcast, request, venue))

    def _broadcast(self, request: trading.Publish, venue: str) -> None:
        self._port.broadcast(self._publisher.stamp(request, venue))

    def soon(self, sender: object, action: Callable[[], None]) -> None:
        """Counts toward the rate, but does not wait behind a backlog of orders."""
        if self.throttle.admits_ahead():
            action()
        else:
            self.throttle.send(sender, [action], lambda _: action())

    async def wait_for_room(self) -> None:
        """Holds a fast sender back, as a full TCP window does."""
        while self._in_flight >= MAX_IN_FLIGHT or self.throttle.held >= MAX_HELD:
            self._has_room.clear()
            await self._has_room.wait()

    def submit(
        self,
        commands: Sequence[Command],
        size: int = 0,
        done: Callable[[list[Event]], None] | None = None,
    ) -> None:
        if not (self._orders.link.by_venue or self._reports.link.by_venue):
            self._send(commands, size, "", done)
            return
        for venue, same in groupby(commands, self._venues.of_command):
            group = list(same)
            self._send(group, size * len(group) // len(commands), venue, done)

    def complain(self, peer: Connection, error: Error) -> None:
        """An error crosses both links too, so that it keeps its turn among the reports."""
        self._send((), 0, "", lambda _: self._tell([peer], [error], ""))

    def attach(self, peer: Connection, since: int | None, session: str) -> None:
        """Welcomes a connection once everything that the account sent before has been answered."""
        welcome = partial(self._welcome, peer, since, session)
        self._orders.send(partial(self._port.ask, AskAccount(self.name), welcome), 0, EVERY_VENUE)

    def detach(self, peer: Connection) -> None:
        """What the connection sent past its rate goes with it, as if it had never been read."""
        self._peers = [each for each in self._peers if each is not peer]
        self.throttle.forget(peer)
        self._has_room.set()

    def disconnect(self) -> None:
        for peer in self._peers:
            peer.cut()
        for follower in list(self.followers):
            follower.cut()

    def carry_in(self, deliver: Callable[[], None], size: int, venue: str) -> None:
        """Over the order link."""
        self._orders.send(deliver, size, venue)

    def carry_out(self, deliver: Callable[[], None], size: int, venue: str) -> None:
        """Over the report link."""
        self._reports.send(deliver, size, venue)

    def record(self, first_seq: int, events: list[Reportable]) -> None:
        self._history.add(events)
        if self._peers:
            self._report(self._peers, self._reporter.reports(self.name, first_seq, events))
        for follower in self.followers:
            follower.record(first_seq, events)

    def tell_deposit(self, deposit: Deposited) -> None:
        for follower in self.followers:
            follower.tell_deposit(deposit)
        if self._peers:
            message = trading.Deposit(deposit.ts_us, without_exponents(deposit.amount))
            self._tell(self._peers, [message], EVERY_VENUE)

    async def request(self, command: Command, size: int, codec: Codec) -> list[trading.Report]:
        """A REST call: the reports that the command brought about at once."""
        while self._in_flight >= MAX_IN_FLIGHT:
            await self.wait_for_room()
        future: asyncio.Future[list[trading.Report] | Refused] = asyncio.Future()

        def done(events: list[Event]) -> None:
            if events and isinstance(declined := events[0], Declined):
                settle(future, Refused(declined.code, declined.message))
            own = [each for each in addressed(events) if each[0] == self.name]
            reports = [self._reporter.report(*each) for each in own]
            venue = self._venues.of_report(reports[0]) if reports else EVERY_VENUE
            self._answer(future, codec, reports, venue)

        self.submit([command], size, done)
        return _raising(await future)

    async def look(self, query: Query, codec: Codec) -> Any:
        future: asyncio.Future[Any] = asyncio.Future()
        done = partial(self._answer, future, codec, venue=EVERY_VENUE)
        ask = partial(self._port.ask, query, done)
        self.soon(future, partial(self._orders.send, ask, 0, EVERY_VENUE))
        try:
            return _raising(await future)
        except asyncio.CancelledError:
            self.throttle.forget(future)
            raise

    async def refuse(self, error: Error, codec: Codec) -> Error:
        """A REST call that is turned down here still crosses both links."""
        future: asyncio.Future[Error] = asyncio.Future()
        self._orders.send(lambda: self._answer(future, codec, error, ""))
        return await future

    def _send(
        self,
        commands: Sequence[Command],
        size: int,
        venue: str,
        done: Callable[[list[Event]], None] | None,
        on_arrival: Callable[[], None] | None = None,
    ) -> None:
        weight = len(commands) or 1
        self._in_flight += weight
        now_us = self._clock.now_us()
        stamp(commands, now_us, *self.news_ages_us(venue, now_us))

        def arrive() -> None:
            if on_arrival is not None:
                on_arrival()
            self._port.submit(commands, partial(stored, self._clock.now_us()))

        def stored(arrived_us: int, events: list[Event]) -> None:
            self._in_flight -= weight
            self._store_us = self._clock.now_us() - arrived_us
            self._has_room.set()
            if done is not None:
                done(events)

        self._orders.send(arrive, size, venue)

    def _answer(self, future: asyncio.Future[T], codec: Codec, result: T, venue: str) -> None:
        weighed = self._reports.link.by_size and not isinstance(result, Refused)
        size = len(codec.encode(result)) if weighed else 0
        self._reports.send(partial(settle, future, result), size, venue)

    def _welcome(
        self,
        peer: Connection,
        since: int | None,
        session: str,
        found: tuple[trading.Account, list[trading.OpenOrder]] | Refused,
    ) -> None:
        if isinstance(found, Refused):
            peer.close(Error(found.code, found.message))
        if peer.closed or isinstance(found, Refused):
            return
        account, orders = found
        missed = 0 if since is None else account.seq - since
        gone = not 0 <= missed <= len(self._history)
        now_us, markets = self._clock.now_us(), self._reporter.markets()
        welcome = trading.Welcome(account.seq, now_us, gone, account, orders, markets, session)
        messages: list[object] = [welcome]
        if since is not None and not gone:
            messages += self._reporter.reports(self.name, since + 1, self._history.latest(missed))
        self._tell([peer], messages, EVERY_VENUE)
        self._peers = [*self._peers, peer]

    def _report(self, peers: list[Connection], reports: list[trading.Report]) -> None:
        if not self._reports.link.by_venue:
            self._tell(peers, reports, "")
            return
        for venue, same in groupby(reports, self._venues.of_report):
            self._tell(peers, list(same), venue)

    def _tell(self, peers: list[Connection], messages: Sequence[object], venue: str) -> None:
        if self._reports.full:
            for peer in peers:
                peer.drop_as_slow()
            return
        codecs = {peer.codec for peer in peers}
        encoded = {codec: codec.parts(messages) for codec in codecs}

        told_us = getattr(messages[-1], "ts_us", 0)

        def deliver() -> None:
            self._told_us = told_us or self._told_us
            for peer in peers:
                peer.send(encoded[peer.codec])

        size = sum(map(len, encoded[peers[0].codec])) if self._reports.link.by_size else 0
        self._reports.send(deliver, size, venue)


def _raising(result: T | Refused) -> T:
    if isinstance(result, Refused):
        raise result
    return result
