"""A public value's settings."""

from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from protocol.money import price_nanos, to_nanos
from protocol.reading.durations import duration_us, positive_us
from protocol.terms import Settings


class Shock(Settings, kw_only=True):
    """A planned move of the value or, with `fake`, a rumour of one."""

    at: str
    size: Decimal
    fake: bool = False
    repeat: str | None = None

    def __post_init__(self) -> None:
        duration_us(self.at)
        price_nanos(abs(self.size), "a shock's size, up or down,")
        if self.repeat is not None:
            positive_us(self.repeat, "repeat")


class ValueSettings(Settings, kw_only=True):
    symbols: list[str] = []
    process: Literal["jumps", "mean_reverting"] = "jumps"
    start: Decimal = Decimal(100)
    every: str = "1s"
    shocks: list[Shock] = []
    hidden_from: list[str] = []  # Accounts, or the names of bots.
    # jumps
    jump: Decimal = Decimal("0.20")
    # mean_reverting
    reversion: Annotated[float, Meta(ge=0, le=1)] = 0.05
    deviation: Decimal = Decimal("0.10")

    def __post_init__(self) -> None:
        price_nanos(self.start, "start")
        price_nanos(self.jump, "jump")
        if to_nanos(self.deviation, "deviation") < 0:
            raise ValueError("deviation cannot be negative")
        if self.every != "never":
            positive_us(self.every, "every")
