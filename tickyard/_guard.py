"""What stands in front of every route: who may call, how many at once, and an answer at the end."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from protocol.errors import Refused
from protocol.live.http import answer_refusal
from protocol.live.metrics import Metrics


class Guard:
    """A page elsewhere gives itself away by its Origin, or if it has rebound its name, its Host."""

    def __init__(
        self,
        app: ASGIApp,
        hosts: Sequence[str],
        origins: Sequence[str],
        most: int,
        metrics: Metrics,
        has_markets: Callable[[], object],
    ) -> None:
        self._app = app
        self._hosts = {"localhost", *(host.lower() for host in hosts)}
        self._origins = {origin.lower().rstrip("/") for origin in origins}
        self._most = most
        self._metrics = metrics
        self._has_markets = has_markets
        self._ready = False
        self._open = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._check(Headers(scope=scope))
        if refusal is None and self._open >= self._most and scope["path"] != "/healthz":
            refusal = Refused("too_many_connections", f"the limit is {self._most} connections")
        self._ready = self._ready or bool(self._has_markets())
        if refusal is None and not self._ready and scope["path"] != "/metrics":
            refusal = Refused("unavailable", "no engine has opened the markets yet")
        if refusal is not None:
            await answer_refusal(refusal)(scope, receive, send)
            return
        self._open += 1
        try:
            with self._metrics.connections.labels(scope["type"]).track_inprogress():
                await self._app(scope, receive, send)
        except asyncio.CancelledError:
            if scope["type"] == "http":
                message = "the exchange is stopping; an order in this call may have been stored"
                await answer_refusal(Refused("unavailable", message))(scope, receive, send)
        finally:
            self._open -= 1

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
