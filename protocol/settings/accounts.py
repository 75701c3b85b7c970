"""An account's settings. They are written in scenarios, and sent by the operator."""

from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, field, structs

from protocol.money import MAX_QTY, NANOS, price_nanos, to_nanos
from protocol.settings.delays import Latency
from protocol.settings.faults import MAX_FAULTS, FaultSettings
from protocol.settings.fees import Fee, check_fees
from protocol.settings.fix import FixSession
from protocol.terms import Name, SelfTrade, Settings

Secret: TypeAlias = Annotated[str, Meta(min_length=1, max_length=256)]
_Limit: TypeAlias = Annotated[int, Meta(ge=1, le=10**15)]


class OpeningPosition(Settings, kw_only=True):
    symbol: Name
    qty: Annotated[int, Meta(ge=-MAX_QTY, le=MAX_QTY)]
    price: Decimal | None = None  # In a scenario, the symbol's first public value.

    def __post_init__(self) -> None:
        if self.price is not None:
            price_nanos(self.price)


class AccountTerms(Settings, kw_only=True):
    cash: Decimal = Decimal(1_000_000)
    positions: list[OpeningPosition] = []
    margin: Decimal = Decimal(1)
    margin_mode: Literal["isolated", "cross"] = "isolated"
    maintenance: Decimal | None = None
    max_position: _Limit | None = None
    max_order_qty: _Limit | None = None
    max_open_orders: _Limit = 1_000_000
    self_trade: SelfTrade = "cancel_resting"
    unlimited: bool = False
    short: bool = True
    maker_fee: Fee = None
    taker_fee: Fee = None
    auction_fee: Fee = None
    latency: Latency = field(default_factory=Latency)
    faults: Annotated[list[FaultSettings], Meta(max_length=MAX_FAULTS)] = []

    def __post_init__(self) -> None:
        if to_nanos(self.cash, "cash") < 0:
            raise ValueError("cash cannot be negative")
        margin = to_nanos(self.margin, "margin")
        if not 0 < margin <= NANOS:
            raise ValueError(f"margin must be above 0 and at most 1, not {self.margin}")
        if self.maintenance is not None:
            if self.margin_mode != "cross":
                raise ValueError("maintenance needs margin_mode = 'cross'")
            if not 0 <= to_nanos(self.maintenance, "maintenance") <= min(margin, NANOS - 1):
                raise ValueError("maintenance must be from 0 up to the margin, and below 1")
        if len({position.symbol for position in self.positions}) < len(self.positions):
            raise ValueError("positions names a symbol twice")
        if not self.short and any(position.qty < 0 for position in self.positions):
            raise ValueError("an account with short = false cannot open with a short position")
        check_fees(self)

    def named(self, name: str) -> "AccountSettings":
        return AccountSettings(name=name, **structs.asdict(self))


class AccountSettings(AccountTerms, kw_only=True):
    name: Name
    api_key: Secret | None = None
    api_secret: Secret | None = None
    count: Annotated[int, Meta(ge=1, le=1_000)] | None = None
    fix: FixSession | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.count is not None and (self.api_key or self.api_secret):
            raise ValueError("with count, each account is given its own key, so name none")
        if self.count is not None and self.fix is not None and self.fix.comp_id:
            raise ValueError("with count, each account's comp_id is its own name, so name none")
        if self.count is not None and len(f"{self.name}-{self.count}") > 64:
            raise ValueError("with its number, the name would be over 64 characters")

    def comp_id(self) -> str:
        return (self.fix and self.fix.comp_id) or self.name

    def names(self) -> list[str]:
        if self.count is None:
            return [self.name]
        return [f"{self.name}-{number}" for number in range(1, self.count + 1)]
