"""The messages of `/v1/trade`, and the shapes that the REST routes for accounts share."""

from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from protocol.api.marketdata import MarketInfo
from protocol.api.wire import MAX_TEXT, Error, Label, Login, Message, Request, TopicName
from protocol.money import MAX_QTY, NO_FEE
from protocol.terms import SelfTrade, Side, TimeInForce

OrderId: TypeAlias = Annotated[str, Meta(min_length=1, max_length=64)]


class New(Request, tag="new"):
    id: OrderId
    symbol: Label
    side: Side
    qty: Annotated[int, Meta(ge=1, le=MAX_QTY)]
    price: Decimal | None = None
    venue: Label | None = None
    tif: TimeInForce = "gtc"
    post_only: bool = False
    ttl: Label | None = None
    expires_us: Annotated[int, Meta(ge=1, le=2**61)] | None = None
    self_trade: SelfTrade | None = None
    stop_price: Decimal | None = None
    take_profit: bool = False
    reduce_only: bool = False


class Amend(Request, tag="amend"):
    id: OrderId
    price: Decimal | None = None
    qty: Annotated[int, Meta(ge=0, le=MAX_QTY)] | None = None
    stop_price: Decimal | None = None


class Cancel(Request, tag="cancel"):
    id: OrderId


class CancelAll(Request, tag="cancel_all"):
    id: OrderId | None = None
    symbol: Label | None = None
    venue: Label | None = None
    own: bool = False  # Only the orders that this session has sent.


class Ping(Request, tag="ping"):
    cancel_after: Label | None = None


class Publish(Request, tag="publish"):
    symbol: Label
    topic: TopicName
    text: Annotated[str, Meta(max_length=MAX_TEXT)]
    venue: Label | None = None


class Pong(Message, tag="pong"):
    ts_us: int
    cancel_at_us: int | None


class Deposit(Message, tag="deposit"):
    """It is no report, so it takes no `seq` from a client that has not heard of it."""

    ts_us: int
    amount: Decimal


class _Report(Message):
    id: str
    seq: int
    ts_us: int


class Accepted(_Report, tag="accepted", omit_defaults=True):
    symbol: str
    venue: str
    side: Side
    price: Decimal | None
    qty: int
    tif: str
    number: int | None
    expires_us: int | None
    closure: bool
    stop_price: Decimal | None = None
    take_profit: bool = False
    reduce_only: bool = False


class Triggered(_Report, tag="triggered"):
    """Only an account that has placed a stop gets it."""

    symbol: str
    venue: str
    number: int | None


class Amended(_Report, tag="amended", omit_defaults=True):
    symbol: str
    venue: str
    price: Decimal | None
    qty: int
    left: int
    stop_price: Decimal | None = None
    reason: str | None = None  # If the exchange made the change.


class Fill(_Report, tag="fill"):
    symbol: str
    venue: str
    side: Side
    price: Decimal
    qty: int
    left: int
    trade_id: int
    liquidity: str
    closure: bool
    fee: Decimal = NO_FEE


class Cancelled(_Report, tag="cancelled"):
    symbol: str
    venue: str
    qty: int
    reason: str


class CancelledAll(_Report, tag="cancelled_all"):
    count: int


class Rejected(_Report, tag="rejected", omit_defaults=True):
    request: str
    code: str
    message: str
    retry_after: int | None = None  # In seconds.


class MarginCall(_Report, tag="margin_call"):
    symbol: str
    qty: int
    rule: str
    trigger_price: Decimal
    last_price: Decimal
    message: str


class PositionClosed(_Report, tag="position_closed"):
    symbol: str
    deficit: Decimal


class OpenOrder(Struct, omit_defaults=True):
    id: str
    symbol: str
    venue: str
    side: Side
    price: Decimal | None
    qty: int
    left: int
    tif: str
    expires_us: int | None
    stop_price: Decimal | None = None
    take_profit: bool = False
    triggered: bool = False
    reduce_only: bool = False


class OrderStatus(OpenOrder, kw_only=True):
    """What has become of an order. `seq` is that of the report which closed it."""

    status: Literal["open", "filled", "cancelled"]
    reason: str | None
    filled: int
    average_price: Decimal | None
    fee: Decimal
    created_us: int | None
    closed_us: int | None
    seq: int | None


class Position(Struct):
    symbol: str
    qty: int
    average_price: Decimal | None
    realised: Decimal
    unrealised: Decimal
    trigger_price: Decimal | None
    closing: bool
    lot: Decimal = Decimal(1)
    fees: Decimal = NO_FEE


class Balance(Struct):
    """In units, and not in lots. `symbol` is None for cash."""

    asset: str | None
    symbol: str | None
    free: Decimal
    locked: Decimal


class Account(Struct):
    name: str
    seq: int
    cash: Decimal
    equity: Decimal
    profit: Decimal
    margin: Decimal
    margin_used: Decimal
    margin_reserved: Decimal
    free: Decimal
    margin_mode: str
    maintenance_margin: Decimal | None
    deficit: Decimal
    killed: bool
    positions: list[Position]
    fees: Decimal = NO_FEE
    short: bool = True
    balances: list[Balance] | None = None  # Only where `short` is false.


class Welcome(Message, tag="welcome"):
    seq: int
    ts_us: int
    reports_gone: bool
    account: Account
    orders: list[OpenOrder]
    markets: list[MarketInfo]
    session: str = ""


OrderRequest: TypeAlias = New | Amend | Cancel | CancelAll
TradeRequest: TypeAlias = Login | Ping | Publish | OrderRequest
Report: TypeAlias = (
    Accepted
    | Amended
    | Fill
    | Cancelled
    | CancelledAll
    | Rejected
    | MarginCall
    | PositionClosed
    | Triggered
)
TradeMessage: TypeAlias = Report | Welcome | Pong | Deposit | Error
