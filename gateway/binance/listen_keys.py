"""The older way to a user stream: a key that is used as a market stream's name.

An account has one. It follows from the API key, so it holds at every gateway and after a restart.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from gateway.binance.account import Account, Private, Step
from gateway.binance.service import Reply, Service
from gateway.binance.user_stream import UserStream
from protocol.binance.errors import BinanceError
from protocol.binance.methods import Method
from protocol.binance.params import Params
from protocol.live.peer import Peer
from protocol.network.links import EVERY_VENUE


class ListenKeys:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._keys = service.gateway.keys
        self._closed: set[str] = set()
        self._streams: defaultdict[str, set[UserStream]] = defaultdict(set)

    def methods(self) -> list[Private]:
        path = " /api/v3/userDataStream"
        return [
            Method("POST" + path, "userDataStream.start", 2, self._start, signed=False),
            Method("PUT" + path, "userDataStream.ping", 2, self._keep, signed=False),
            Method("DELETE" + path, "userDataStream.stop", 2, self._stop, signed=False),
        ]

    def exists(self, name: str) -> bool:
        return self._keys.listener(name) not in (None, *self._closed)

    def join(self, name: str, peer: Peer, send: Callable[[bytes], None]) -> Callable[[], None]:
        account = self._service.account(self._keys.listener(name) or "")
        stream = UserStream(account, peer)
        self._streams[account.name].add(stream)

        def begun(reply: Reply) -> None:
            if reply.error is not None:
                stream.cut()

        def leave() -> None:
            self._streams[account.name].remove(stream)
            stream.close()

        begin = partial(self._service.take, stream.subscribe(send), begun)
        account.trader.carry_in(begin, 0, EVERY_VENUE)
        return leave

    def _start(self, account: Account, params: Params) -> Step:
        shown = {"listenKey": self._keys.listen_key(account.name)}
        return Step(None, lambda _: shown, lambda: self._closed.discard(account.name))

    def _keep(self, account: Account, params: Params) -> Step:
        params.require("listenKey")
        is_own = self._keys.listener(params.text("listenKey") or "") == account.name
        if not is_own or account.name in self._closed:
            raise BinanceError(-1125, "This listenKey does not exist.")
        return Step(None, lambda _: {})

    def _stop(self, account: Account, params: Params) -> Step:
        def close() -> None:
            self._closed.add(account.name)
            for stream in self._streams[account.name]:
                stream.cut()

        return self._keep(account, params)._replace(begin=close)
