"""Fees as people write them: "0.1%", "2bp", or an amount for each lot. Below zero is a rebate."""

import re
from decimal import Decimal
from typing import TypeAlias

from msgspec import Struct

from protocol.money import MAX_PRICE_NANOS, NANOS, to_nanos
from protocol.reading.numerals import read_number

Fee: TypeAlias = str | float | None  # A number becomes text as soon as it has been read.
FEES = ("maker_fee", "taker_fee", "auction_fee")
_PARTS = {"%": 100, "bp": 10_000, "bps": 10_000}


def fee_nanos(text: str, name: str = "a fee") -> tuple[int, int]:
    """Its share of a trade's value, and its amount for each lot. One of the two is 0."""
    found = re.fullmatch(r"(.*?)\s*(%|bps?)?", text.strip().lower(), re.DOTALL)
    assert found is not None
    try:
        number = read_number(found[1], name, None if "," in text else ".")
    except ValueError:
        forms = "'0.1%', '2bp' or an amount for each lot, such as '0.25'"
        raise ValueError(f"{name} must be like {forms}, not {text[:20]!r}") from None
    nanos = to_nanos(number, name)
    if found[2] is None:
        if abs(nanos) > MAX_PRICE_NANOS:
            raise ValueError(f"{name} is too large")
        return 0, nanos
    if abs(nanos) > _PARTS[found[2]] * NANOS:
        raise ValueError(f"{name} of {text} is {'above 100%' if nanos > 0 else 'below -100%'}")
    if nanos % _PARTS[found[2]]:
        raise ValueError(f"{name} of {text} is finer than a billionth")
    return nanos // _PARTS[found[2]], 0


def check_fees(settings: Struct) -> None:
    for name in FEES:
        if (fee := getattr(settings, name)) is not None:
            text = fee if isinstance(fee, str) else f"{Decimal(repr(fee)).normalize():f}"
            fee_nanos(text, name)
            setattr(settings, name, text)


def fees_of(settings: Struct) -> tuple[str | None, str | None, str | None]:
    maker, taker, auction = (getattr(settings, name) for name in FEES)
    return maker, taker, auction
