"""One market's public trades and candles. The engine stores them, and the feed serves them."""

from decimal import Decimal
from typing import Final

from msgspec import structs

from protocol.journal.events import Traded
from protocol.journal.history import CandleRow, PrintsState, TradeRow
from protocol.journal.log import Log

KEPT: Final = 20_000  # Trades, and candles of each length in which something traded.
LENGTHS_US: Final = (10**6, 60 * 10**6, 900 * 10**6)  # Other candles are put together from these.


class Prints:
    def __init__(self, opened_us: int, state: PrintsState | None = None) -> None:
        self.opened_us = opened_us if state is None else state.opened_us
        self.trades = Log(TradeRow, KEPT, None if state is None else state.trades)
        self._candles = [
            Log(CandleRow, KEPT, None if state is None else state.candles[at])
            for at in range(len(LENGTHS_US))
        ]
        # The latest second's trades, which reach the candles only when it is over or asked for.
        self._second_us = self._open = self._high = self._low = self._close = 0
        self._volume = self._turnover = self._count = 0
        self._last_id = self._bought = self._bought_turnover = 0

    def add(self, trade: Traded) -> None:
        ts_us, price, qty = trade.ts_us, trade.price, trade.qty
        closure = trade.buy_closure or trade.sell_closure
        self.trades.add(TradeRow(trade.trade_id, ts_us, price, qty, trade.taker, closure))
        second_us = ts_us - ts_us % 1_000_000
        if second_us != self._second_us:
            self._file()
        if not self._count:
            self._second_us = second_us
            self._open = self._high = self._low = price
        self._high, self._low, self._close = max(self._high, price), min(self._low, price), price
        self._volume += qty
        self._turnover += price * qty
        self._count += 1
        self._last_id = trade.trade_id
        if trade.taker == "buy":
            self._bought += qty
            self._bought_turnover += price * qty

    def candles(self, length_us: int) -> Log:
        """The longest that make up this length."""
        self._file()
        return self._candles[max([at for at in range(3) if length_us % LENGTHS_US[at] == 0])]

    def state(self) -> PrintsState:
        self._file()
        return PrintsState(self.opened_us, self.trades.state(), [c.state() for c in self._candles])

    def _file(self) -> None:
        if not self._count:
            return
        prices, turnover = (self._open, self._high, self._low, self._close), Decimal(self._turnover)
        for at, log in enumerate(self._candles):
            start_us = self._second_us - self._second_us % LENGTHS_US[at]
            row = CandleRow(start_us, start_us, *prices, self._volume, turnover, self._count)
            row.last_trade_id, row.bought = self._last_id, self._bought
            row.bought_turnover = Decimal(self._bought_turnover)
            if log.newest and log.newest[-1].key == start_us:
                extend(log.newest[-1], row)
            else:
                log.add(row)
        self._volume = self._turnover = self._count = self._bought = self._bought_turnover = 0


def extend(candle: CandleRow, later: CandleRow) -> None:
    candle.high, candle.low = max(candle.high, later.high), min(candle.low, later.low)
    candle.close = later.close
    candle.volume += later.volume
    candle.turnover += later.turnover
    candle.trades += later.trades
    candle.last_trade_id = later.last_trade_id or candle.last_trade_id
    candle.bought += later.bought
    candle.bought_turnover += later.bought_turnover


def merged(rows: list[CandleRow], length_us: int) -> list[CandleRow]:
    """Longer candles, from shorter ones in order of time."""
    longer: list[CandleRow] = []
    for row in rows:
        start_us = row.key - row.key % length_us
        if longer and longer[-1].key == start_us:
            extend(longer[-1], row)
        else:
            longer.append(structs.replace(row, key=start_us, ts_us=start_us))
    return longer
