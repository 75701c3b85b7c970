"""The decimal mark of a file that is read row by row."""

from collections.abc import Callable
from decimal import Decimal
from typing import Final

from protocol.reading.numerals import read_number, readings

_REMEMBERED: Final = 20_000


class Numbers:
    """A number such as 1,234 is read with the mark that the file's clear numbers use."""

    def __init__(self, given: str | None, look_ahead: Callable[[], str | None]) -> None:
        self.line = 0  # The one that is being read.
        self._given = given
        self._look_ahead = look_ahead
        self._mark: str | None = None  # The first to be shown, or else the likeliest.
        self._is_mixed = False
        self._guessed: tuple[int, str, str] | None = None  # The first ambiguous number.
        self._known: dict[str, Decimal] = {}

    def read(self, text: str, name: str) -> Decimal:
        value = self._known.get(text)
        if value is None:
            if len(self._known) >= _REMEMBERED:
                self._known.clear()
            value = self._known[text] = self._read(text, name)
        return value

    def note(self, mark: str) -> None:
        """A number could not have been read without this mark."""
        if self._mark is None:
            self._mark = mark
        elif mark != self._mark and self._given is None:
            self._is_mixed = True
            if self._guessed is not None:
                self.line, text, name = self._guessed
                read_number(text, name, None)  # It raises, for that was ambiguous after all.

    def _read(self, text: str, name: str) -> Decimal:
        found = readings(text)
        if len(found) == 1 and ("." in text or "," in text):
            self.note(next(iter(found)))
        if self._given is not None or len({str(value) for value in found.values()}) < 2:
            return read_number(text, name, self._given)
        self._guessed = self._guessed or (self.line, text, name)
        self._mark = self._mark or self._look_ahead()
        return read_number(text, name, None if self._is_mixed else self._mark)
