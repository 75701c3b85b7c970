"""What one market's feed remembers of the recent past. All of it was public, and it is bounded."""

from collections import deque
from itertools import takewhile

from protocol.api.tape import Bar, Call, Halt
from protocol.journal import events
from protocol.money import PriceGrid

BAR_US = 250_000
_BARS, _LATEST = 480, 20


class Flow:
    """Some trades, added up. Prices are in ticks."""

    def __init__(self) -> None:
        self.low = 0
        self.high = 0
        self.qty: dict[str, int] = {}  # By the taker's side, as is the next.
        self.turnover: dict[str, int] = {}

    def add(self, taker: str, qty: int, turnover: int, low: int, high: int) -> None:
        self.low, self.high = min(self.low or low, low), max(self.high, high)
        self.qty[taker] = self.qty.get(taker, 0) + qty
        self.turnover[taker] = self.turnover.get(taker, 0) + turnover

    def absorb(self, other: "Flow") -> None:
        for taker, qty in other.qty.items():
            self.add(taker, qty, other.turnover[taker], other.low, other.high)


class Recent:
    def __init__(self) -> None:
        self.trades: deque[events.Traded] = deque(maxlen=_LATEST)
        self.halts: deque[Halt] = deque(maxlen=_LATEST)
        self._bars: deque[list[int]] = deque(maxlen=_BARS)  # As a `Bar`, with prices in ticks.
        self._calls: deque[tuple[int, int | None, int, int]] = deque(maxlen=_LATEST)
        self._opened_us: int | None = None
        self._flow = Flow()

    def traded(self, trade: events.Traded) -> None:
        self.trades.append(trade)
        self._flow.add(trade.taker, trade.qty, trade.price * trade.qty, trade.price, trade.price)
        start_us, price = trade.ts_us - trade.ts_us % BAR_US, trade.price
        if not self._bars or self._bars[-1][0] != start_us:
            self._bars.append([start_us, price, price, price, 0])
        bar = self._bars[-1]
        bar[1:] = min(bar[1], price), max(bar[2], price), price, bar[4] + trade.qty

    def take_flow(self) -> Flow:
        """What has traded since this was last asked."""
        flow, self._flow = self._flow, Flow()
        return flow

    def call_changed(self, call: events.CallChanged) -> None:
        if not call.open:
            self._end_call(call.ts_us, 0, 0)
        elif self._opened_us is None:
            self._opened_us = call.ts_us

    def auction_held(self, auction: events.AuctionHeld) -> None:
        if auction.volume or self._opened_us is not None:
            self._end_call(auction.ts_us, auction.price, auction.volume)

    def halt_changed(self, change: events.HaltChanged) -> None:
        halted = bool(self.halts) and self.halts[-1].ended_us is None
        if change.halted and not halted:
            self.halts.append(Halt(change.ts_us, None, change.reason))
        elif halted and not change.halted:
            self.halts[-1].ended_us = change.ts_us

    def bars(self, since_us: int, grid: PriceGrid) -> list[Bar]:
        newer = list(takewhile(lambda bar: bar[0] + BAR_US > since_us, reversed(self._bars)))
        return [
            Bar(ts_us, grid.price(low), grid.price(high), grid.price(last), volume)
            for ts_us, low, high, last, volume in reversed(newer)
        ]

    def calls(self, grid: PriceGrid) -> list[Call]:
        return [
            Call(at, length, grid.optional(price), qty) for at, length, price, qty in self._calls
        ]

    def _end_call(self, ts_us: int, price: int, volume: int) -> None:
        length_us = None if self._opened_us is None else ts_us - self._opened_us
        self._calls.append((ts_us, length_us, price, volume))
        self._opened_us = None
