"""Dates with times, as files of prices have them. What could mean two things is refused."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal, InvalidOperation

from lab.files.sheet import plain_name

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_US = {"s": Decimal(10**6), "ms": Decimal(1000), "us": Decimal(1), "ns": Decimal("0.001")}
_WORDS = {"sec": "s", "seconds": "s", "millis": "ms", "milliseconds": "ms", "micros": "us"}
_WORDS |= {"microseconds": "us", "nanos": "ns", "nanoseconds": "ns"}
_LIKELY_US = (315_532_800 * 10**6, 4_102_444_800 * 10**6)  # The years 1980 to 2100.
_NUMBER = re.compile(r"\d+([.,]\d*)?(e\+?\d+)?", re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d(?:[0-5]\d){0,2})")
_GROUPED = re.compile(r"\d{1,3}([^\d:/-]\d{3}){3,}")
_DAY_FIRST_OR_NOT = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d\d?)[./-](\d\d?)")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAMED = re.compile(r"(?:(\d\d?)[ -]([a-z]{3})[a-z]*|([a-z]{3})[a-z]* (\d\d?)),?[ -](\d{4})")
_CLOCK = re.compile(
    r"[t, ]*(?:(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)? ?(am|pm)? ?"
    r"(z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?"
)


class Moments:
    def __init__(self, column: str) -> None:
        words = [_WORDS.get(word, word) for word in plain_name(column).split("_")]
        self._unit = next((_US[word] for word in words if word in _US), None)
        self._is_utc = bool({"utc", "gmt"} & {*words})
        self._is_day_first: bool | None = None
        self._has_zone: bool | None = None
        self._is_compact = False

    @property
    def lack_a_zone(self) -> bool:
        return self._has_zone is False and not self._is_utc

    def study(self, texts: list[str]) -> None:
        """Finds out whether days or months come first, if any date shows that."""
        self._is_compact = not self._unit and all(map(_COMPACT.fullmatch, texts))
        for text in texts if texts and _DAY_FIRST_OR_NOT.match(texts[0]) else ():
            found = _DAY_FIRST_OR_NOT.match(text)
            if found and (found[2] == "." or max(int(found[1]), int(found[3])) > 12):
                self._is_day_first = int(found[3]) <= 12
                return
        days = {
            found[0] for text in texts[:1] + texts[-1:] if (found := _DAY_FIRST_OR_NOT.match(text))
        }
        if len(days) == 1:  # Only the time from row to row counts, and here that is the same.
            self._is_day_first = True

    def us(self, text: str) -> int:
        if self._is_compact:  # Such as 2024010222, which as a count would be in 2034.
            text = _COMPACT.sub(r"\1T\2", text)
        elif _GROUPED.fullmatch(text):
            text = re.sub(r"\D", "", text)
        if _NUMBER.fullmatch(text) and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text):
            return self._counted_us(text)
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = self._written(text)
        has_zone = moment.tzinfo is not None
        if has_zone or ":" in text:
            if self._has_zone not in (None, has_zone):
                raise ValueError(f"the zone of {text!r} is unclear: only some times name one")
            self._has_zone = has_zone
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)

    def _counted_us(self, text: str) -> int:
        try:
            number = Decimal(text.replace(",", "."))
        except InvalidOperation:
            raise ValueError(f"{text[:30]!r} is no time") from None
        if "e" in text.lower() and len(number.as_tuple().digits) < 8:
            raise ValueError(f"the time {text} has lost digits; give the file as it was downloaded")
        low, high = _LIKELY_US
        units = (
            [self._unit] if self._unit else [u for u in _US.values() if low <= number * u < high]
        )
        if not units or number * units[0] >= high:
            raise ValueError(
                f"the unit of the time {text[:30]} is unclear: in s, ms, us or ns since 1970, "
                "it is no date from 1980 to 2100. Name the column time_s or time_ms"
            )
        return int(number * units[0])

    def _written(self, text: str) -> datetime:
        lower = text.lower()
        if found := _YEAR_FIRST.match(lower):
            year, month, day = map(int, found.groups())
        elif found := _DAY_FIRST_OR_NOT.match(lower):
            if self._is_day_first is None:
                raise ValueError(f"in {text!r} day and month could be either way; write 2024-02-01")
            year = int(found[4]) + (2000 if len(found[4]) == 2 else 0)
            day, month = map(int, found.group(1, 3) if self._is_day_first else found.group(3, 1))
        elif (found := _NAMED.match(lower)) and (name := found[2] or found[3]) in _MONTHS:
            year, month, day = int(found[5]), _MONTHS.index(name) + 1, int(found[1] or found[4])
        else:
            raise ValueError(f"{text[:40]!r} is no date and time, like 2024-02-01 09:30:00")
        if (clock := _CLOCK.fullmatch(lower, found.end())) is None:
            if re.search(r"\d ?[a-z/_]{2,}$", lower):
                raise ValueError(f"the zone of {text!r} is unclear; give an offset, such as -05:00")
            raise ValueError(f"{text[:40]!r} is no date and time, like 2024-02-01 09:30:00")
        hour, minute, second = (int(part or 0) for part in clock.group(1, 2, 3))
        hour = hour % 12 + 12 * (clock[5] == "pm") if clock[5] else hour
        micro = int((clock[4] or "").ljust(6, "0")[:6])
        try:
            moment = datetime(year, month, day, hour, minute, second, micro)
        except ValueError as error:
            raise ValueError(f"{text!r} is no date and time: {error}") from None
        if not (clock[6] or clock[7]):
            return moment
        ahead = timedelta(hours=int(clock[8] or 0), minutes=int(clock[9] or 0))
        return moment.replace(tzinfo=UTC) + (ahead if clock[7] == "-" else -ahead)
