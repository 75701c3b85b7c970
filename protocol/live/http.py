"""What the REST routes share: bodies, answers, errors and their OpenAPI descriptions."""

from inspect import signature
from typing import Annotated, Any, TypeAlias, TypeVar

import msgspec
from fastapi import Depends, FastAPI, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection

from protocol.api.codec import JSON, malformed
from protocol.api.wire import MAX_FRAME_BYTES, Error, Unanswered
from protocol.errors import Refused, Unavailable, unknown
from protocol.reading.validation import explain

T = TypeVar("T")

_STATUS = {
    "unauthorized": 401,
    "forbidden": 403,
    "wrong_code": 403,
    "no_route": 404,
    "no_room": 404,
    "no_round": 404,
    "unknown_account": 404,
    "unknown_order": 404,
    "unknown_symbol": 404,
    "unknown_venue": 404,
    "duplicate_account": 409,
    "duplicate_id": 409,
    "room_full": 409,
    "round_running": 409,
    "too_large": 413,
    "rate_limited": 429,
    "too_many_connections": 503,
    "unavailable": 503,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}
_bearer = HTTPBearer(auto_error=False, description="An account's API key, or the admin token")


async def _optional_key(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> str | None:
    if given is None and "authorization" in request.headers:
        raise Refused("unauthorized", "the header must read `Authorization: Bearer KEY`")
    return None if given is None else given.credentials


OptionalKey: TypeAlias = Annotated[str | None, Depends(_optional_key)]


async def _key(key: OptionalKey) -> str:
    if key is None:
        raise Refused("unauthorized", "send a key in the header `Authorization: Bearer KEY`")
    return key


Key: TypeAlias = Annotated[str, Depends(_key)]


async def refuse_unknown_parameters(connection: HTTPConnection) -> None:
    """Ignoring a misspelt filter would make `DELETE /v1/orders?symbl=X` cancel everything."""
    if connection.scope["query_string"] and connection.scope["type"] == "http":
        parameters = signature(connection.scope["endpoint"]).parameters.values()
        known = [each.name for each in parameters if each.default is not each.empty]
        for name in connection.query_params:
            if name not in known:
                raise Refused("unknown_field", unknown("parameter", name, known))


def answer(body: object, status: int = 200) -> Response:
    encoded = body if isinstance(body, bytes) else JSON.encode(body)
    return Response(encoded, status, _HEADERS.get(status), "application/json")


def status_of(code: str) -> int:
    return _STATUS.get(code, 400)


def answer_refusal(refusal: Refused) -> Response:
    if isinstance(refusal, Unavailable):
        return answer(Unanswered(refusal.code, refusal.message, refusal.may_stand, refusal.id), 503)
    if refusal.code == "unavailable":
        return answer(Unanswered(refusal.code, refusal.message, False), 503)
    response = answer(Error(refusal.code, refusal.message), status_of(refusal.code))
    if refusal.retry_after:
        response.headers["Retry-After"] = str(refusal.retry_after)
    return response


async def body_bytes(request: Request) -> bytes:
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_FRAME_BYTES:
                raise Refused("too_large", f"a body may hold at most {MAX_FRAME_BYTES} bytes")
    except ClientDisconnect:
        raise Refused("malformed", "the body was cut short") from None
    return body


def parse(body: bytes, model: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=model)
    except msgspec.ValidationError as error:
        raise Refused("bad_request", explain(error, model)[1]) from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Refused("malformed", malformed(JSON, error, body)) from None


def _schema(model: Any) -> dict[str, Any]:
    """With references written out in place, since no model refers to itself."""
    schema = msgspec.json.schema(model)
    definitions = schema.pop("$defs", {})

    def expand(node: Any) -> Any:
        if isinstance(node, list):
            return [expand(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            return expand(definitions[node["$ref"].rpartition("/")[2]])
        return {key: expand(value) for key, value in node.items() if key != "discriminator"}

    return {"application/json": {"schema": expand(schema)}}


def described(
    returns: Any, body: Any = None, optional: tuple[str, ...] = (), refusal: Any = Error
) -> dict[str, Any]:
    """A route's arguments that put our msgspec models into its OpenAPI entry."""
    responses = {
        200: {"description": "Done", "content": _schema(returns)},
        "4XX": {"description": "Refused", "content": _schema(refusal)},
    }
    if body is None:
        return {"responses": responses}
    content = _schema(body)
    schema = content["application/json"]["schema"]
    schema["required"] = [name for name in schema.get("required", []) if name not in optional]
    extra = {"requestBody": {"required": True, "content": content}}
    return {"responses": responses, "openapi_extra": extra}


def answer_errors(app: FastAPI) -> None:
    """Gives every refusal the shape of the `error` message."""

    @app.exception_handler(Refused)
    async def refused(request: Request, error: Refused) -> Response:
        return answer_refusal(error)

    @app.exception_handler(HTTPException)
    async def no_route(request: Request, error: HTTPException) -> Response:
        message = f"{error.detail}: {request.method} {request.scope['path'][:100]}; see /docs"
        response = answer(Error("no_route", message), error.status_code)
        response.headers.update(error.headers or {})
        return response
