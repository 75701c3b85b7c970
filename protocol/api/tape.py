"""The answer of `/v1/tape`: the recent past of every market, for a client that polls."""

from decimal import Decimal

from msgspec import Struct

from protocol.api import marketdata as md


class Bar(Struct):
    """The trades of the quarter second that begins at `ts_us`."""

    ts_us: int
    low: Decimal
    high: Decimal
    last: Decimal
    volume: int


class Call(Struct):
    """An auction, or with no price a call that ended without one."""

    ts_us: int
    length_us: int | None  # None where no call was announced, as in `fba`.
    price: Decimal | None
    volume: int


class Halt(Struct):
    ts_us: int
    ended_us: int | None
    reason: str


class MarketTape(Struct):
    symbol: str
    venue: str
    quote: md.Quote
    nbbo: md.Nbbo | None
    headline: md.Headline | None
    status: md.Status
    auction: md.Auction
    bars: list[Bar]
    trades: list[md.Trade]
    calls: list[Call]
    halts: list[Halt]


class Tape(Struct):
    ts_us: int
    markets: list[MarketTape]
