"""The messages of `/v1/feed`, and the shapes that the REST routes for markets share."""

from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from protocol.api.wire import MAX_PAGE, Error, Label, Login, Message, Request, TopicName
from protocol.terms import Side

Channel: TypeAlias = Literal[
    "book",
    "orders",
    "trades",
    "quotes",
    "auction",
    "nbbo",
    "value",
    "status",
    "headlines",
    "topic",
    "candles",
]
Level: TypeAlias = tuple[Decimal, int]


class Subscribe(Request, tag="subscribe"):
    channel: Channel
    symbol: Label
    venue: Label | None = None
    topic: TopicName | None = None
    interval: Label | None = None
    past: Annotated[int, Meta(ge=0, le=MAX_PAGE)] = 0  # How many closed candles to begin with.


class Unsubscribe(Subscribe, tag="unsubscribe"):
    pass


class FeedWelcome(Message, tag="welcome"):
    account: str
    ts_us: int


class Subscribed(Message, tag="subscribed"):
    channel: Channel
    symbol: str
    venue: str | None
    topic: str | UnsetType = UNSET
    interval: str | UnsetType = UNSET


class Unsubscribed(Subscribed, tag="unsubscribed"):
    pass


class _OfMarket(Message):
    symbol: str
    venue: str
    ts_us: int


class _Levels(_OfMarket):
    seq: int
    bids: list[Level]
    asks: list[Level]
    checksum: int


class Snapshot(_Levels, tag="snapshot"):
    pass


class Update(_Levels, tag="update"):
    pass


class PublicOrder(Struct, gc=False):
    number: int
    side: Side
    price: Decimal
    qty: int
    place: int


class _Orders(_OfMarket):
    seq: int
    orders: list[PublicOrder]


class OrdersSnapshot(_Orders, tag="orders_snapshot"):
    pass


class OrdersUpdate(_Orders, tag="orders_update"):
    pass


class Trade(_OfMarket, tag="trade"):
    trade_id: int
    price: Decimal
    qty: int
    taker: str | None
    closure: bool


class Candle(_OfMarket, tag="candle"):
    interval: str
    start_us: int
    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    volume: int
    turnover: Decimal
    trades: int
    closed: bool
    made_up: bool


class Quote(_OfMarket, tag="quote"):
    bid: Decimal | None
    bid_qty: int
    ask: Decimal | None
    ask_qty: int


class Auction(_OfMarket, tag="auction"):
    state: Literal["idle", "call", "cleared"]
    price: Decimal | None = None
    volume: int | None = None
    imbalance: int | None = None


class Status(_OfMarket, tag="status"):
    mode: str
    halted: bool
    reason: str | None
    until_us: int | None


class Nbbo(Message, tag="nbbo"):
    symbol: str
    ts_us: int
    bid: Decimal | None
    bid_qty: int
    bid_venue: str | None
    ask: Decimal | None
    ask_qty: int
    ask_venue: str | None


class Value(Message, tag="value"):
    symbol: str
    ts_us: int
    value: Decimal


class Headline(Message, tag="headline"):
    """What a symbol is said to be worth. Nothing in it tells a true report from a rumour."""

    symbol: str
    ts_us: int
    value: Decimal


class Published(_OfMarket, tag="published"):
    """What an account has said on one of a market's topics."""

    topic: str
    sender: str
    text: str


class MarketInfo(Struct):
    symbol: str
    venue: str
    tick: Decimal
    mode: str
    band: str | None
    sealed: bool
    transparency: str
    lot: Decimal = Decimal(1)
    base: str | None = None
    currency: str | None = None
    min_notional: Decimal | None = None
    maker_fee: str | None = None
    taker_fee: str | None = None
    auction_fee: str | None = None


class MarketSummary(MarketInfo, kw_only=True):
    bid: Decimal | None
    ask: Decimal | None
    last: Decimal | None
    volume: int
    trades: int
    closure_volume: int
    halted: bool
    value: Decimal | None


FeedRequest: TypeAlias = Login | Subscribe | Unsubscribe
FeedMessage: TypeAlias = (
    FeedWelcome
    | Subscribed
    | Unsubscribed
    | Snapshot
    | Update
    | OrdersSnapshot
    | OrdersUpdate
    | Trade
    | Candle
    | Quote
    | Auction
    | Status
    | Nbbo
    | Value
    | Headline
    | Published
    | Error
)
