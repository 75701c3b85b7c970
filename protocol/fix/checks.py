"""Holds a message against the dictionary, and words the Reject for its first flaw."""

import re
from typing import Final

from protocol.fix import dictionary
from protocol.fix.codec import MAX_ECHO, Message, fields_of, is_count, is_int, read_time
from protocol.fix.dictionary import BODY, Field, Layout

UNKNOWN_TAG: Final = 0
MISSING: Final = 1
NOT_OF_THIS_TYPE: Final = 2
EMPTY: Final = 4
BAD_VALUE: Final = 5
BAD_FORMAT: Final = 6
COMP_ID: Final = 9
SENDING_TIME: Final = 10
BAD_TYPE: Final = 11
REPEATED: Final = 13
MISPLACED: Final = 14
GROUP_ORDER: Final = 15
GROUP_COUNT: Final = 16
OTHER: Final = 99
REASONS: Final = {
    UNKNOWN_TAG: "Invalid tag number",
    MISSING: "Required tag missing",
    NOT_OF_THIS_TYPE: "Tag not defined for this message type",
    EMPTY: "Tag specified without a value",
    BAD_VALUE: "Value is incorrect (out of range) for this tag",
    BAD_FORMAT: "Incorrect data format for value",
    COMP_ID: "CompID problem",
    SENDING_TIME: "SendingTime accuracy problem",
    BAD_TYPE: "Invalid MsgType",
    REPEATED: "Tag appears more than once",
    MISPLACED: "Tag specified out of required order",
    GROUP_ORDER: "Repeating group fields out of order",
    GROUP_COUNT: "Incorrect NumInGroup count for repeating group",
}
_FRAMING: Final = {"8", "9", "10", "35"}  # The framer has taken one of each.
_ROUTES: Final = {"128": 115, "129": 116, "145": 144, "115": 128, "116": 129, "144": 145}
_PATTERNS: Final = {
    "decimal": re.compile(r"-?(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})"),
    "month": re.compile(r"[0-9]{4}(?:0[1-9]|1[0-2])(?:[0-3][0-9]|w[1-5])?"),
}


class Flaw(Exception):
    def __init__(self, reason: int, tag: str = "", text: str = "") -> None:
        super().__init__()
        self.reason = reason
        self.tag = tag
        self.text = text or REASONS[reason]


def flaw_in(message: Message) -> Flaw | None:
    """Of a type that the exchange does not read, only the header and trailer are checked."""
    if message.type not in dictionary.TYPES:
        return Flaw(BAD_TYPE) if message.type else Flaw(EMPTY, "35")
    try:
        _check(message, dictionary.LAYOUTS.get(message.type, dictionary.ENVELOPE))
    except Flaw as flaw:
        return flaw
    return None


def _check(message: Message, layout: Layout) -> None:
    tags, at, reached = message.tags, 0, 0
    seen: set[str] = set()
    while at < len(tags):
        tag = tags[at]
        field = layout.tags.get(tag)
        place = BODY if field is None else field.place
        if tag in seen or (place != BODY and tag in _FRAMING):
            raise Flaw(REPEATED, tag)
        if place < reached:
            raise Flaw(MISPLACED, tag)
        reached = place
        if field is not None:
            seen.add(tag)
            at = _take(message, field, at)
        elif layout is dictionary.ENVELOPE:
            at += 1
        else:
            raise Flaw(NOT_OF_THIS_TYPE if tag in dictionary.TAGS else UNKNOWN_TAG, tag)
    for tag in layout.required:
        if tag not in seen:
            raise Flaw(MISSING, tag)


def _take(message: Message, field: Field, at: int) -> int:
    """Checks one field, and the group that it counts. Returns where the next begins."""
    tags = message.tags
    tag, value, group = tags[at], message.values[at], field.group
    _check_value(field, tag, value)
    at += 1
    if group is None:
        return at
    entries: list[dict[str, str]] = []
    while at < len(tags) and (member := tags[at]) in group.tags:
        if member == group.first:
            entries.append({})
        elif not entries or member in entries[-1]:
            raise Flaw(GROUP_ORDER, member)
        entries[-1][member] = message.values[at]
        at = _take(message, group.tags[member], at)
    if len(entries) != int(value):
        raise Flaw(GROUP_COUNT, tag)
    message.groups[tag] = entries
    return at


def _check_value(field: Field, tag: str, value: str) -> None:
    format, choices = field.format, field.choices
    if not value:
        raise Flaw(EMPTY, tag)
    if choices is not None and value in choices:
        return
    if format and not _fits(format, value):
        raise Flaw(BAD_FORMAT, tag)
    if choices is not None:
        words = value.split(" ") if format == "list" else [value]
        if not choices.issuperset([str(int(value))] if format == "int" else words):
            raise Flaw(BAD_VALUE, tag)


def _fits(format: str, value: str) -> bool:
    if format == "char":
        return len(value) == 1
    if format == "time":
        return read_time(value) is not None
    if format == "count":
        return is_count(value)
    if format == "int":
        return is_int(value)
    if format == "flag":
        return value in ("Y", "N")
    if format == "date":
        return len(value) == 8 and read_time(f"{value}-00:00:00") is not None
    return format == "list" or _PATTERNS[format].fullmatch(value) is not None


def session_reject(message: Message, flaw: Flaw) -> str:
    about = {45: max(0, message.count("34")), 58: flaw.text, 371: flaw.tag}
    return turned_round(message) + fields_of({**about, 372: message.type[:8], 373: flaw.reason})


def business_reject(message: Message, reason: int, text: str, id: str = "") -> str:
    about = {45: message.count("34"), 58: text, 372: message.type, 379: id[:MAX_ECHO], 380: reason}
    return turned_round(message) + fields_of({**about})


def turned_round(message: Message) -> str:
    """What came on behalf of a third party is answered for delivery to it, and the other way."""
    return fields_of({to: message.get(tag)[:MAX_ECHO] for tag, to in _ROUTES.items()})
