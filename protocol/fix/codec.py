"""Bytes into messages and back. Text is Latin-1 here, so that any bytes come back as they went."""

import re
from datetime import UTC, datetime
from typing import Final
from zlib import adler32

from protocol.fix.dictionary import DATA, TAGS

SOH: Final = "\x01"
VERSION: Final = "FIX.4.4"
MAX_MESSAGE_BYTES: Final = 1 << 16
MAX_ECHO: Final = 256  # Of a client's value that is stored, to be said back.
_START: Final = "8=FIX"
_LONGEST_HEAD: Final = 40  # BeginString and BodyLength.
_REMEMBERED: Final = 4_096
_INT: Final = re.compile(r"-?[0-9]{1,18}")
_SECOND: Final = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})-([0-9]{2}):([0-9]{2}):([0-5][0-9]|60)")
_READ_TIMES: Final[dict[str, int]] = {}
_WRITTEN_SECONDS: Final[dict[int, str]] = {}


class Message:
    """`tags` and `values` run from after MsgType to before CheckSum. Checking it fills `groups`."""

    def __init__(self, version: str, type: str, size: int) -> None:
        self.version = version
        self.type = type
        self.size = size
        self.tags: list[str] = []
        self.values: list[str] = []
        self.fields: dict[str, str] = {}
        self.groups: dict[str, list[dict[str, str]]] = {}

    def get(self, tag: str) -> str:
        return self.fields.get(tag, "")

    def count(self, tag: str) -> int:
        """-1 unless it is a whole number."""
        value = self.get(tag)
        return int(value) if is_count(value) else -1

    def echo(self, tags: tuple[str, ...]) -> str:
        """Those of these fields that it has, as they are written."""
        text = ""
        for tag in tags:
            if value := self.get(tag):
                text += f"{tag}={value[:MAX_ECHO]}\x01"
        return text


class Garbled:
    def __init__(self, why: str, is_too_large: bool = False) -> None:
        self.why = why
        self.is_too_large = is_too_large


class Framer:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Message | Garbled]:
        """A message ends with the first CheckSum at or after the length that it gives."""
        data = self._rest + data
        text, at = data.decode("latin-1"), 0
        found: list[Message | Garbled] = []
        while at < len(text):
            start = text.find(_START, at)
            if start < 0:
                start = max(at, len(text) - len(_START) + 1)
                while not _START.startswith(text[start:]):
                    start += 1
            if start > at:
                found.append(Garbled("it does not begin with 8=FIX"))
            at = _take(data, text, start, found)
            if at == start:
                break
        self._rest = data[at:]
        return found


def _take(data: bytes, text: str, start: int, found: list[Message | Garbled]) -> int:
    """Returns where to go on, which is `start` if more bytes are needed."""
    first = text.find(SOH, start, start + _LONGEST_HEAD)
    second = text.find(SOH, first + 1, start + _LONGEST_HEAD) if first > 0 else -1
    if second < 0 and len(text) < start + _LONGEST_HEAD:
        return start
    length = text[first + 3 : second] if second > 0 and text[first + 1 : first + 3] == "9=" else ""
    if not is_count(length):
        found.append(Garbled("BodyLength (9) is not its second field"))
        return start + len(_START)
    due, limit = second + int(length), start + MAX_MESSAGE_BYTES
    end = text.find("\x0110=", due, limit) if due < limit else -1
    stop = text.find(SOH, end + 1, limit) if end > 0 else -1
    if stop < 0:
        if due < limit and len(text) < limit:
            return start
        found.append(Garbled(f"a message may have at most {MAX_MESSAGE_BYTES} bytes", True))
        return len(text)
    if end != due:
        found.append(Garbled("its BodyLength (9) is wrong"))
    elif text[end + 4 : stop] != _checksum(data[start : end + 1]):
        found.append(Garbled("its CheckSum (10) is wrong"))
    else:
        found.append(_parse(text[start + 2 : first], text[second + 1 : end], stop + 1 - start))
    return stop + 1


def _parse(version: str, body: str, size: int) -> Message | Garbled:
    parts = body.split(SOH)
    if not parts[0].startswith("35="):
        return Garbled("MsgType (35) is not its third field")
    message, at = Message(version, parts[0][3:], size), 1
    while at < len(parts):
        part = parts[at]
        at += 1
        cut = part.find("=")
        tag, value = part[:cut], part[cut + 1 :]
        if cut < 0 or not (tag in TAGS or is_int(tag)):
            return Garbled("it has a field that is not a number, = and a value")
        if tag in DATA:
            length, taken, first = message.count(DATA[tag]), len(value), at
            while taken < length and at < len(parts):
                taken += 1 + len(parts[at])
                at += 1
            if taken != length:
                return Garbled(f"the length of tag {tag} is not in the field {DATA[tag]} before it")
            value = SOH.join([value, *parts[first:at]])
        message.tags.append(tag)
        message.values.append(value)
        message.fields[tag] = value
    return message


def frame(fields: str) -> bytes:
    """`fields` runs from MsgType to the end of the body."""
    data = f"8={VERSION}\x019={len(fields)}\x01{fields}".encode("latin-1", "replace")
    return data + f"10={_checksum(data)}\x01".encode()


def _checksum(data: bytes) -> str:
    """The low half of an Adler sum is the sum of so few bytes, and is much quicker to get."""
    total = 0
    for at in range(0, len(data), 256):
        total += adler32(data[at : at + 256], 0) & 0xFFFF
    return str(1000 + total % 256)[1:]


def fields_of(pairs: dict[int, object]) -> str:
    """Any that is None or "" is left out."""
    texts = {tag: plain_text(str(value)) for tag, value in pairs.items() if value is not None}
    return "".join([f"{tag}={text}\x01" for tag, text in texts.items() if text])


def plain_text(text: str) -> str:
    return text.replace(SOH, " ")


def is_count(text: str) -> bool:
    return len(text) <= 18 and text.isdigit() and text.isascii()


def is_int(text: str) -> bool:
    return _INT.fullmatch(text) is not None


def read_time(text: str) -> int | None:
    """A UTCTimestamp in microseconds. Its fraction may also be in micro- or nanoseconds."""
    time_us = _READ_TIMES.get(text)
    if time_us is None and (time_us := _read_time(text)) is not None:
        if len(_READ_TIMES) >= _REMEMBERED:
            _READ_TIMES.clear()
        _READ_TIMES[text] = time_us
    return time_us


def _read_time(text: str) -> int | None:
    if len(text) > 17:
        second_us, fraction = read_time(text[:17]), text[18:]
        is_sound = text[17] == "." and len(fraction) in (3, 6, 9) and is_count(fraction)
        return (
            second_us + int((fraction + "000")[:6]) if is_sound and second_us is not None else None
        )
    if (found := _SECOND.fullmatch(text)) is None:
        return None
    year, month, day, hour, minute, second = map(int, found.groups())
    try:
        moment = datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return None
    return (int(moment.timestamp()) + second) * 1_000_000


def time_text(time_us: int) -> str:
    """To the millisecond, which is all that FIX 4.4 allows."""
    seconds = time_us // 1_000_000
    text = _WRITTEN_SECONDS.get(seconds)
    if text is None:
        if len(_WRITTEN_SECONDS) >= _REMEMBERED:
            _WRITTEN_SECONDS.clear()
        moment = datetime.fromtimestamp(min(seconds, 253_402_300_799), UTC)
        text = _WRITTEN_SECONDS[seconds] = moment.strftime("%Y%m%d-%H:%M:%S.")
    return text + str(1000 + time_us // 1000 % 1000)[1:]
