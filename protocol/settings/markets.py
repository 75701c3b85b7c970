"""A market's settings. They are written in scenarios and kept in the journal."""

from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal

from msgspec import Meta, msgpack

from protocol.money import MAX_PRICE_NANOS, per_lot, price_nanos, share_nanos, to_nanos
from protocol.reading.durations import positive_us, range_us
from protocol.settings.fees import Fee, check_fees
from protocol.terms import DEFAULT_PARTITION, DEFAULT_VENUE, Name, Settings, Transparency


class Breaker(Settings, kw_only=True, omit_defaults=False):
    """What happens when the price has moved by `threshold` or more from the reference."""

    kind: Literal["halt", "stretch"]
    threshold: str = "5%"
    reference: Decimal | None = None
    window: str | None = None
    # halt
    duration: str = "5s"
    # stretch
    extra: str = "100ms"
    per: str = "1%"
    growth: Literal["steps", "continuous"] = "steps"
    max_extra: str = "1m"
    turnover: Annotated[int, Meta(ge=1, le=10**15)] | None = None

    def __post_init__(self) -> None:
        share_nanos(self.threshold, "threshold")
        share_nanos(self.per, "per")
        for name in ("window", "duration", "extra", "max_extra"):
            if getattr(self, name) is not None:
                positive_us(getattr(self, name), name)
        if self.reference is not None:
            price_nanos(self.reference, "reference")


# Defaults are written out, so that a stored market keeps its rules if a default ever changes.
class MarketSettings(Settings, kw_only=True, omit_defaults=False):
    symbol: Name
    venue: Name = DEFAULT_VENUE
    partition: Name = DEFAULT_PARTITION
    tick: Decimal = Decimal("0.01")
    lot: Decimal = Decimal(1)
    base: Name | None = None
    min_notional: Decimal | None = None
    maker_fee: Fee = None
    taker_fee: Fee = None
    auction_fee: Fee = None
    mode: str = "cda"
    band: str | None = None
    breaker: Breaker | None = None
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
        tick, lot = price_nanos(self.tick, "tick"), self.lot_nanos()
        try:
            per_lot(tick, lot)
        except ValueError as error:
            raise ValueError(f"the tick and the lot do not go together: {error}") from None
        if self.min_notional is not None and to_nanos(self.min_notional, "min_notional") < 0:
            raise ValueError("min_notional cannot be negative")
        check_fees(self)
        try:
            storable = msgpack.decode(msgpack.encode(self.settings)) == self.settings
        except (OverflowError, TypeError, ValueError, RecursionError):
            storable = False
        if not storable:
            raise ValueError("settings may hold only strings, 64-bit numbers, lists and tables")
        self.band_nanos()
        self.band_share_nanos()
        self.interval_us()
        positive_us(self.call, "call")
        if range_us(self.limit)[0] == 0:
            raise ValueError("limit must be longer than zero")

    def lot_nanos(self) -> int:
        return price_nanos(self.lot, "lot")

    def interval_us(self) -> int:
        """The time between clears, or 0 where only a count or the operator clears."""
        if self.interval == "never" or (self.interval is None and self.count is not None):
            return 0
        return positive_us("100ms" if self.interval is None else self.interval, "interval")

    def band_share_nanos(self) -> int:
        """How far a limit may lie from the last trade, or 0 where the band does not follow it."""
        return share_nanos(self.band, "band") if self.band and "%" in self.band else 0

    def band_nanos(self) -> tuple[int, int]:
        if self.band is None or "%" in self.band:
            return 1, MAX_PRICE_NANOS
        try:
            low, high = (price_nanos(Decimal(edge), "band") for edge in self.band.split(".."))
        except (InvalidOperation, ValueError):
            low, high = 1, 0
        if low > high:
            raise ValueError(
                f"band {self.band!r} must be two rising prices, like '90..110', or '5%'"
            )
        return low, high
