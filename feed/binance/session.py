"""One connection to `/ws` or `/stream`."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import msgspec
from fastapi import WebSocket

from feed.binance.streams import Event, Streams, book_of
from feed.outlet import MAX_BACKLOG_BYTES, Outlet
from feed.relay import Bundle
from feed.topics import Publication
from protocol.api.codec import JSON
from protocol.binance.errors import BinanceError
from protocol.binance.options import check_options
from protocol.live.faults import Faults
from protocol.live.peer import Frames, Peer
from protocol.live.trace import USER_STREAM
from protocol.network.links import EVERY_VENUE, Link

MOST_STREAMS = 1_024
_METHODS = ("SUBSCRIBE", "UNSUBSCRIBE", "LIST_SUBSCRIPTIONS", "SET_PROPERTY", "GET_PROPERTY")


class UserStreams(Protocol):
    """The streams whose names are listen keys."""

    def exists(self, name: str) -> bool: ...

    def join(self, name: str, peer: Peer, send: Callable[[bytes], None]) -> Callable[[], None]:
        """Returns what leaves it."""


class Session:
    def __init__(
        self, socket: WebSocket, streams: Streams, users: UserStreams, link: Link, faults: Faults
    ) -> None:
        self._socket = socket
        self._streams = streams
        self._users = users
        self._peer = Peer(socket, MAX_BACKLOG_BYTES, native=False)
        self._faults = faults
        self._stream = faults.stream(self._peer)
        self._outlet = Outlet(self._peer, streams.clock, link, self._cut)
        self._is_combined = socket.url.path.startswith("/stream")
        self._joined: dict[str, Callable[[], None]] = {}

    async def run(self, path: str) -> None:
        options = dict(self._socket.query_params)
        names = f"{path}/{options.pop('streams', '')}".split("/")
        try:
            check_options(options)
            # Some clients only number their connections in the path, and subscribe later.
            self._subscribe([name for name in names if not re.fullmatch(r"[0-9]{0,9}", name)])
        except BinanceError as error:
            await self._socket.send_denial_response(error.response())
        else:
            with self._faults.holding(self._stream):
                await self._peer.serve(self._on_frames)
        finally:
            self._outlet.line.close()
            self._unsubscribe(list(self._joined))

    def drop(self) -> None:
        if not self._peer.closed:
            self._peer.drop_as_slow()

    def _cut(self) -> None:
        """A user stream alone does not cross the link that has failed."""
        if not self._joined or not all(map(self._users.exists, self._joined)):
            self._peer.cut()

    def send_all(self, bundle: Bundle) -> None:
        for publication in bundle.publications:
            event: Event = publication.message
            if not (self._stream.gaps and self._stream.loses(event.stream)):
                self._outlet.send(self._wrapped(*event), EVERY_VENUE)

    def _wrapped(self, stream: str, data: bytes) -> bytes:
        if self._is_combined and stream:
            return b'{"stream":"%b","data":%b}' % (stream.encode(), data)
        return data

    async def _on_frames(self, frames: Frames) -> None:
        for frame in frames:
            await self._peer.take_turn()
            if self._peer.closed:
                return
            id = None
            try:
                request = _request(frame)
                id = request.get("id")
                answer = {"result": self._handle(request), "id": id}
            except BinanceError as error:
                # Binance's manual has the error at the top, and its clients look for it below.
                answer = {**error.body(), "error": error.body(), "id": id}
            # Through the relay, so that it keeps its place among the events.
            publication = Publication(Event("", JSON.encode(answer)))
            self._streams.relay.send((self,), publication, EVERY_VENUE)

    def _handle(self, request: dict[str, Any]) -> object:
        method, params = request.get("method"), request.get("params") or []
        if method not in _METHODS:
            known = ", ".join(f"`{each}`" for each in _METHODS)
            unknown = f"unknown variant `{str(method)[:40]}`, expected one of {known}"
            raise _invalid("missing field `method`" if method is None else unknown)
        if not isinstance(params, list):
            raise _invalid("params must be an array")
        if method == "LIST_SUBSCRIPTIONS":
            return list(self._joined)
        if method.endswith("PROPERTY"):
            return self._property(method == "SET_PROPERTY", params)
        if not all(isinstance(name, str) for name in params):
            raise _invalid("stream name must be a string")
        (self._subscribe if method == "SUBSCRIBE" else self._unsubscribe)(params)
        return None

    def _property(self, is_set: bool, params: list[object]) -> bool | None:
        if not params or not isinstance(params[0], str):
            raise _invalid("property name must be a string")
        if len(params) > 1 + is_set:
            raise _invalid("too many parameters")
        if params[0] != "combined":
            raise BinanceError(0, "Unknown property")
        if not is_set:
            return self._is_combined
        if not isinstance(wanted := params[-1], bool):
            raise BinanceError(1, "Invalid value type: expected Boolean")
        self._is_combined = wanted
        return None

    def _subscribe(self, names: list[str]) -> None:
        new = [name for name in dict.fromkeys(names) if name not in self._joined]
        if len(self._joined) + len(new) > MOST_STREAMS:
            raise _invalid(f"a connection can listen to {MOST_STREAMS} streams")
        for name in new:
            if not (self._streams.exists(name) or self._users.exists(name)):
                raise _invalid(f"Tickyard does not offer the stream {name[:80]!r}")
        for name in new:
            if self._users.exists(name):
                self._joined[name] = self._users.join(name, self._peer, partial(self._tell, name))
            else:
                self._streams.join(name, self)
                self._joined[name] = partial(self._streams.leave, name, self)
        if new and self._faults.admits(self._stream):
            for name in new:
                self._stream.join(self._topic(name), book_of(name))

    def _topic(self, name: str) -> str:
        return name if self._streams.exists(name) else USER_STREAM

    def _unsubscribe(self, names: list[str]) -> None:
        for name in names:
            if name in self._joined:
                self._joined.pop(name)()
                self._stream.leave(self._topic(name))

    def _tell(self, name: str, data: bytes) -> None:
        self._peer.send_one(self._wrapped(name, data))


def _request(frame: bytes | str) -> dict[str, Any]:
    try:
        request = msgspec.json.decode(frame, type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise BinanceError(3, f"Invalid JSON: {str(error)[:100]}") from None
    id = request.get("id")
    if not (id is None or type(id) is int or (isinstance(id, str) and len(id) <= 36)):
        raise _invalid("request ID must be an unsigned integer")
    return request


def _invalid(why: str) -> BinanceError:
    return BinanceError(2, f"Invalid request: {why}")
