"""Every HTTP request under Binance's paths."""

import re
from urllib.parse import parse_qsl

from fastapi import Request as Http
from fastapi import Response

from gateway.binance.account import Private
from gateway.binance.service import Reply, Request, Service
from protocol.binance.errors import BinanceError, not_offered, translated
from protocol.binance.methods import Public
from protocol.binance.options import check_time_unit, no_sbe
from protocol.binance.params import Params, check_count
from protocol.errors import Refused
from protocol.live.http import body_bytes

_SIGNATURE = re.compile(rb"^signature=[^&]*&?|&signature=[^&]*")
_SUBJECTS = {
    r"/[fdp]api/|/futures/": "futures",
    r"/eapi/": "options",
    r"/sapi/.*margin": "margin",
    r"/api/.*(/oco|[oO]rderList)": "OCO or other order lists",
}


class Rest:
    def __init__(self, service: Service, public: list[Public], private: list[Private]) -> None:
        self._service = service
        self._public = {method.route: method for method in public}
        self._private = {method.route: method for method in private}

    async def serve(self, http: Http) -> Response:
        try:
            request = await _read(http)
            reply = await self._call(f"{http.method} {http.scope['path']}", request)
        except BinanceError as error:
            return error.response()
        except Refused as refusal:
            return translated(refusal).response()
        headers = {used.window.header: str(used.total) for used in request.used}
        if weight := headers.get("x-mbx-used-weight-1m"):
            headers["x-mbx-used-weight"] = weight
        if reply.error is not None and reply.error.retry_s:
            headers["retry-after"] = str(reply.error.retry_s)
        status = 200 if reply.error is None else reply.error.status
        return Response(reply.body, status, headers, "application/json;charset=UTF-8")

    async def _call(self, route: str, request: Request) -> Reply:
        if route in self._public:
            return await self._service.call_public(self._public[route], request)
        if route not in self._private:
            named = [what for paths, what in _SUBJECTS.items() if re.search(f" ({paths})", route)]
            raise not_offered(named[0] if named else route[:100])
        account = self._service.account_of(request.key)
        return await self._service.call(account, self._private[route], request)


async def _read(http: Http) -> Request:
    headers, query = http.headers, http.scope["query_string"]
    body = b"" if http.method == "GET" else await body_bytes(http)
    accepted = headers.get("accept", "")
    if "application/sbe" in accepted and "application/json" not in accepted:
        raise no_sbe()
    check_time_unit(headers.get("x-mbx-time-unit"))
    return Request(
        Params(_pairs(body) | _pairs(query)),
        http.client.host if http.client else "",
        len(query) + len(body),
        headers.get("x-mbx-apikey", ""),
        [_SIGNATURE.sub(b"", query) + _SIGNATURE.sub(b"", body)],
    )


def _pairs(encoded: bytes) -> dict[str, str]:
    check_count(encoded.count(b"&"))
    pairs = parse_qsl(encoded.decode(errors="replace"), keep_blank_values=True)
    if len(found := dict(pairs)) < len(pairs):
        raise BinanceError(-1101, "Duplicate values for a parameter detected.")
    return found
