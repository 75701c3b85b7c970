"""The numbers of one table, which share a decimal mark."""

from collections.abc import Callable, Iterable
from decimal import Decimal

from protocol.reading.durations import split_unit
from protocol.reading.numerals import read_number, readings


class Numbers:
    """A number such as 1,234 is read with the mark that the table's clear numbers use.

    `ahead` gives cells to look at, each with whether it is whole. `usual` counts if none is clear.
    """

    def __init__(
        self, given: str | None, ahead: Callable[[], Iterable[tuple[str, bool]]], usual: str | None
    ) -> None:
        self._given, self._ahead, self._usual = given, ahead, usual
        self._marks: set[str | None] = set()  # Those that were shown, or else the likeliest.
        self._unclear = ""  # The first number that needed the mark.
        self._known: dict[str, Decimal] = {}
        self.digits = 0  # The most before an exponent. 2.24e6 is exact beside 2.23951e6.

    def mark(self) -> str | None:
        self._marks = self._marks or {self._given or self._likeliest()}
        return self._given or (next(iter(self._marks)) if len(self._marks) == 1 else None)

    def _likeliest(self) -> str | None:
        by_whole: set[str] = set()
        for text, is_whole in self._ahead():
            found = readings(split_unit(text)[0]) if "." in text or "," in text else {}
            if len(found) == 1:
                return next(iter(found))
            fitting = [mark for mark, n in found.items() if is_whole and n == n.to_integral()]
            by_whole.update(fitting if len(fitting) == 1 else ())
        return self._usual or (by_whole.pop() if len(by_whole) == 1 else None)

    def note(self, mark: str) -> None:
        """A number could not have been read without this mark."""
        self._marks.add(mark)
        if self._unclear and len(self._marks) > 1:
            read_number(self._unclear, "with both marks in use, the earlier", self._given)

    def read(self, text: str, name: str) -> Decimal:
        if (value := self._known.get(text)) is None:
            if len(self._known) >= 50_000:
                self._known.clear()
            found = readings(text)
            if len(found) == 1 and ("." in text or "," in text):
                self.note(next(iter(found)))
            if len({str(each) for each in found.values()}) == 1:
                value = next(iter(found.values()))
            else:
                value = read_number(text, name, self.mark() if found else None)
                self._unclear = self._unclear or text
            self._known[text] = value
        return value

    def exact(self, text: str, name: str, step: Decimal | int = 1) -> Decimal:
        """Takes 2.2395E+06 for what it was, if it is still known to within `step`."""
        value = self.read(text, name)
        if not value.is_finite() or abs(value.adjusted()) > 30:
            raise ValueError(f"{name} {text[:30]!r} is no number")
        if value and "e" in text.lower():
            self.digits = max(self.digits, len(value.as_tuple().digits))
            if Decimal(1).scaleb(value.adjusted() + 1 - self.digits) > step:
                lost = "lost digits when the file was saved again; give it as it was downloaded"
                raise ValueError(f"{name} {text[:30]} {lost}")
        return value

    def whole(self, text: str, name: str, step: int = 1) -> int:
        if text.isdecimal() and len(text) < 30:
            return int(text)
        if (value := self.exact(text, name, step)) != int(value):
            raise ValueError(f"{name} {text[:30]!r} is no whole number")
        return int(value)
