"""The user streams of one connection to the WebSocket API, which may serve several accounts."""

from functools import partial
from itertools import count
from typing import NamedTuple

from gateway.binance.account import Account, Private, Step
from gateway.binance.user_stream import UserStream
from protocol.binance.errors import BinanceError
from protocol.binance.methods import Method, Public
from protocol.binance.params import Params
from protocol.live.clock import wall_us
from protocol.live.peer import Peer
from protocol.live.streams import Stream
from protocol.live.trace import USER_STREAM


class _Subscription(NamedTuple):
    id: int
    by_logon: bool


class Subscriptions:
    def __init__(self, connection: Stream, peer: Peer) -> None:
        self._connection = connection
        self._peer = peer
        self._streams: dict[str, UserStream] = {}  # Both are by account.
        self._active: dict[str, _Subscription] = {}
        self._ids = count()

    def __len__(self) -> int:
        return len(self._active)

    def public(self) -> list[Public]:
        return [
            Method("", "session.subscriptions", 2, self._list),
            Method("", "userDataStream.unsubscribe", 2, self._unsubscribe),
        ]

    def private(self) -> list[Private]:
        return [
            Method("", "userDataStream.subscribe", 2, partial(self._subscribe, True), signed=False),
            Method("", "userDataStream.subscribe.signature", 2, partial(self._subscribe, False)),
        ]

    def admit(self, account: Account) -> None:
        """From its first request, the connection counts as one of the account's."""
        if account.name not in self._streams:
            self._streams[account.name] = UserStream(account, self._peer)

    def log_out(self) -> None:
        self._end([name for name, each in self._active.items() if each.by_logon])

    def close(self) -> None:
        for stream in self._streams.values():
            stream.close()

    def _subscribe(self, by_logon: bool, account: Account, params: Params) -> Step:
        if account.name in self._active:
            raise BinanceError(-2035, "User Data Stream subscription already active.")
        own = _Subscription(next(self._ids), by_logon)
        step = self._streams[account.name].subscribe(partial(self._tell, own.id))

        def show(open_rows: object) -> object:
            self._active[account.name] = own
            step.show(open_rows)
            self._connection.join(USER_STREAM)
            return {"subscriptionId": own.id}

        return Step(step.query, show, reads=False)

    def _tell(self, id: int, data: bytes) -> None:
        self._peer.send_one(b'{"subscriptionId":%d,"event":%b}' % (id, data))

    def _list(self, params: Params) -> object:
        return [{"subscriptionId": each.id} for each in self._active.values()]

    def _unsubscribe(self, params: Params) -> object:
        id = params.whole("subscriptionId")
        params.finish()
        names = [name for name, each in self._active.items() if id in (None, each.id)]
        if id is not None and not names:
            raise BinanceError(-2036, "User Data Stream subscription not active.")
        self._end(names)
        return {}

    def _end(self, names: list[str]) -> None:
        for name in names:
            del self._active[name]
            self._streams[name].tell({"e": "eventStreamTerminated", "E": wall_us() // 1000})
            self._streams[name].unsubscribe()
        if not self._active:
            self._connection.leave(USER_STREAM)
