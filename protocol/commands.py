"""What the core can be told. Prices here are nanos, and 0 is no price.

These are stored as arrays: never change a tag or move a field, and add fields last, with defaults.
"""

from decimal import Decimal
from typing import TypeAlias

from msgspec import Struct

from protocol.markets import MarketSettings


class _Stored(Struct, array_like=True, gc=False):
    pass


class Place(_Stored, tag=1):
    account: str
    id: str
    symbol: str
    venue: str
    buy: bool
    price_nanos: int
    qty: int
    tif: str = "gtc"
    post_only: bool = False
    expires_us: int = 0
    ttl_us: int = 0
    self_trade: str = ""


class Amend(_Stored, tag=2):
    account: str
    id: str
    price_nanos: int
    qty: int | None


class Cancel(_Stored, tag=3):
    account: str
    id: str


class CancelAll(_Stored, tag=4):
    account: str
    id: str = ""
    symbol: str = ""
    venue: str = ""
    reason: str = "cancel_all"


class Reject(_Stored, tag=5):
    """A request that the gateway could not read. Its refusal still takes its turn in sequence."""

    account: str
    id: str
    request: str
    code: str
    message: str


class Tick(_Stored, tag=6):
    """Time has passed, so timers that are due fire."""


class SetMarket(_Stored, tag=7):
    """Opens a market, or changes its rules."""

    settings: MarketSettings
    seed: int = 0


class SetAccount(_Stored, tag=8):
    """Opens an account, or changes its terms. `cash` counts only at the opening."""

    name: str
    cash: Decimal = Decimal(0)
    margin: Decimal = Decimal(1)
    margin_mode: str = "isolated"
    self_trade: str = "cancel_resting"
    unlimited: bool = False


class Clear(_Stored, tag=9):
    """The operator runs a market's auction now."""

    market: int


Command: TypeAlias = (
    Place | Amend | Cancel | CancelAll | Reject | Tick | SetMarket | SetAccount | Clear
)
