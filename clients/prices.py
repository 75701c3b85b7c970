"""Prices as a bot's author writes them."""

from decimal import Decimal, InvalidOperation
from typing import TypeAlias

from protocol.errors import Refused

Price: TypeAlias = Decimal | str | int | float
_EXACT = (Decimal, str, int)


def as_decimal(price: Price) -> Decimal:
    """A float is taken at 15 digits, so 0.1 + 0.2 is 0.3."""
    if type(price) is Decimal:
        return price
    try:
        if isinstance(price, _EXACT):
            return Decimal(price)
        # numpy's other numbers print as they were written, which a float32 would not at 15 digits.
        return Decimal(f"{price:.15g}" if isinstance(price, float) else str(price))
    except InvalidOperation:
        raise Refused("bad_price", f"{price!r} is no price") from None


def optional_decimal(price: Price | None) -> Decimal | None:
    return None if price is None else as_decimal(price)
