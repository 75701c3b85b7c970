"""Exact money. Inside the exchange an amount is a count of nanos, billionths of the currency."""

import re
from decimal import Decimal
from typing import Any, Final, TypeVar

from msgspec import Struct, structs
from mypy_extensions import mypyc_attr

T = TypeVar("T")
NANOS: Final = 10**9
MAX_PRICE_NANOS: Final = 10**9 * NANOS
MAX_QTY: Final = 10**9
NO_FEE: Final = Decimal("0.00")
_REMEMBERED_PRICES: Final = 50_000


@mypyc_attr(native_class=False)
class _Positional(Decimal):
    """A decimal so small that the plain type would print it with an exponent."""

    def __str__(self) -> str:
        return format(self, "f")


def _decimal(nanos: int, places: int) -> Decimal:
    """The amount with at least `places` decimals, and more only where they are not zero."""
    whole, part = abs(nanos) // NANOS, abs(nanos) % NANOS
    digits = str(NANOS + part)[1:].rstrip("0").ljust(places, "0")
    text = f"{'-' if nanos < 0 else ''}{whole}{'.' if digits else ''}{digits}"
    return _Positional(text) if whole == 0 and digits.startswith("000000") else Decimal(text)


def amount(nanos: int) -> Decimal:
    return _decimal(nanos, 2)


def plain(nanos: int) -> Decimal:
    return _decimal(nanos, 0)


def without_exponents(value: T) -> T:
    """A copy of decoded data whose decimals print as they were written."""
    same: Any = value
    if isinstance(value, Decimal) and "E" in str(value):
        same = _Positional(value)
    elif isinstance(value, list | tuple):
        same = type(value)(map(without_exponents, value))
    elif isinstance(value, dict):
        same = {key: without_exponents(item) for key, item in value.items()}
    elif isinstance(value, Struct):
        same = type(value)(**without_exponents(structs.asdict(value)))
    result: T = same
    return result


def exact_nanos(value: Decimal) -> int:
    """For amounts of our own making, which may be of any size."""
    numerator, denominator = value.as_integer_ratio()
    return numerator * NANOS // denominator


def to_nanos(value: Decimal, name: str) -> int:
    if not value.is_finite():
        raise ValueError(f"{name} must be a finite number, not {str(value)[:9]}")
    if not value:
        return 0
    # The size is checked first, because 1e999999999 takes for ever to become an integer.
    size = value.adjusted()
    if size > 18:
        raise ValueError(f"{name} is too large")
    if size >= -9:
        numerator, denominator = value.as_integer_ratio()
        if NANOS % denominator == 0:
            return numerator * (NANOS // denominator)
    raise ValueError(f"{name} {str(value)[:40]} has more than 9 decimals, finer than any tick")


def price_nanos(value: Decimal, name: str = "price") -> int:
    nanos = to_nanos(value, name)
    if not 0 < nanos <= MAX_PRICE_NANOS:
        raise ValueError(f"{name} must be above 0 and at most 1000000000, not {plain(nanos)}")
    return nanos


def share_nanos(text: str, name: str) -> int:
    """Reads "5%" as 0.05, in nanos."""
    found = re.fullmatch(r"(\d{1,4}(?:\.\d{1,7})?) ?%", text.strip())
    if found is None or not Decimal(found[1]):
        raise ValueError(f"{name} must be a percentage above zero, like '5%', not {text[:20]!r}")
    return exact_nanos(Decimal(found[1])) // 100


def per_lot(nanos: int, lot_nanos: int) -> int:
    """What one lot costs at this price for a unit. Raises `ValueError` if that is not exact."""
    if nanos * lot_nanos % NANOS:
        product = f"{plain(nanos)} times a lot of {plain(lot_nanos)}"
        raise ValueError(f"{product} has more than 9 decimals, so money would not be exact")
    if nanos * lot_nanos > MAX_PRICE_NANOS * NANOS:
        raise ValueError(f"at {plain(nanos)}, a lot of {plain(lot_nanos)} costs over 1000000000")
    return nanos * lot_nanos // NANOS


def per_unit(nanos: int, lot_nanos: int, lots: int = 1) -> Decimal:
    """The price of a unit, where so many lots cost `nanos`."""
    return amount(nanos * NANOS // (lots * lot_nanos))


class PriceGrid:
    """Turns one market's ticks into decimals that have as many places as its tick."""

    def __init__(self, tick: Decimal) -> None:
        self.tick_nanos = price_nanos(tick, "tick")
        self._places = len(f"{self.tick_nanos % NANOS:09d}".rstrip("0"))
        self._known: dict[int, Decimal] = {}

    def price(self, ticks: int) -> Decimal:
        price = self._known.get(ticks)
        if price is None:
            if len(self._known) >= _REMEMBERED_PRICES:
                self._known.clear()
            price = self._known[ticks] = _decimal(ticks * self.tick_nanos, self._places)
        return price

    def optional(self, ticks: int) -> Decimal | None:
        """The core writes 0 for no price."""
        return self.price(ticks) if ticks else None
