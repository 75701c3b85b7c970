"""One connection to `/v1/feed`."""

from functools import partial
from typing import Any

from fastapi import WebSocket
from msgspec import Raw

from feed.hearings import NEWS, Hearings
from feed.outlet import MAX_BACKLOG_BYTES, Outlet
from feed.relay import MAX_WAITING, Bundle, Relay
from feed.service import Feed, details
from feed.snapshots import LARGE, Snapshots
from feed.topics import Publication, Topic
from protocol.api.codec import JSON, MSGPACK, Reader, Unreadable
from protocol.api.marketdata import (
    FeedRequest,
    FeedWelcome,
    OrdersUpdate,
    Subscribe,
    Unsubscribe,
    Unsubscribed,
    Update,
)
from protocol.api.wire import Error, Login
from protocol.errors import Refused
from protocol.live.faults import Faults
from protocol.live.peer import Frames, Peer
from protocol.live.streams import topic_name
from protocol.live.trace import Call

_READERS = {codec: Reader[FeedRequest](codec, FeedRequest) for codec in (JSON, MSGPACK)}
_BOOKS: dict[type, str] = {Update: "book", OrdersUpdate: "orders"}


def _updated(message: Any) -> str:
    """The name of the book that a message updates, or ""."""
    channel = _BOOKS.get(type(message))
    return topic_name(channel, message.symbol, message.venue) if channel else ""


class Session:
    def __init__(
        self,
        feed: Feed,
        socket: WebSocket,
        relay: Relay,
        snapshots: Snapshots,
        faults: Faults,
        hearings: Hearings,
    ) -> None:
        self._hearings = hearings
        self._feed = feed
        self._relay = relay
        self._snapshots = snapshots
        self._peer = Peer(socket, MAX_BACKLOG_BYTES)
        self._faults = faults
        self._stream = faults.stream(self._peer)
        self._caller = self._peer.caller
        self._outlet = Outlet(self._peer, feed.clock, feed.network.open("public_feed"))
        self._topics: set[Topic] = set()
        self._named: set[Topic] = set()
        self._account = ""
        self._may_log_in = True

    async def run(self) -> None:
        try:
            with self._faults.holding(self._stream):
                await self._peer.serve(self._on_frames)
        finally:
            self._outlet.line.close()
            for topic in list(self._topics):
                self._leave(topic)

    def drop(self) -> None:
        if not self._peer.closed:
            self._peer.drop_as_slow()

    def send(self, publication: Publication, venue: str) -> None:
        if self._stream.gaps and self._stream.loses(_updated(publication.message)):
            return
        if type(publication.message) in NEWS and self._account:
            heard = partial(self._hearings.note, publication.message.ts_us, self._account)
            self._outlet.send(publication.encoded(self._peer.codec), venue, heard)
        elif self._outlet.line.passes_at_once():
            self._peer.send_one(publication.encoded(self._peer.codec))
        else:
            self._outlet.send(publication.encoded(self._peer.codec), venue)

    def send_all(self, bundle: Bundle) -> None:
        if not self._stream.gaps and self._outlet.line.passes_at_once():
            self._peer.send(bundle.encoded(self._peer.codec))
        else:
            for publication in bundle.publications:
                self.send(publication, bundle.venue)

    async def _on_frames(self, frames: Frames) -> None:
        for frame in frames:
            await self._peer.take_turn()
            for number, request in enumerate(_READERS[self._peer.codec].read_lazily(frame)):
                if number:
                    await self._peer.take_turn()
                if self._peer.closed:
                    return
                try:
                    await self._handle(request)
                except Refused as refusal:
                    self._refuse(refusal)

    def _refuse(self, refusal: Refused) -> None:
        error = Error(refusal.code, refusal.message)
        if refusal.code == "unauthorized":
            self._peer.close(error)
        elif refusal.code in ("too_many_connections", "unavailable"):
            self._peer.cut()  # A client asks again after a cut, but not after an error.
        else:
            self._tell(Publication(error), "")

    async def _handle(self, request: FeedRequest | Unreadable) -> None:
        if isinstance(request, Unreadable):
            raise Refused(request.code, request.message)
        if isinstance(request, Login):
            self._log_in(request)
            return
        topic = self._feed.topic(request)
        name = topic_name(request.channel, request.symbol, topic.venue)
        if isinstance(request, Unsubscribe):
            self._leave(topic)
            self._stream.leave(name)
            where = (request.symbol, topic.venue or None)
            done = Unsubscribed(request.channel, *where, *details(request))
            self._tell(Publication(done), topic.venue)
            return
        self._feed.check(request, self._account, len(self._named) - (topic in self._named))
        if not self._faults.admits(self._stream):
            return
        book = request.symbol if request.channel in _BOOKS.values() else ""
        self._stream.join(name, book)
        if book:
            self._faults.note(self._account, Call("book", symbol=book))
        if request.topic is not None:
            self._named.add(topic)
        self._may_log_in = False
        is_large = self._feed.size(request) > LARGE
        for publication in (
            await self._open_large(request, topic) if is_large else self._open(request)
        ):
            self._tell(publication, topic.venue)
        self._topics.add(topic)
        if self._caller.owner:
            topic.join(self)
        else:
            self._relay.join(topic, self)

    def _open(self, request: Subscribe) -> list[Publication]:
        return list(map(Publication, self._feed.opening(request)))

    async def _open_large(self, request: Subscribe, topic: Topic) -> list[Publication]:
        """The snapshot, and the messages that were published while it was being made."""
        codec, meanwhile = self._peer.codec, _Held(self)

        def hold() -> None:
            self._leave(topic)
            topic.join(meanwhile)

        try:
            data = await self._snapshots.make(
                self._caller, lambda: codec.encode(self._feed.opening(request)[0]), hold
            )
        finally:
            topic.subscribers.pop(meanwhile, None)
        return [Publication(Raw(data)), *meanwhile.publications]

    def _tell(self, publication: Publication, venue: str) -> None:
        """An answer keeps its place among the messages that are still in the relay."""
        if self._caller.owner:
            self.send(publication, venue)
        else:
            self._relay.send((self,), publication, venue)

    def _leave(self, topic: Topic) -> None:
        if topic in self._topics:
            self._topics.remove(topic)
            self._named.discard(topic)
            topic.subscribers.pop(self, None)
            self._relay.leave(topic, self)

    def _log_in(self, login: Login) -> None:
        if not self._may_log_in:
            raise Refused("logged_in", "log in once, before the first subscribe")
        account = self._feed.keys.account(login.api_key)
        self._caller.callers.log_in(self._caller, account)
        self._account, self._may_log_in = account, False
        self._outlet.line.close()
        link = self._feed.network.open("feed", account)
        self._outlet = Outlet(self._peer, self._feed.clock, link)
        self.send(Publication(FeedWelcome(account, self._feed.clock.now_us())), "")


class _Held:
    def __init__(self, session: Session) -> None:
        self.publications: list[Publication] = []
        self._session = session

    def send(self, publication: Publication, venue: str) -> None:
        if len(self.publications) < MAX_WAITING:
            self.publications.append(publication)
        else:
            self._session.drop()
