"""One connection to `/ws-api/v3`."""

import asyncio
from functools import partial
from typing import Any
from urllib.parse import urlencode

import msgspec
from fastapi import WebSocket
from msgspec import Raw

from gateway.binance.account import Account, Private, Step
from gateway.binance.service import Reply, Request, Service, failure
from gateway.binance.subscriptions import Subscriptions
from protocol.binance.errors import BinanceError, missing, not_offered
from protocol.binance.methods import Method, Public
from protocol.binance.options import check_options
from protocol.binance.params import Params, check_count
from protocol.live.clock import wall_us
from protocol.live.peer import TRY_AGAIN, Frames, Peer

_MAX_BACKLOG_BYTES = 64 << 20
_MOST_IN_FLIGHT = 1_000
_SUBSCRIBE = "userDataStream.subscribe"
_WITH_OWN_SIGNATURE = ("session.logon", f"{_SUBSCRIBE}.signature")
_CHANGE_THE_SESSION = (*_WITH_OWN_SIGNATURE, _SUBSCRIBE)


class _Frame(msgspec.Struct):
    id: int | str | None = None
    method: str = ""
    params: dict[str, Raw] | None = None


class ApiSession:
    def __init__(
        self, socket: WebSocket, service: Service, public: list[Public], private: list[Private]
    ) -> None:
        self._socket = socket
        self._service = service
        self._peer = Peer(socket, _MAX_BACKLOG_BYTES, native=False)
        self._stream = service.gateway.faults.stream(self._peer)
        self._subscriptions = Subscriptions(self._stream, self._peer)
        public = [
            *public,
            *self._subscriptions.public(),
            Method("", "session.status", 2, lambda _: self._status()),
            Method("", "session.logout", 2, self._log_out),
        ]
        private = [
            *private,
            *self._subscriptions.private(),
            Method("", "session.logon", 2, self._log_on),
        ]
        self._public = {each.name: each for each in public if each.name}
        self._private = {each.name: each for each in private if each.name}
        self._tells_limits = True
        self._room = asyncio.Semaphore(_MOST_IN_FLIGHT)
        self._settled = asyncio.Event()  # What follows a change of the session waits for it.
        self._settled.set()
        self._calls: set[asyncio.Task[None]] = set()
        self._connected_ms = wall_us() // 1000
        self._key: str | None = None
        self._logged_on_ms: int | None = None

    async def run(self) -> None:
        options = dict(self._socket.query_params)
        self._tells_limits = options.pop("returnRateLimits", "true").lower() != "false"
        try:
            check_options(options)
        except BinanceError as error:
            await self._socket.send_denial_response(error.response())
            return
        try:
            with self._service.gateway.faults.holding(self._stream):
                await self._peer.serve(self._on_frames)
        finally:
            for call in self._calls:
                call.cancel()
            self._subscriptions.close()

    async def _on_frames(self, frames: Frames) -> None:
        """Tasks begin in the order in which they were made, so requests keep theirs."""
        for frame in frames:
            await self._room.acquire()
            await self._peer.take_turn()
            call = asyncio.create_task(self._serve(frame))
            self._calls.add(call)
            call.add_done_callback(self._calls.discard)
            await asyncio.sleep(0)  # So that its work falls within this turn.
            await self._settled.wait()

    async def _serve(self, data: bytes | str) -> None:
        address = self._socket.client.host if self._socket.client else ""
        request = Request(Params({}), address, len(data))
        id, tells_limits = None, self._tells_limits
        try:
            frame = _frame(data)
            id, request.params = frame.id, _params(frame.params or {})
            if (wanted := request.params.flag("returnRateLimits")) is not None:
                tells_limits = wanted
            name = frame.method.removeprefix("v3/")
            await self._call(name, request, partial(self._answer, id, request, tells_limits))
        except BinanceError as error:
            self._answer(id, request, tells_limits, failure(error))
        finally:
            self._room.release()

    async def _call(self, name: str, request: Request, answer: partial[None]) -> None:
        params = request.params
        if name in self._public:
            request.key = params.text("apiKey") or self._key or ""
            answer(await self._service.call_public(self._public[name], request))
            return
        if name not in self._private:
            raise not_offered(f"the method {name[:80]!r}") if name else missing("method")
        method, has_own = self._private[name], params.given.keys() & {"apiKey", "signature"}
        if name == _SUBSCRIBE and self._key is None:
            msg = "WebSocket session not authenticated. Recommendation: use session.logon"
            raise BinanceError(-1193, msg)
        if has_own or self._key is None or name in _WITH_OWN_SIGNATURE:
            params.require("apiKey")
            request.key, request.signed_as = params.text("apiKey") or "", _payloads(params)
        else:
            request.key = self._key
        account = self._service.account_of(request.key)
        if self._peer.closed:
            return
        self._subscriptions.admit(account)
        if name not in _CHANGE_THE_SESSION:
            await self._service.call(account, method, request, answer)
            return
        self._settled.clear()
        reply = await self._service.call(account, method, request, answer)
        self._settled.set()
        if reply.error and reply.error.status >= 500:
            # It may yet take effect, so the client could not tell what state it is in.
            self._peer.close(None, TRY_AGAIN)

    def _answer(self, id: object, request: Request, tells_limits: bool, reply: Reply) -> None:
        message: dict[str, Any] = {"id": id, "status": 200, "result": Raw(reply.body)}
        if (error := reply.error) is not None:
            message = {"id": id, "status": error.status, "error": error.body()}
            if error.status == 429:
                now = wall_us() // 1000
                message["error"]["data"] = {
                    "serverTime": now,
                    "retryAfter": now + 1000 * error.retry_s,
                }
        if tells_limits:
            message["rateLimits"] = [used.shown() for used in request.used]
        self._peer.tell(message)

    def _status(self) -> dict[str, object]:
        return {
            "apiKey": self._key,
            "authorizedSince": self._logged_on_ms,
            "connectedSince": self._connected_ms,
            "returnRateLimits": self._tells_limits,
            "serverTime": wall_us() // 1000,
            "userDataStream": bool(self._subscriptions),
        }

    def _log_on(self, account: Account, params: Params) -> Step:
        def log_on() -> None:
            self._key, self._logged_on_ms = params.given["apiKey"], wall_us() // 1000

        return Step(None, lambda _: self._status(), log_on)

    def _log_out(self, params: Params) -> object:
        params.finish()
        self._key = self._logged_on_ms = None
        self._subscriptions.log_out()
        return self._status()


def _frame(data: bytes | str) -> _Frame:
    try:
        return msgspec.json.decode(data, type=_Frame)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise BinanceError(-1135, "Invalid JSON Request.") from None


def _params(given: dict[str, Raw]) -> Params:
    """Numbers stay as they were written, since that is how they were signed."""
    check_count(len(given))
    try:
        texts = {name: bytes(value).decode() for name, value in given.items()}
        return Params(
            {
                name: msgspec.json.decode(text) if text.startswith('"') else text
                for name, text in texts.items()
                if text != "null"
            }
        )
    except (msgspec.DecodeError, UnicodeError):
        raise BinanceError(-1135, "Invalid JSON Request.") from None


def _payloads(params: Params) -> list[bytes]:
    """The manual signs the values as they are, and Binance's own SDK signs them URL-encoded."""
    pairs = sorted(pair for pair in params.given.items() if pair[0] != "signature")
    return ["&".join(map("=".join, pairs)).encode(), urlencode(pairs).encode()]
