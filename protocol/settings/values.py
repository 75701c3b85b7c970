"""A public value's settings."""

from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from protocol.money import NANOS, price_nanos, share_nanos, to_nanos
from protocol.reading.durations import duration_us, positive_us
from protocol.settings.prices import Prices
from protocol.terms import Settings

YEAR_US = 365 * 86_400 * 10**6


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
    process: Literal["jumps", "mean_reverting", "geometric", "file"] = "jumps"
    start: Decimal = Decimal(100)
    every: str = "1s"
    shocks: list[Shock] = []
    hidden_from: list[str] = []  # Accounts, or the names of bots.
    history: str | None = None
    # jumps
    jump: Decimal = Decimal("0.20")
    # mean_reverting
    reversion: Annotated[float, Meta(ge=0, le=1)] = 0.05
    deviation: Decimal = Decimal("0.10")
    # geometric, and the history that is made up before a file
    volatility: str | float = "50%"
    # file
    file: str | None = None
    speed: Annotated[float, Meta(gt=0, le=1e6)] = 1.0
    skip: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    prices: bytes = b""  # What the file holds. The scenario's reader fills it in.

    def __post_init__(self) -> None:
        price_nanos(self.start, "start")
        price_nanos(self.jump, "jump")
        if to_nanos(self.deviation, "deviation") < 0:
            raise ValueError("deviation cannot be negative")
        if self.every != "never":
            positive_us(self.every, "every")
        if self.history_us() > YEAR_US:
            raise ValueError("history can be at most 365d")
        if not 0 < self.yearly_volatility() <= 100:
            raise ValueError("volatility must be above 0 and at most 10000% a year")
        duration_us(self.skip or "0")
        if self.process == "file" and not self.file:
            raise ValueError("process = 'file' needs a file")
        of_file = (self.file, self.skip, self.speed != 1, self.encoding, self.decimal, self.prices)
        if self.process != "file" and any(of_file):
            raise ValueError("file, speed, skip, encoding and decimal need process = 'file'")

    def history_us(self) -> int:
        return duration_us(self.history or "0")

    def yearly_volatility(self) -> float:
        if isinstance(self.volatility, str) and "%" in self.volatility:
            return share_nanos(self.volatility, "volatility") / NANOS
        try:
            return float(self.volatility)
        except ValueError:
            raise ValueError("volatility must be like '60%' or 0.6, for a year") from None

    def skip_us(self) -> int:
        """Where in the file the play begins. Unless that is given, what precedes it is history."""
        prices = Prices(self.prices)
        if self.skip is not None:
            skip_us = duration_us(self.skip)
        else:
            skip_us = self.history_us() if self.history_us() < prices.span_us else 0
        # It begins with a candle, or in a gap, so that no candle is both past and still to come.
        bar = prices[prices.index_at(skip_us)]
        if skip_us < bar.start_us + prices.step_us:
            return bar.start_us
        return skip_us - (skip_us - bar.start_us) % (prices.step_us or 1)

    def first_nanos(self) -> int:
        if not self.prices:
            return price_nanos(self.start)
        prices = Prices(self.prices)
        bar = prices[prices.index_at(self.skip_us())]
        return bar.open if bar.start_us == self.skip_us() else bar.close
