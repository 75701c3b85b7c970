"""An exact product that stays in machine integers where it can.

mypyc multiplies through Python's long integers once a factor is negative or above a billion, and a
price in nanos nearly always is.
"""

from typing import Final

from mypy_extensions import i64

_FITS: Final = 1 << 61
_LOTS: Final = 1 << 20
_NANOS: Final = 1 << 41


def times(one: int, other: int) -> int:
    if -_FITS < one < _FITS and -_FITS < other < _FITS:
        left: i64 = one
        right: i64 = other
        is_usual = -_LOTS < left < _LOTS and -_NANOS < right < _NANOS
        if is_usual or abs(float(left) * float(right)) < 4e18:
            return left * right
    return one * other
