"""Numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5."""

import math
import re
import tomllib
from contextlib import suppress
from decimal import Decimal

MARKS = {"point": ".", "comma": ","}
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_CURRENCY = "$€£¥ \u00a0"
_SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_FORMS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(?P<by>[{other}{_SPACERS}])(\d{{2,3}}(?P=by))*\d{{3}})"
        rf"([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d{{1,4}})?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, Decimal]:
    """What the text means with each decimal mark under which it is a number."""
    text = text.strip(_CURRENCY).replace("\N{MINUS SIGN}", "-")
    if _SPECIAL.fullmatch(text):
        return dict.fromkeys(_FORMS, Decimal(text))
    return {
        mark: Decimal((text.replace(found["by"], "") if found["by"] else text).replace(",", "."))
        for mark, form in _FORMS.items()
        if (found := form.fullmatch(text))
    }


def as_typed(text: str) -> object:
    """A value from the command line whose type nobody has declared: a number if it reads as one."""
    with suppress(tomllib.TOMLDecodeError):
        value = tomllib.loads(f"value = {text}")["value"]
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
    return text


def read_number(text: str, name: str, mark: str | None) -> Decimal:
    """`mark` decides only what could be read both ways, such as 1,234."""
    found = readings(text)
    if not found:
        raise ValueError(f"{name} {text[:40]!r} is no number, like 1234.5")
    if len(set(map(str, found.values()))) == 1:
        return next(iter(found.values()))
    if mark is None:
        meanings = " or ".join(f"{value.normalize():f}" for value in sorted(found.values()))
        raise ValueError(f"{name} {text!r} is ambiguous: it could be {meanings}")
    return found[mark]
