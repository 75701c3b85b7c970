"""One connection to `/v1/feed`."""

import asyncio
from functools import partial
from itertools import chain

from fastapi import WebSocket

from feed.service import Feed
from feed.topics import Parcel, Topic
from protocol.codec import JSON, MSGPACK, Reader, Unreadable
from protocol.errors import Refused
from protocol.links import Link
from protocol.live.peer import Frames, Peer
from protocol.marketdata import FeedRequest, FeedWelcome, Unsubscribe
from protocol.scheduling import Line
from protocol.wire import Error, Login

MAX_BACKLOG_BYTES = 8 << 20
_READERS = {codec: Reader[FeedRequest](codec, FeedRequest) for codec in (JSON, MSGPACK)}


class Session:
    def __init__(self, feed: Feed, socket: WebSocket) -> None:
        self._feed = feed
        self._peer = Peer(socket, MAX_BACKLOG_BYTES)
        self._line = self._line_over(feed.network.open("public_feed"))
        self._in_transit_bytes = 0
        self._topics: set[Topic] = set()
        self._may_log_in = True

    async def run(self) -> None:
        try:
            await self._peer.serve(self._on_frames)
        finally:
            self._line.close()
            for topic in self._topics:
                topic.subscribers.pop(self, None)

    def send(self, parcel: Parcel, venue: str) -> None:
        if self._line.passes_at_once():
            self._peer.send_one(parcel.encoded(self._peer.codec))
            return
        if self._peer.closed:
            return
        if self._line.full or self._in_transit_bytes > 4 * MAX_BACKLOG_BYTES:
            self._peer.drop_as_slow()
            return
        data = parcel.encoded(self._peer.codec)
        self._in_transit_bytes += len(data)
        self._line.send(partial(self._arrive, data), len(data), venue)

    def _arrive(self, data: bytes) -> None:
        self._in_transit_bytes -= len(data)
        self._peer.send_one(data)

    def _line_over(self, link: Link) -> Line:
        return Line(self._feed.clock, link, self._peer.cut)

    async def _on_frames(self, frames: Frames) -> None:
        for request in chain.from_iterable(map(_READERS[self._peer.codec].read, frames)):
            if self._peer.closed:
                return
            try:
                self._handle(request)
            except Refused as refusal:
                error = Error(refusal.code, refusal.message)
                if refusal.code == "unauthorized":
                    self._peer.close(error)
                else:
                    self.send(Parcel(error), "")
            # A frame full of requests for snapshots must not hold everyone else up.
            await asyncio.sleep(0)

    def _handle(self, request: FeedRequest | Unreadable) -> None:
        if isinstance(request, Unreadable):
            raise Refused(request.code, request.message)
        if isinstance(request, Login):
            self._log_in(request)
        elif isinstance(request, Unsubscribe):
            self._feed.unsubscribe(self, request)
        else:
            self._topics.add(self._feed.subscribe(self, request))
            self._may_log_in = False

    def _log_in(self, login: Login) -> None:
        if not self._may_log_in:
            raise Refused("logged_in", "log in once, before the first subscribe")
        account = self._feed.keys.account(login.api_key)
        self._may_log_in = False
        self._line.close()
        self._line = self._line_over(self._feed.network.open("feed", account))
        self.send(Parcel(FeedWelcome(account, self._feed.clock.now_us())), "")
