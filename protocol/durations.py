"""Durations as people write them ("5ms", "40ms..50ms"), read as whole microseconds."""

import re
from decimal import Decimal

_US_PER_UNIT = {"us": 1, "µs": 1, "ms": 1_000, "s": 10**6, "m": 60 * 10**6, "h": 3_600 * 10**6}
_DURATION = re.compile(r"(\d{1,12}(?:\.\d{1,9})?) ?(us|µs|ms|s|m|h)")
MAX_DURATION_US = 10**15


def duration_us(text: str) -> int:
    if text.strip() == "0":
        return 0
    found = _DURATION.fullmatch(text.strip())
    if found is None:
        raise ValueError(f"{text[:40]!r} is no duration; write it like '200us', '5ms' or '1.5s'")
    value = Decimal(found[1]) * _US_PER_UNIT[found[2]]
    if value > MAX_DURATION_US:
        raise ValueError(f"{text!r} is too long a duration")
    if value % 1:
        raise ValueError(f"{text!r} is finer than a microsecond")
    return int(value)


def positive_us(text: str, name: str) -> int:
    value = duration_us(text)
    if value == 0:
        raise ValueError(f"{name} must be longer than zero")
    return value


def range_us(text: str) -> tuple[int, int]:
    """Reads "40ms..50ms". A single duration is a range of one value."""
    first, dots, second = text.partition("..")
    low, high = duration_us(first), duration_us(second if dots else first)
    if low > high:
        raise ValueError(f"the range {text!r} runs backwards")
    return low, high
