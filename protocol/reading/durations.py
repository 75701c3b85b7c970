"""Durations as people write them ("5ms", "1,5 s", "40ms..50ms"), read as whole microseconds."""

import re
from decimal import Decimal
from functools import lru_cache

from protocol.reading.numerals import read_number

_UNITS = {
    "ns nsec nanosecond": Decimal("0.001"),
    "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s usec microsecond": Decimal(1),
    "ms msec millisecond": Decimal(1_000),
    "s sec second": Decimal(10**6),
    "m min minute": Decimal(60 * 10**6),
    "h hr hour": Decimal(3_600 * 10**6),
    "d day": Decimal(86_400 * 10**6),
}
US_PER_UNIT = {
    name + plural: us
    for names, us in _UNITS.items()
    for name in names.split()
    for plural in ("", "s" * (len(name) > 2))
}
_DURATION = re.compile(r"([\d.,][\d.,\s']{0,24}?)\s*([^\W\d_]+)")
MAX_DURATION_US = 10**15


def split_unit(text: str) -> tuple[str, Decimal | None]:
    """The number as written, and the microseconds in its unit, if it has one."""
    found = _DURATION.fullmatch(text.strip().lower())
    if found is None or found[2] not in US_PER_UNIT:
        return text.strip(), None
    return found[1], US_PER_UNIT[found[2]]


@lru_cache(maxsize=256)
def duration_us(text: str) -> int:
    number, unit = split_unit(text)
    if number == "0":
        return 0
    if unit is None:
        raise ValueError(f"{text[:40]!r} is no duration; write it like '200us', '5ms' or '1.5s'")
    value = read_number(number, "the duration", None if "," in number else ".") * unit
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


def spoken(us: int) -> str:
    """Roughly, for a message."""
    seconds = us / 10**6
    if seconds < 120:
        return f"{seconds:.3g} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7_200 else f"{seconds / 3_600:.1f} hours"
