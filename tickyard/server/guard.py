"""What stands in front of every route: who may call, how many at once, and an answer at the end."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from urllib.parse import unquote_to_bytes, urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from protocol.binance.errors import REST_PATHS, SOCKET_PATHS, translated
from protocol.errors import Refused, Unavailable
from protocol.live.callers import KEYLESS, OPERATOR, caller_of
from protocol.live.faults import Faults
from protocol.live.http import answer_refusal
from protocol.live.metrics import Metrics
from protocol.live.turns import Turns
from protocol.network.keyring import Keyring

_API_PATHS = ("/v1/", *REST_PATHS)


class Guard:
    """A page elsewhere gives itself away by its Origin, or if it has rebound its name, its Host."""

    def __init__(
        self,
        app: ASGIApp,
        hosts: Sequence[str],
        origins: Sequence[str],
        keys: Keyring,
        metrics: Metrics,
        faults: Faults | None,
        has_markets: Callable[[], object],
    ) -> None:
        self._app = app
        self._hosts = {"localhost", *(host.lower() for host in hosts)}
        self._origins = {origin.lower().rstrip("/") for origin in origins}
        self._keys = keys
        self._metrics = metrics
        self._faults = faults
        self._has_markets = has_markets
        self._ready = False
        self._health = Turns()  # So that a keyless crowd does not get the service restarted.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        caller, headers, is_http = caller_of(scope), Headers(scope=scope), scope["type"] == "http"
        answering = False

        async def send_answer(message: Message) -> None:
            nonlocal answering
            answering = True
            await send(message)

        with ExitStack() as stack:
            try:
                is_health = scope["path"] == "/healthz"  # It is answered when there is no room.
                owner = self._owner(headers) if is_http else KEYLESS
                owner = KEYLESS if is_health and owner != OPERATOR else owner
                if not owner and not is_health:
                    caller.callers.check_room(owner)
                stack.enter_context(caller.callers.call(caller, owner))
                if is_http:
                    await (self._health if is_health and not owner else caller.turns).take()
                if refusal := self._check(headers) or _check_path(scope) or self._check_open(scope):
                    raise refusal
                is_api = is_http and scope["path"].startswith(_API_PATHS)
                if is_api and self._faults is not None and self._faults.is_restarting(owner):
                    caller.drop()
                    await asyncio.sleep(0)  # Which raises, now that the call is cancelled.
                with self._metrics.connections.labels(scope["type"]).track_inprogress():
                    await self._app(scope, receive, send_answer if is_http else send)
            except Refused as refusal:
                await _answer(scope, refusal)(scope, receive, send)
            except asyncio.CancelledError:
                if is_http and not answering:
                    message = "the exchange is stopping; an order in this call may have been stored"
                    await _answer(scope, Unavailable(message, True))(scope, receive, send)

    def _owner(self, headers: Headers) -> str:
        key = headers.get("authorization", "").partition(" ")[2].strip()
        key = key or headers.get("x-mbx-apikey", "")
        with suppress(Refused):
            if key:
                return OPERATOR if self._keys.is_operator(key) else self._keys.account(key)
        return KEYLESS

    def _check_open(self, scope: Scope) -> Refused | None:
        self._ready = self._ready or bool(self._has_markets())
        if self._ready or scope["path"] == "/metrics":
            return None
        return Unavailable("no engine has opened the markets yet", False)

    def _check(self, headers: Headers) -> Refused | None:
        host, origin = headers.get("host", "localhost").lower(), headers.get("origin", "").lower()
        if not self._is_ours(host):
            return Refused("forbidden", f"the host {host[:80]!r} is not allowed; see --allow-host")
        if origin and origin not in self._origins and origin.partition("://")[2] != host:
            return Refused(
                "forbidden", f"the origin {origin[:80]!r} is not allowed; see --allow-origin"
            )
        return None

    def _is_ours(self, host: str) -> bool:
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            # Nobody else can point a bare address at us.
            return name in self._hosts or bool(ip_address(name))
        return False


def _answer(scope: Scope, refusal: Refused) -> Response:
    if scope["path"].startswith(REST_PATHS + SOCKET_PATHS):
        return translated(refusal).response()
    return answer_refusal(refusal)


def _check_path(scope: Scope) -> Refused | None:
    """The router would take either of these for another path, and so cancel other orders."""
    path = scope["path"]
    if path.endswith("\n") and not path.startswith("/v1/orders/"):
        return Refused("no_route", f"there is no route {path[:100]!r}; see /docs")
    if "\ufffd" in path and path.encode() != unquote_to_bytes(scope["raw_path"]):
        return Refused("bad_request", "the path is not UTF-8")
    return None
