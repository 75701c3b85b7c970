"""What the operator can watch: profit and positions over time, and the races that news sets off."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct


class ProfitLine(Struct):
    name: str  # A type of bot, an account, "players" or "other accounts".
    symbol: str
    is_bot: bool
    profits: list[float]  # For the last so many of the times.


class Change(Struct):
    ts_us: int
    symbol: str | None  # None if it concerns them all.
    text: str


class Profits(Struct):
    times_us: list[int]
    lines: list[ProfitLine]
    changes: list[Change]


class Inventories(Struct):
    now_us: int
    times_us: list[int]
    positions: dict[str, list[int]]  # By account, for the last so many of the times.


class Move(Struct):
    """A trader's request in a race."""

    account: str
    request: Literal["cancel", "amend", "buy", "sell"]
    sent_us: int
    arrived_us: int


class Hit(Struct):
    """A stale quote that traded."""

    ts_us: int
    maker: str
    taker: str
    price: Decimal
    qty: int


class Pause(Struct):
    """A call, or with no opening a batch auction."""

    opened_us: int | None
    ended_us: int | None
    volume: int = 0


class Race(Struct):
    symbol: str
    venue: str
    mode: str
    news_us: int
    before: Decimal
    value: Decimal
    fake: bool
    stale: dict[str, int]  # How much each account was left quoting on the wrong side of the news.
    moves: list[Move] = []
    hits: list[Hit] = []
    calls: list[Pause] = []


class Hearing(Struct):
    account: str
    heard_us: int
