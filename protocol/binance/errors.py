"""Binance's errors. Clients tell them apart by their text too, so ours only ever follows theirs."""

from fastapi import Response

from protocol.api.codec import JSON
from protocol.errors import Refused, Unavailable

REST_PATHS = ("/api/", "/sapi/", "/fapi/", "/dapi/", "/eapi/", "/papi/", "/futures/")
SOCKET_PATHS = ("/ws", "/stream")


class BinanceError(Exception):
    def __init__(
        self, code: int, msg: str, status: int = 400, data: object = None, retry_s: int = 0
    ) -> None:
        super().__init__(code, msg)
        self.code = code
        self.msg = msg
        self.status = status
        self.data = data
        self.retry_s = retry_s

    def body(self) -> dict[str, object]:
        more = {} if self.data is None else {"data": self.data}
        return {"code": self.code, "msg": self.msg, **more}

    def response(self) -> Response:
        headers = {"Retry-After": str(self.retry_s)} if self.retry_s else None
        return Response(JSON.encode(self.body()), self.status, headers, "application/json")


def not_offered(what: str) -> BinanceError:
    return BinanceError(-1020, f"This operation is not supported. Tickyard does not offer {what}.")


def missing(name: str) -> BinanceError:
    return BinanceError(
        -1102, f"Mandatory parameter '{name}' was not sent, was empty/null, or malformed."
    )


def missing_both(one: str, other: str) -> BinanceError:
    return BinanceError(
        -1102, f"Param '{one}' or '{other}' must be sent, but both were empty/null!"
    )


def invalid(name: str) -> BinanceError:
    return BinanceError(-1130, f"Data sent for parameter '{name}' is not valid.")


def bad_combination() -> BinanceError:
    return BinanceError(-1128, "Combination of optional parameters invalid.")


def filter_failure(name: str) -> BinanceError:
    return BinanceError(-1013, f"Filter failure: {name}")


def busy() -> BinanceError:
    msg = "Server is currently overloaded with other requests. Please try again in a few minutes."
    return BinanceError(-1008, msg, 503, retry_s=1)


def translated(refusal: Refused) -> BinanceError:
    """Of a refusal that has nothing to do with an order."""
    if isinstance(refusal, Unavailable) and refusal.may_stand:
        unknown = "Send status unknown; execution status unknown."
        return BinanceError(
            -1007, f"Timeout waiting for response from backend server. {unknown}", 504
        )
    if refusal.retry_after:
        return BinanceError(-1003, "Too many requests queued.", 429, retry_s=refusal.retry_after)
    if refusal.code == "unavailable":
        msg = "Internal error; unable to process your request. Please try again."
        return BinanceError(-1001, msg, 503, retry_s=1)
    if refusal.code == "too_many_connections":
        return busy()
    if refusal.code == "unauthorized":
        return BinanceError(-2015, "Invalid API-key, IP, or permissions for action.", 401)
    if refusal.code == "forbidden":
        msg = f"You are not authorized to execute this request. Here {refusal.message}."
        return BinanceError(-1002, msg, 403)
    return BinanceError(-1130, f"Invalid data sent for a parameter. Here {refusal.message}.")
