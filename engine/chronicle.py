"""What became of orders: each account's latest fills and closed orders, and each market's trades.

It follows the events beside the core, and is stored with each snapshot.
"""

from msgspec import structs

from engine.core import recovery
from engine.core.engine import Engine
from protocol.journal import events
from protocol.journal.commands import Conditions
from protocol.journal.history import KEPT_ROWS, FillRow, HistoryState, OrderRow
from protocol.journal.log import Log
from protocol.journal.prints import Prints
from protocol.journal.state import State


class Chronicle:
    def __init__(self, state: HistoryState | None = None) -> None:
        self.markets: dict[int, Prints] = {}
        self.fills: dict[str, Log] = {}
        self.closed: dict[str, Log] = {}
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
            [row for rows in self._open for row in rows.values()],
            {name: (log.state(), self.closed[name].state()) for name, log in self.fills.items()},
        )

    def open_order(self, market: int, number: int) -> OrderRow:
        return self._open[market][number]

    def adopt(self, engine: Engine) -> None:
        """Takes up the markets and open orders of a snapshot that has no history."""
        for market in engine.markets:
            self._prints(market.index, market.rules.ts_us)
            rows = self._open_in(market.index)
            for o in [*market.book.orders(), *market.stops.waiting.values()]:
                if o.number not in rows:
                    given = Conditions(
                        o.stop_price * market.tick_nanos, o.take_profit, o.reduce_only
                    )
                    terms = (o.buy, o.price, o.qty, o.tif, o.expires_us, given, o.qty - o.left)
                    rows[o.number] = OrderRow(0, 0, market.index, o.id, o.number, 0, *terms)

    def add(self, happened: list[events.Event]) -> None:
        """An order whose acceptance it never saw is passed over."""
        for event in happened:
            if type(event) is events.Accepted:
                self._accept(event)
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
                self._amend(event)
            elif type(event) is events.Triggered:
                rows = self._open_in(event.market)
                if event.stop_number in rows:
                    rows[event.number] = rows.pop(event.stop_number)
                    rows[event.number].number = event.number
            elif type(event) is events.MarketSet:
                self._prints(event.market, event.ts_us)

    def _accept(self, order: events.Accepted) -> None:
        market, number = order.market, order.number
        self._open_in(market)[number] = OrderRow(
            0,
            0,
            market,
            order.id,
            number,
            order.ts_us,
            order.buy,
            order.price,
            order.qty,
            order.tif,
            order.expires_us,
            order.conditions,
        )

    def _amend(self, amend: events.Amended) -> None:
        row = self._open_in(amend.market).get(amend.number)
        if row is not None:
            row.price, row.qty = amend.price, amend.qty
            if amend.stop_nanos and row.conditions is not None:
                row.conditions = structs.replace(row.conditions, stop_nanos=amend.stop_nanos)

    def _fill(self, trade: events.Traded, buy: bool) -> None:
        if buy:
            account, seq, id, number = trade.buyer, trade.buy_seq, trade.buy_id, trade.buy_number
            left, closure, fee = trade.buy_left, trade.buy_closure, trade.buy_fee
        else:
            account, seq, id, number = (
                trade.seller,
                trade.sell_seq,
                trade.sell_id,
                trade.sell_number,
            )
            left, closure, fee = trade.sell_left, trade.sell_closure, trade.sell_fee
        ts_us, market, price, qty = trade.ts_us, trade.market, trade.price, trade.qty
        self._meet(account)
        self.fills[account].add(
            FillRow(
                seq,
                ts_us,
                market,
                id,
                buy,
                price,
                qty,
                left,
                trade.trade_id,
                trade.taker,
                closure,
                fee,
            )
        )
        rows = self._open_in(market)
        if (row := rows.get(number)) is not None:
            row.filled += qty
            row.priced += qty
            row.turnover += price * qty
            if fee:
                row.fee += fee
            if not left:
                self._close(rows.pop(number), account, seq, ts_us)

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
