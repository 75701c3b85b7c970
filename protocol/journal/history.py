"""The rows that an exchange keeps of its past. Prices are in ticks.

These are stored as arrays, in snapshots: never move a field, and add fields last, with defaults.
"""

from decimal import Decimal

from msgspec import Struct

from protocol.journal.commands import Conditions
from protocol.money import NO_FEE

KEPT_ROWS = 10_000  # Of an account's fills, and of its closed orders.


class Row(Struct, array_like=True, gc=False):
    key: int  # It rises from row to row: a report's `seq`, a trade's ID or a candle's start.
    ts_us: int


class FillRow(Row):
    market: int
    id: str
    buy: bool
    price: int
    qty: int
    left: int
    trade_id: int
    taker: str
    closure: bool
    fee: Decimal
    serial: int = 0  # Its order's, or 0 if that is not known.


class OrderRow(Row):
    """Until the order has closed, `key` and `ts_us` are 0.

    `serial` is the `seq` of the report that accepted it. Unlike `number` it never changes, and it
    tells nothing of other accounts' orders.
    """

    market: int
    id: str
    number: int
    created_us: int  # 0 for an order that is older than the history.
    buy: bool
    price: int
    qty: int
    tif: str
    expires_us: int
    conditions: Conditions | None
    serial: int
    self_trade: str
    post_only: bool
    filled: int = 0
    turnover: Decimal = Decimal(0)  # The sum of ticks times quantity, which may outgrow 64 bits.
    priced: int = 0  # How much of `filled` is in `turnover`.
    fee: Decimal = NO_FEE
    reason: str = ""  # Why it was cancelled.
    changed_us: int = 0
    fired_us: int = 0


class TradeRow(Row):
    price: int
    qty: int
    taker: str
    closure: bool


class CandleRow(Row):
    open: int
    high: int
    low: int
    close: int
    volume: int
    turnover: Decimal
    trades: int
    last_trade_id: int = 0
    bought: int = 0  # The volume and the turnover in which the buyer was the taker.
    bought_turnover: Decimal = Decimal(0)


class Span(Struct):
    """Which rows are wanted. With a lower bound they are the first `limit`, and else the last."""

    limit: int
    after: int | None = None
    before: int | None = None
    since_us: int | None = None
    until_us: int | None = None  # The first time that is left out.


class LogState(Struct, array_like=True):
    blocks: list[tuple[int, int, bytes]]  # The first row's key and time, and all the rows.
    is_whole: bool  # Whether it has dropped nothing.


class PrintsState(Struct, array_like=True):
    opened_us: int
    trades: LogState
    candles: list[LogState]


class HistoryState(Struct):
    markets: list[PrintsState]
    open_orders: list[OrderRow]
    accounts: dict[str, tuple[LogState, LogState]]  # Fills, and closed orders.
    mailboxes: dict[str, bytes] = {}  # Each FIX session's `MailboxState`, by account.

    def size(self) -> int:
        """The bytes of its rows."""
        logs = [log for pair in self.accounts.values() for log in pair]
        logs += [log for market in self.markets for log in (market.trades, *market.candles)]
        blocks = [rows for log in logs for _, _, rows in log.blocks]
        return sum(map(len, [*blocks, *self.mailboxes.values()]))
