"""The what-if questions of `/v1/risk/`, and their answers."""

from decimal import Decimal
from typing import TypeAlias

from msgspec import Struct

from protocol.api.marketdata import Level
from protocol.terms import Side


class AskCascade(Struct, tag=True):
    market: int
    buy: bool
    qty: int
    price_nanos: int = 0
    account: str = ""


class AskThreshold(Struct, tag=True):
    """The target is a price, or else a share of the last price. Both are in nanos."""

    market: int
    buy: bool
    price_nanos: int = 0
    share_nanos: int = 0


class AskCurve(Struct, tag=True):
    market: int


Question: TypeAlias = AskCascade | AskThreshold | AskCurve


class Step(Struct):
    """The order asked about, whose `trigger_price` is None, or a closure or stop that follows."""

    account: str | None
    symbol: str
    side: Side
    qty: int
    trigger_price: Decimal | None
    trades: list[Level]
    unfilled: int
    stop: bool = False


class Remainder(Struct):
    account: str
    symbol: str
    qty: int


class Cascade(Struct):
    symbol: str
    venue: str
    last_before: Decimal | None
    last_price: Decimal | None
    volume: int
    positions_closed: int
    steps: list[Step]
    pending: list[Remainder]
    deficits: dict[str, Decimal]
    halted: bool
    bids: list[Level]
    asks: list[Level]
    stops_fired: int = 0


class Threshold(Struct):
    symbol: str
    venue: str
    side: Side
    last_price: Decimal | None
    target: Decimal
    reachable: bool
    qty: int | None
    qty_without_closures: int | None
    exact: bool
    halted: bool


class CurvePoint(Struct):
    price: Decimal
    qty: int
    total_qty: int
    total_value: Decimal


class Curve(Struct):
    symbol: str
    venue: str
    bids: list[CurvePoint]
    asks: list[CurvePoint]


Answer: TypeAlias = Cascade | Threshold | Curve
