"""The times of one column: counts, durations, times of day or dates. What is unclear is refused."""

import re
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any, Final
from zoneinfo import ZoneInfo

from lab.files.numbers import Numbers
from lab.files.table import LOOK_AHEAD, plain_name
from protocol.reading.durations import US_PER_UNIT, split_unit
from protocol.reading.numerals import readings

_SECOND: Final = 10**9
_DAY: Final = 86_400 * _SECOND
_YEAR: Final = 365 * _DAY
_EPOCH: Final = date(1970, 1, 1).toordinal()
_NO_DAY: Final = datetime(4, 1, 1)  # For what a date leaves out.
_UNIT = re.compile(r"(?:^|_|time)([mun]?s|sec|[a-z]*seconds|millis|micros|nanos)(?:$|_)")
_DIGITS = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d(?:[0-5]\d){0,2})?")
_NANOS = re.compile(r"[.,]\d{6}(\d{1,3})")
_BEFORE_CLOCK = re.compile(r"[Tt, ]+(?=\d\d?:\d\d)")
_ELAPSED = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d{1,12}))?")
_YEAR_LAST = re.compile(r"\D*?\b(\d\d?)([./ -])(\d\d?|[^\W\d]+)\2(\d{4}|\d\d)\b.*")
_CURE = "write it like 2024-02-01 09:30:00"


def unit_ns(heading: str) -> int:
    """That of a bare number under a heading such as `Time (ms)`, or else 0."""
    unit = found[1] if (found := _UNIT.search(plain_name(heading))) else ""
    return int(1000 * US_PER_UNIT.get(unit, US_PER_UNIT.get(f"{unit}econd", 0) if unit else 0))


class Times:
    """In nanoseconds. Dates count from 1970 or, with `from_midnight`, from that before the first.

    `top` gives so many of the column's first cells.
    """

    def __init__(
        self, heading: str, numbers: Numbers, top: Callable[[int], list[str]], from_midnight: bool
    ) -> None:
        self._numbers, self._top, self._unit = numbers, top, unit_ns(heading)
        self._origin, self._earliest = (-1, 0) if from_midnight else (0, -(10**21))
        # 2024010222 is an hour, though as a count of seconds it would lie in 2034.
        self._is_digits = not self._unit and all(map(_DIGITS.fullmatch, top(50)))
        self._is_day_first: bool | None = None
        self._days: dict[str, int] = {}
        self.has_zone: bool | None = None  # None until there has been a time of day.

    def read(self, text: str) -> int:
        if not self._earliest <= (nanos := self._read(text)) <= 10**21:
            raise ValueError(f"the time {text[:40]!r} is out of range")
        return nanos

    def _read(self, text: str) -> int:
        if self._is_digits and (found := _DIGITS.fullmatch(text)):
            return self._dated(f"{found[1]}T{found[2]}" if found[2] else text)
        whole, _, part = text.partition(".")
        # Plain digits need no decimal, unless their point could part thousands.
        if whole.isdecimal() and len(text) < 40 and (len(part) != 3 or len(whole) > 3):
            if not part:
                return int(whole) * (self._unit or self._likely_unit(text, int(whole)))
            if part.isdecimal():
                self._numbers.note(".")
                unit = self._unit or self._likely_unit(text, int(whole))
                return int(int(whole + part) * unit // 10 ** len(part))
        number, unit_us = ("", None) if ":" in text else split_unit(text)
        if not number or not (number.replace(".", "", 1).isdecimal() or readings(number)):
            return self._dated(text)
        value = self._numbers.exact(number, "the time", 10**30)
        unit = int(1000 * (unit_us or 0)) or self._unit or self._likely_unit(text, int(value))
        return int(self._numbers.exact(number, "the time", Decimal(_SECOND) / unit) * unit)

    def _likely_unit(self, text: str, count: int) -> int:
        for unit in (10**6, _SECOND, 1000, 1):  # The one that gives a year from 1980 to 2100.
            if 10 * _YEAR <= count * unit < 130 * _YEAR:
                return unit
        unclear = f"the time {text[:30]!r} has no unit, and is no count since 1970"
        raise ValueError(f"{unclear}. Name the column time_s or time_ms, or {_CURE}")

    def _dated(self, text: str) -> int:
        if ":" in text[:4]:
            midnight, (nanos, offset) = max(0, self._origin), _clock(text[:100], False)
        elif (moment := _iso(text)) is not None:
            midnight, (nanos, offset) = (moment.toordinal() - _EPOCH) * _DAY, _clock_of(moment)
        else:
            day, *rest = _BEFORE_CLOCK.split(re.sub(r"-(?=[AP]M$)", ":00 ", text[:100]), 1)
            if day not in self._days:
                self._days[day] = self._day_ns(day)
            midnight, (nanos, offset) = self._days[day], _clock("".join(rest) or "0:00", True)
        if len(text) > 26 and (finer := _NANOS.search(text)):
            nanos += int(finer[1].ljust(3, "0"))
        if (offset is not None or ":" in text) and self.has_zone != (offset is not None):
            if self.has_zone is not None:
                raise ValueError(f"the zone of {text[:40]!r} is unclear: only some times name one")
            self.has_zone = offset is not None
        if self._origin == -1:
            self._origin = midnight - (offset or 0)
        return midnight + nanos - (offset or 0) - self._origin

    def _day_ns(self, text: str) -> int:
        if (found := _YEAR_LAST.fullmatch(text)) and self._is_day_first is None:
            self._is_day_first = self._find_order(text)
        day: datetime = _parse(text, dayfirst=bool(found and self._is_day_first))
        # Where day and month cannot be as it was told, dateutil swaps them.
        told = found[1 if self._is_day_first else 3] if found and found[3].isdecimal() else day.day
        if day.year == _NO_DAY.year or day.day != int(told):
            raise ValueError(f"{text[:40]!r} lacks a year or is unlike the rest; {_CURE}")
        is_ahead = day.year > date.today().year + 1 and str(day.year) not in text
        return ((day.replace(day.year - 100) if is_ahead else day).toordinal() - _EPOCH) * _DAY

    def _find_order(self, text: str) -> bool:
        """Whether the day comes before the month."""
        for rows in (50, LOOK_AHEAD, 10**9):
            found = [each for cell in (text, *self._top(rows)) if (each := _YEAR_LAST.match(cell))]
            first, middle, last = [{each[at] for each in found} for at in (1, 3, 4)]
            if len(last) > max(len(first), len(middle)) and max(map(int, last)) <= 31:
                raise ValueError(f"in {text!r} the year could be at either end; {_CURE}")
            is_day = [any(not n.isdecimal() or int(n) > 12 for n in ns) for ns in (first, middle)]
            if any(is_day) or found[0][2] == ".":
                return is_day[0] or not is_day[1] or not found[0][3].isdecimal()
        if len(first) == len(middle) == len(last) == 1:
            return True  # Only the time from row to row counts, and that is the same either way.
        raise ValueError(f"in {text!r} day and month could be either way; {_CURE}")


def _iso(text: str) -> datetime | None:
    """A zone's name may follow, as in America/New_York."""
    rest, _, zone = text.rpartition(" ")
    try:
        if "/" in zone and zone[0].isalpha():
            return datetime.fromisoformat(rest).replace(tzinfo=ZoneInfo(zone))
        # NinjaTrader writes a space before the part of a second.
        is_apart = len(rest) == 15 and zone.isdecimal()
        return datetime.fromisoformat(f"{rest}.{zone}" if is_apart else text)
    except (ValueError, LookupError, OSError):
        return None


def _clock(text: str, has_day: bool) -> tuple[int, int | None]:
    """The time of day, and how far its zone is ahead of UTC."""
    if found := _ELAPSED.fullmatch(text):
        if not (found[3] or found[4] or has_day):
            either = "could be hours and minutes, or minutes and seconds"
            raise ValueError(f"the time {text!r} {either}; give all three")
        hours, minutes, seconds = int(found[1]), int(found[2]), int(found[3] or "0")
        if found[4] and not found[3]:
            hours, minutes, seconds = 0, hours, minutes
        if hours > 24 and has_day:
            raise ValueError(f"{text!r} is no time of day")
        micros = int((found[4] or "").ljust(6, "0")[:6])
        return (3600 * hours + 60 * minutes + seconds) * _SECOND + 1000 * micros, None
    # dateutil reads GMT+3 as POSIX does, with the sign reversed, and refuses 13:00 PM.
    plain = re.sub(r"(?i)(gmt|utc)(?=[+-])|\(.*\)$", "", text)
    if re.search(r"(?i)(?<![a-z])(?![ap]m\b|utc\b|gmt\b)[a-z]{2}", plain):
        raise ValueError(f"the zone of {text!r} is unclear; give an offset, as in -05:00")
    return _clock_of(_parse(re.sub(r"(?i)^((?:1[3-9]|2\d):.*)pm", r"\1", plain)))


def _clock_of(moment: datetime) -> tuple[int, int | None]:
    seconds, ahead = 3600 * moment.hour + 60 * moment.minute + moment.second, moment.utcoffset()
    offset = None if ahead is None else int(ahead.total_seconds()) * _SECOND
    return seconds * _SECOND + 1000 * moment.microsecond, offset


@lru_cache(maxsize=100_000)
def _parse(text: str, **options: bool) -> Any:
    from dateutil import parser  # Most files never need it, and it takes a while to load.

    try:  # Without `tzinfos`, a zone of one letter would bring a warning.
        return parser.parse(text, default=_NO_DAY, tzinfos=lambda _, ahead: ahead, **options)
    except (ValueError, ArithmeticError):
        raise ValueError(f"{text[:40]!r} is no date or time; {_CURE}") from None
