"""Checks a request's HMAC signature and its time."""

import hmac
import re
from collections.abc import Iterable

from protocol.binance.errors import BinanceError
from protocol.binance.params import Params
from protocol.live.clock import wall_us

_USUAL_WINDOW_US, _LONGEST_WINDOW_US, _AHEAD_US = 5_000_000, 60_000_000, 1_000_000
_OF_A_KEY_PAIR = re.compile(r"[A-Za-z0-9+/ ]{80,}={0,2}")
_INVALID = "Signature for this request is not valid."


def check_signature(params: Params, secret: bytes, payloads: Iterable[bytes]) -> None:
    """It is right if it fits any of the payloads."""
    params.require("signature")
    given = params.text("signature") or ""
    if not secret:
        raise BinanceError(-1022, f"{_INVALID} This account has no api_secret.")
    for payload in payloads:
        due = hmac.digest(secret, payload, "sha256").hex()
        if hmac.compare_digest(due.encode(), given.lower().encode(errors="replace")):
            return
    other = " Tickyard does not offer RSA or Ed25519 keys; sign with HMAC-SHA256."
    raise BinanceError(-1022, _INVALID + other * bool(_OF_A_KEY_PAIR.fullmatch(given)))


def check_time(params: Params) -> None:
    params.require("timestamp")
    age_us = wall_us() - (params.time_us("timestamp") or 0)
    window_us = params.scaled("recvWindow", 3, 3)
    if window_us is not None and window_us > _LONGEST_WINDOW_US:
        msg = "'recvWindow' contains unexpected value. Cannot be greater than 60000."
        raise BinanceError(-1102, msg)
    if age_us <= -_AHEAD_US:
        raise BinanceError(
            -1021, "Timestamp for this request was 1000ms ahead of the server's time."
        )
    if age_us > (_USUAL_WINDOW_US if window_us is None else window_us):
        raise BinanceError(-1021, "Timestamp for this request is outside of the recvWindow.")
