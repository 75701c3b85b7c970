"""A request's parameters. Each is checked as it is read, and one that nobody reads is refused."""

import re
from collections.abc import Mapping
from typing import TypeVar

import msgspec

from protocol.binance.errors import BinanceError, bad_combination, invalid, missing
from protocol.journal.history import Span

T = TypeVar("T")
WHOLE = re.compile(r"^[0-9]{1,20}$")
DECIMAL = re.compile(r"^([0-9]{1,20})(\.[0-9]{1,20})?$")
CLIENT_ID = re.compile(r"^[\.A-Z\:/a-z0-9_-]{1,36}$")
_MOST_PARAMETERS = 100
_LARGEST = 2**63 - 1
_LATEST_US = 2**60
_MICROSECONDS_FROM = 10**14  # As milliseconds, this is the year 5138.
_DAY_US = 86_400 * 10**6


class Params:
    def __init__(self, given: dict[str, str]) -> None:
        self.given = given
        self._read: set[str] = set()

    def text(self, name: str, form: re.Pattern[str] | None = None) -> str | None:
        self._read.add(name)
        value = self.given.get(name)
        if value == "":
            raise BinanceError(-1105, f"Parameter '{name}' was empty.")
        if value is not None and form is not None and not form.fullmatch(value):
            legal = f"legal range is '{form.pattern}'."
            raise BinanceError(-1100, f"Illegal characters found in parameter '{name}'; {legal}")
        return value

    def require(self, *names: str) -> None:
        for name in names:
            if not self.given.get(name):
                raise missing(name)

    def whole(self, name: str) -> int | None:
        text = self.text(name, WHOLE)
        return None if text is None else _within(name, int(text))

    def scaled(self, name: str, places: int, most_places: int) -> int | None:
        """A decimal times ten to the power of `places`."""
        if (text := self.text(name, DECIMAL)) is None:
            return None
        whole, _, part = text.partition(".")
        if len(part := part.rstrip("0")) > most_places:
            raise BinanceError(-1111, f"Parameter '{name}' has too much precision.")
        return int(whole + part.ljust(places, "0"))

    def choice(
        self, name: str, options: Mapping[str, T], error: tuple[int, str] | None = None
    ) -> T | None:
        text = self.text(name)
        if text is not None and text not in options:
            raise invalid(name) if error is None else BinanceError(*error)
        return None if text is None else options[text]

    def flag(self, name: str) -> bool | None:
        """Clients that are written in Python send `True`."""
        return self.choice(name, {"true": True, "false": False, "True": True, "False": False})

    def names(self, name: str) -> list[str] | None:
        text = self.text(name)
        try:
            return None if text is None else msgspec.json.decode(text, type=list[str])
        except (msgspec.DecodeError, UnicodeError):
            raise BinanceError(-1135, f"JSON sent for parameter '{name}' is not valid") from None

    def time_us(self, name: str, end: bool = False) -> int | None:
        """With `end`, the first microsecond after it."""
        if (given := self.whole(name)) is None:
            return None
        return min(_LATEST_US, (given + end) * (1 if given >= _MICROSECONDS_FROM else 1000))

    def limit(self, usual: int = 500, most: int = 1000) -> int:
        if (given := self.whole("limit")) == 0:
            raise invalid("limit")
        return min(given or usual, most)

    def span(self, first_id: str | None = None, within_a_day: bool = False) -> Span:
        """Binance includes both of its bounds."""
        first = None if first_id is None else self.whole(first_id)
        since_us, until_us = self.time_us("startTime"), self.time_us("endTime", end=True)
        if since_us is not None and until_us is not None:
            if since_us >= until_us:
                raise BinanceError(-1023, "Start time is greater than end time.")
            if within_a_day and until_us - since_us > _DAY_US + 1000:
                raise BinanceError(-1127, "More than 24 hours between startTime and endTime.")
        if first_id == "fromId" and first is not None and (since_us, until_us) != (None, None):
            raise bad_combination()
        return Span(self.limit(), None if first is None else first - 1, None, since_us, until_us)

    def finish(self) -> None:
        if unread := len(self.given.keys() - self._read):
            sent = len(self.given)
            counts = f"read '{sent - unread}' parameter(s) but was sent '{sent}'."
            raise BinanceError(-1104, f"Not all sent parameters were read; {counts}")


def check_count(count: int) -> None:
    """Before they are parsed."""
    if count > _MOST_PARAMETERS:
        raise BinanceError(-1101, "Too many parameters sent for this endpoint.")


def _within(name: str, number: int) -> int:
    if number > _LARGEST:
        raise BinanceError(-1108, f"Parameter '{name}' overflowed.")
    return number
