"""A market's settings. They are written in scenarios and kept in the journal."""

from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal

from msgspec import Meta

from protocol.durations import positive_us, range_us
from protocol.money import MAX_PRICE_NANOS, price_nanos
from protocol.terms import DEFAULT_VENUE, Name, Settings, Transparency


# Defaults are written out, so that a stored market keeps its rules if a default ever changes.
class MarketSettings(Settings, kw_only=True, omit_defaults=False):
    symbol: Name
    venue: Name = DEFAULT_VENUE
    tick: Decimal = Decimal("0.01")
    mode: str = "cda"
    band: str | None = None
    # Both auction modes.
    pricing: Literal["midpoint", "reference"] = "midpoint"
    allocation: Literal["pro_rata", "time"] = "pro_rata"
    # fba
    interval: str | None = None
    count: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    # ama
    call: str = "5ms"
    limit: str = "40ms..50ms"
    restart_on: Literal["price", "imbalance", "order"] = "price"
    transparency: Transparency = "orders"
    # A user's own mechanism.
    settings: dict[str, Any] = {}

    def __post_init__(self) -> None:
        price_nanos(self.tick, "tick")
        self.band_nanos()
        self.interval_us()
        positive_us(self.call, "call")
        if range_us(self.limit)[0] == 0:
            raise ValueError("limit must be longer than zero")

    def interval_us(self) -> int:
        """The time between clears, or 0 where only a count or the operator clears."""
        if self.interval == "never" or (self.interval is None and self.count is not None):
            return 0
        return positive_us("100ms" if self.interval is None else self.interval, "interval")

    def band_nanos(self) -> tuple[int, int]:
        if self.band is None:
            return 1, MAX_PRICE_NANOS
        try:
            low, high = (price_nanos(Decimal(edge), "band") for edge in self.band.split(".."))
        except (InvalidOperation, ValueError):
            low, high = 1, 0
        if low > high:
            raise ValueError(f"band {self.band!r} must be two rising prices, like '90..110'")
        return low, high
