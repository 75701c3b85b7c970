"""A fault that an account's clients meet, and when they meet it."""

from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from protocol.money import NANOS, amount, share_nanos
from protocol.reading.durations import duration_us
from protocol.terms import Name, Settings

FaultKind: TypeAlias = Literal[
    "lost_answer",
    "lost_request",
    "late_answer",
    "rate_limit",
    "outage",
    "disconnect",
    "silence",
    "feed_gap",
    "latency",
    "halt",
    "price_gap",
    "restart",
]
# The options that each kind takes, with their defaults.
FAULTS: dict[FaultKind, dict[str, object]] = {
    "lost_answer": {"delay": "0"},
    "lost_request": {"delay": "0"},
    "late_answer": {"delay": "1s"},
    "rate_limit": {"lasts": "3s", "keyless": False},
    "outage": {"lasts": "3s", "keyless": False},
    "disconnect": {"keyless": True},
    "silence": {"lasts": "30s", "keyless": True},
    "feed_gap": {"keyless": True},
    "latency": {"lasts": "3s", "delay": "500ms", "keyless": False},
    "halt": {"lasts": "3s", "symbol": None},
    "price_gap": {"size": "-5%", "symbol": None},
    "restart": {"lasts": "3s", "keyless": True},
}
OF_AN_ORDER = ("lost_answer", "lost_request", "late_answer")
MAX_FAULTS = 100  # That wait for one account.
_BOUNDS = {
    "at": ("0", "365d"),
    "every": ("10ms", "365d"),
    "lasts": ("1ms", "365d"),
    "delay": ("0", "600s"),
}


class FaultSettings(Settings, kw_only=True):
    """With none of `orders`, `chance`, `at` and `every`, it strikes once and at once."""

    kind: FaultKind
    orders: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    chance: Annotated[float, Meta(gt=0, le=1)] | None = None
    at: str | None = None
    every: str | None = None
    lasts: str | None = None
    delay: str | None = None
    size: str | None = None
    symbol: Name | None = None
    keyless: bool | None = None  # Whether callers without a key meet it too.

    def __post_init__(self) -> None:
        if sum([self.orders is not None, self.chance is not None, self.is_scheduled()]) > 1:
            raise ValueError("a fault takes one of orders, chance, or a schedule of at and every")
        takes = FAULTS[self.kind]
        for name in ("lasts", "delay", "size", "symbol", "keyless"):
            if getattr(self, name) is not None and name not in takes:
                raise ValueError(f"{self.kind} takes no {name}; it takes {', '.join(takes)}")
        for name, (least, most) in _BOUNDS.items():
            text = getattr(self, name)
            if text is not None and not duration_us(least) <= self.us(name) <= duration_us(most):
                raise ValueError(f"{name} must be from {least} to {most}, not {text[:20]}")
        if self.kind == "price_gap" and self.factor() <= 0:
            raise ValueError("a price cannot fall by 100% or more")

    def is_scheduled(self) -> bool:
        return self.at is not None or self.every is not None

    def waits_for_orders(self) -> bool:
        return self.orders is not None or self.chance is not None

    def hits_keyless(self) -> bool:
        return bool(self._option("keyless"))

    def us(self, name: str) -> int:
        """One of its durations, or 0 if it has none of that name."""
        text = self._option(name)
        return 0 if text is None else duration_us(str(text))

    def factor(self) -> Decimal:
        """What a `price_gap` multiplies the public value by."""
        size = str(self._option("size")).strip()
        nanos = share_nanos(size[1:] if size[:1] in "+-" else size, "size, after its sign,")
        return amount(NANOS - nanos if size[0] == "-" else NANOS + nanos)

    def _option(self, name: str) -> object:
        given: object = getattr(self, name)
        return FAULTS[self.kind].get(name) if given is None else given
