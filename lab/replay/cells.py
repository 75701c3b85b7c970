"""Numbers in a file that pandas or a spreadsheet may have saved again."""

import re
from decimal import Decimal, InvalidOperation

_EXPONENT = re.compile(r"(?<![\w.])(\d)(?:[.,](\d+))?[eE][-+]?\d")
_GROUPED = re.compile(r"-?\d{1,3}(?:([,.' \xa0\u202f])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class Cells:
    """Takes 100.0, 2.2395E+06 and 2,239,500 for what they were, unless digits were lost."""

    def __init__(self, sample: list[str], separator: str) -> None:
        self._point = "," if _has_decimal_commas(sample, separator) else "."
        # 2.24e+06 is exact from a program that writes 2.23951e+06 elsewhere.
        found = [each for line in sample for each in _EXPONENT.findall(line)]
        self._digits = max((len(first + rest) for first, rest in found), default=0)

    def number(self, text: str, step: Decimal | int = 1) -> Decimal:
        """It must be known to within `step`."""
        plain = text.strip(' "\n')
        if (grouped := _GROUPED.fullmatch(plain)) and self._parts_thousands(plain, grouped[1]):
            plain = plain.replace(grouped[1], "")
        try:
            value = Decimal(plain.replace(",", "."))
        except InvalidOperation:
            raise ValueError(f"{plain[:30]!r} is no number") from None
        if not value.is_finite() or abs(value.adjusted()) > 30:
            raise ValueError(f"{plain[:30]!r} is no number")
        if value and "e" in plain.lower():
            self._digits = max(self._digits, len(value.as_tuple().digits))
            if Decimal(1).scaleb(value.adjusted() + 1 - self._digits) > step:
                raise LostDigits(plain)
        return value

    def whole(self, text: str, step: int = 1) -> int:
        if text.isdecimal():
            return int(text)
        value = self.number(text, step)
        if value != int(value):
            raise ValueError(f"{text.strip()[:30]!r} is no whole number")
        return int(value)

    def _parts_thousands(self, text: str, mark: str) -> bool:
        return mark != self._point or text.count(mark) > 1


class LostDigits(ValueError):
    def __str__(self) -> str:
        return (
            f"{self.args[0][:30]} lost digits when the file was saved again; "
            "give the vendor's own file"
        )


def _has_decimal_commas(sample: list[str], separator: str) -> bool:
    text = "".join(sample)
    if separator == ",":
        return False
    return bool(re.search(r"\d,(\d{1,2}|\d{4,})(?!\d)", text)) or not re.search(r"\d\.\d", text)
