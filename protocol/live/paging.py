"""The query parameters that choose a page of history."""

import re

from protocol.api.wire import MAX_PAGE
from protocol.errors import Refused
from protocol.journal.history import Span

USUAL_PAGE = 500


def span_of(
    limit: str | None,
    since_us: str | None,
    until_us: str | None,
    after: str | None = None,
    before: str | None = None,
) -> Span:
    rows = _whole("limit", limit)
    if rows is not None and not 1 <= rows <= MAX_PAGE:
        raise Refused("bad_request", f"limit must be from 1 to {MAX_PAGE}, not {rows}")
    times = _whole("since_us", since_us), _whole("until_us", until_us)
    return Span(rows or USUAL_PAGE, _whole("after", after), _whole("before", before), *times)


def time_us(name: str, text: str | None) -> int:
    return _whole(name, text) or 0


def _whole(name: str, text: str | None) -> int | None:
    if text is not None and not re.fullmatch(r"[0-9]{1,18}", text):
        raise Refused("bad_request", f"{name} must be a whole number, not {text[:20]!r}")
    return None if text is None else int(text)
