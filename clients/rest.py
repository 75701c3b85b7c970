"""Calls to the REST API, with an API key or the admin token."""

import ssl
from collections.abc import Mapping
from decimal import Decimal
from typing import Self, TypeVar

import msgspec

from clients.connection import socket_url
from protocol.api.codec import JSON
from protocol.api.wire import Error
from protocol.errors import Refused, TickyardError

T = TypeVar("T")
_PATIENCE_S = 90
# The exchange closes a connection after five idle seconds, and a call sent just then would be lost.
_REUSE_WITHIN_S = 2


class RestClient:
    def __init__(self, url: str, token: str) -> None:
        import httpx  # Bots never need it, and start sooner without.

        self._url = socket_url(url, "").replace("ws", "http", 1)
        self._headers = {b"Authorization": f"Bearer {token}".strip().encode()}
        # The system's certificates, and SSL_CERT_FILE, as for the WebSockets.
        trust = ssl.create_default_context() if self._url.startswith("https") else True
        pool = httpx.Limits(
            max_connections=100, max_keepalive_connections=20, keepalive_expiry=_REUSE_WITHIN_S
        )
        self._http = httpx.AsyncClient(
            timeout=_PATIENCE_S, trust_env=False, verify=trust, limits=pool
        )
        self._faults = (httpx.HTTPError, httpx.InvalidURL)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def _call(
        self,
        method: str,
        path: str,
        model: type[T],
        body: object = None,
        query: Mapping[str, object] | None = None,
    ) -> T:
        params = {
            name: f"{value:f}" if isinstance(value, Decimal) else str(value)
            for name, value in (query or {}).items()
            if value is not None
        }
        content = None if body is None else JSON.encode(body)
        try:
            response = await self._http.request(
                method, self._url + path, params=params, content=content, headers=self._headers
            )
            if response.is_success:
                return msgspec.json.decode(response.content, type=model)
            error = msgspec.json.decode(response.content, type=Error)
        except self._faults as fault:
            reason = str(fault) or "it did not answer"
            raise TickyardError(f"cannot reach an exchange at {self._url}: {reason}") from None
        except msgspec.DecodeError:
            raise TickyardError(f"what answers at {self._url} is no Tickyard exchange") from None
        raise Refused(error.code, error.message)
