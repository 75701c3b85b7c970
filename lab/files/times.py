"""The times of an order file: milliseconds, durations, or times of day."""

import re
from datetime import date
from decimal import Decimal
from typing import Final

from lab.files.decimal_mark import Numbers
from protocol.reading.durations import split_unit

_CLOCK = re.compile(
    r"(?:(?P<day>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})(?:t|,?\s+))?"
    r"(?P<parts>\d{1,3}(?::\d\d){1,2})(?:[.,](?P<fraction>\d{1,12}))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:z|utc|(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.ASCII,
)
_LATEST_US: Final = 10**18


class Times:
    """A time of day counts from the midnight before the first row."""

    def __init__(self, unit_us: Decimal | None, numbers: Numbers) -> None:
        """`unit_us` is that of a bare number, where the column's name gives one."""
        self._unit_us, self._numbers = unit_us, numbers
        self._unit_ns = 0 if unit_us is None else int(unit_us * 1000)
        self._first_day: str | None = None
        self._first_offset_s: int | None = None

    def read_us(self, text: str) -> int:
        plain_us = self._plain_us(text) if self._unit_ns and len(text) < 40 else -1
        if 0 <= plain_us <= _LATEST_US:
            return plain_us
        if clock := _CLOCK.fullmatch(" ".join(text.lower().split())):
            return self._clock_us(clock)
        number, unit_us = split_unit(text)
        value = self._numbers.read(number, "the time")
        if (unit_us := unit_us or self._unit_us) is None:
            raise ValueError(f"the time {text!r} has no unit; name the column time_ms or time_s")
        if not value.is_finite() or not 0 <= value * unit_us <= _LATEST_US:
            raise ValueError(f"time_ms must be from 0 to 10^15, not {text!r}")
        return int(value * unit_us)

    def _plain_us(self, text: str) -> int:
        """Digits with at most a point, which need no decimal. Anything else gives -1."""
        digits, places, scale = 0, -1, 1_000
        for at in range(len(text)):
            code = ord(text[at])
            if 48 <= code <= 57:
                digits = digits * 10 + code - 48
                if places >= 0:
                    places, scale = places + 1, scale * 10
            elif code == 46 and at and places < 0:
                places = 0
            else:
                return -1
        if not text or (places == 3 and len(text) <= 7):  # Such a point may part thousands.
            return -1
        if places >= 0:
            self._numbers.note(".")
        return digits * self._unit_ns // scale

    def _clock_us(self, clock: re.Match[str]) -> int:
        parts = [int(part) for part in clock["parts"].split(":")]
        if len(parts) == 2:
            if not (clock["fraction"] or clock["half"] or clock["day"]):
                raise ValueError(
                    f"the time {clock[0]!r} could be hours and minutes, or minutes and seconds; "
                    "give all three"
                )
            parts = [0, *parts] if clock["fraction"] else [*parts, 0]
        hours, minutes, seconds = parts
        if minutes > 59 or seconds > 59 or (clock["half"] and not 1 <= hours <= 12):
            raise ValueError(f"{clock[0]!r} is no time of day")
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"] == "p")
        offset_s = int(f"{clock['sign'] or ''}1") * (
            3600 * int(clock["hours"] or 0) + 60 * int(clock["minutes"] or 0)
        )
        if self._first_offset_s is None:
            self._first_offset_s = offset_s
        seconds += 60 * minutes + 3600 * (hours + 24 * self._days(clock["day"]))
        seconds -= offset_s - self._first_offset_s
        return seconds * 10**6 + int((clock["fraction"] or "").ljust(6, "0")[:6])

    def _days(self, day: str | None) -> int:
        self._first_day = self._first_day or day
        if day is None or self._first_day is None or day == self._first_day:
            return 0
        try:
            return (date.fromisoformat(day) - date.fromisoformat(self._first_day)).days
        except ValueError:
            raise ValueError(
                f"in {day!r} day and month could be either way; write it like 2024-02-01"
            ) from None
