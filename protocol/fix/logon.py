"""What is wrong with a Logon, whoever has sent it."""

from typing import Final

from protocol.fix.checks import flaw_in
from protocol.fix.codec import VERSION, Garbled, Message, read_time

_MAX_SKEW_US: Final = 120_000_000
_LONGEST_BEAT_S: Final = 86_400


def no_logon(first: Message | Garbled, wall_us: int) -> str:
    """Why a connection that begins so gets no answer, or ""."""
    if isinstance(first, Garbled):
        return f"its first message is garbled: {first.why}"
    if first.version != VERSION:
        return f"it speaks {first.version}, and the exchange speaks {VERSION}"
    if first.type != "A":
        return "its first message is not a Logon"
    if not is_timely(first, wall_us):
        return (
            f"its SendingTime is over {_MAX_SKEW_US // 10**6} s from the exchange's clock, in UTC"
        )
    return ""


def bad_terms(logon: Message) -> str:
    """Why the answer to this Logon is a Logout, or ""."""
    if (flaw := flaw_in(logon)) is not None:
        return f"{flaw.text}: tag {flaw.tag}"
    if not logon.count("34"):
        return too_low(1, 0)
    if int(logon.get("98")):
        return "EncryptMethod (98) must be 0; the port itself can take TLS"
    if not 0 <= logon.count("108") <= _LONGEST_BEAT_S:
        return f"HeartBtInt (108) must be from 0 to {_LONGEST_BEAT_S}"
    if logon.get("141") == "Y" and logon.count("34") != 1:
        return "with ResetSeqNumFlag (141), MsgSeqNum must be 1"
    return ""


def too_low(expected: int, received: int) -> str:
    return f"MsgSeqNum too low, expecting {expected} but received {received}"


def is_timely(message: Message, wall_us: int) -> bool:
    sent_us = read_time(message.get("52"))
    return sent_us is None or abs(sent_us - wall_us) <= _MAX_SKEW_US
