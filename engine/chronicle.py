"""What became of orders: each account's latest fills and closed orders, and each market's trades.

It also holds what FIX sessions have been told. It follows the events beside the core, and is stored
with each snapshot.
"""

from typing import Final

from engine.core import recovery
from engine.core.engine import Engine
from protocol.journal import events, rows
from protocol.journal.commands import Conditions
from protocol.journal.history import KEPT_ROWS, FillRow, HistoryState, OrderRow
from protocol.journal.log import Log
from protocol.journal.mailbox import Mailboxes
from protocol.journal.prints import Prints
from protocol.journal.state import State

_ADOPTED: Final = 5 * 10**9  # From here on are the serials of orders whose `seq` was not kept.


class Chronicle:
    def __init__(self, state: HistoryState | None = None) -> None:
        self.markets: dict[int, Prints] = {}
        self.fills: dict[str, Log] = {}
        self.closed: dict[str, Log] = {}
        self.mailboxes = Mailboxes(state)
        self._open: list[dict[int, OrderRow]] = []  # For each market, by number.
        if state is not None:
            self.markets = {at: Prints(0, saved) for at, saved in enumerate(state.markets)}
            for row in state.open_orders:
                self._open_in(row.market)[row.number] = row
            for name, (fills, closed) in state.accounts.items():
                self.fills[name] = Log(FillRow, KEPT_ROWS, fills)
                self.closed[name] = Log(OrderRow, KEPT_ROWS, closed)

    def state(self) -> HistoryState:
        """It shares the rows of open orders, so encode it before the next event."""
        return HistoryState(
            [self.markets[at].state() for at in range(len(self.markets))],
            [row for known in self._open for row in known.values()],
            {name: (log.state(), self.closed[name].state()) for name, log in self.fills.items()},
            self.mailboxes.state(),
        )

    def open_order(self, market: int, number: int) -> OrderRow:
        return self._open[market][number]

    def adopt(self, engine: Engine) -> None:
        """Takes up the markets and open orders of a snapshot that has no history."""
        for market in engine.markets:
            self._prints(market.index, market.rules.ts_us)
            known = self._open_in(market.index)
            for o in [*market.book.orders(), *market.stops.waiting.values()]:
                if o.number not in known:
                    given = Conditions(
                        o.stop_price * market.tick_nanos, o.take_profit, o.reduce_only
                    )
                    terms = (o.buy, o.price, o.qty, o.tif, o.expires_us, given)
                    more = (_ADOPTED + o.number, o.self_trade, o.post_only, o.qty - o.left)
                    known[o.number] = OrderRow(0, 0, market.index, o.id, o.number, 0, *terms, *more)

    def add(self, happened: list[events.Event]) -> None:
        """An order whose acceptance it never saw is passed over."""
        self.mailboxes.add(happened)
        for event in happened:
            if type(event) is events.Accepted:
                self._open_in(event.market)[event.number] = rows.accepted(event)
            elif type(event) is events.Cancelled:
                row = self._open_in(event.market).pop(event.number, None)
                if row is not None:
                    row.reason = event.reason
                    self._close(row, event.account, event.seq, event.ts_us)
            elif type(event) is events.Traded:
                self._prints(event.market, event.ts_us).add(event)
                self._fill(event, True)
                self._fill(event, False)
            elif type(event) is events.Amended:
                if (row := self._open_in(event.market).get(event.number)) is not None:
                    rows.amend(row, event)
            elif type(event) is events.Triggered:
                if (row := self._open_in(event.market).pop(event.stop_number, None)) is not None:
                    rows.fire(row, event)
                    self._open_in(event.market)[event.number] = row
            elif type(event) is events.MarketSet:
                self._prints(event.market, event.ts_us)

    def _fill(self, trade: events.Traded, buy: bool) -> None:
        account, number = (
            (trade.buyer, trade.buy_number) if buy else (trade.seller, trade.sell_number)
        )
        part, waiting = rows.side_of(trade, buy), self._open_in(trade.market)
        self._meet(account)
        self.fills[account].add(part)
        if (row := waiting.get(number)) is not None:
            rows.fill(row, part)
            if not part.left:
                self._close(waiting.pop(number), account, part.key, part.ts_us)

    def _close(self, row: OrderRow, account: str, seq: int, ts_us: int) -> None:
        row.key, row.ts_us = seq, ts_us
        self._meet(account)
        self.closed[account].add(row)

    def _meet(self, account: str) -> None:
        if account not in self.fills:
            self.fills[account], self.closed[account] = (
                Log(FillRow, KEPT_ROWS),
                Log(OrderRow, KEPT_ROWS),
            )

    def _open_in(self, market: int) -> dict[int, OrderRow]:
        while len(self._open) <= market:
            self._open.append({})
        return self._open[market]

    def _prints(self, market: int, ts_us: int) -> Prints:
        if market not in self.markets:
            self.markets[market] = Prints(ts_us)
        return self.markets[market]


def whole_state(engine: Engine, chronicle: Chronicle) -> State:
    state = recovery.snapshot(engine)
    state.history = chronicle.state()
    return state
