"""Finds an account's rows by an order's serial, or by the ID that its sender gave it."""

from collections.abc import Callable
from typing import TypeVar

from msgspec import structs

from engine.chronicle import Chronicle
from engine.core.accounts import Account
from engine.port import AskFillRows, AskOrderRows, Naming
from protocol.journal.history import KEPT_ROWS, FillRow, OrderRow, Span
from protocol.journal.rows import client_id, updated_us

R = TypeVar("R", OrderRow, FillRow)
_EVERY_ROW = 2 * KEPT_ROWS
_SPARE_ROWS = 1024


class Lookup:
    """Its index catches up when it is asked, so an account that never asks pays nothing for it."""

    def __init__(self, chronicle: Chronicle, account: Account) -> None:
        self._chronicle = chronicle
        self._account = account
        # Both may still hold rows that have closed.
        self._by_serial: dict[tuple[int, int], OrderRow] = {}
        self._by_client_id: dict[str, OrderRow] = {}

    def open_as(self, given_id: str) -> OrderRow | None:
        self._catch_up()
        row = self._by_client_id.get(given_id)
        return None if row is None or row.key else row

    def open(self, naming: Naming) -> OrderRow | None:
        self._catch_up()
        if naming.serial is None:
            row = self._by_client_id.get(naming.client_id or "")
        else:
            row = self._by_serial.get((naming.market, naming.serial))
        return row if row is not None and not row.key and _fits(row, naming) else None

    def any(self, naming: Naming) -> OrderRow | None:
        """Of the closed orders that had one client ID, it is the last to close."""
        row, log = self.open(naming), self._chronicle.closed.get(self._account.name)
        if row is None and log is not None:
            mark = naming.client_id if naming.serial is None else naming.serial
            row = log.find(mark, lambda each: _fits(each, naming))
        return row

    def order_rows(self, query: AskOrderRows) -> list[OrderRow]:
        """Copies, since the row of an open order goes on changing."""
        if query.naming is not None:
            rows = list(filter(None, [self.any(query.naming)]))
        else:
            rows = [row for row in self._open_rows() if query.market in (None, row.market)]
            rows.sort(key=_serial)
        if (span := query.span) is not None:
            if (log := self._chronicle.closed.get(query.name)) is not None:
                # A closed order's key is above its serial, and its time is that of its last change.
                closed = log.page(Span(_EVERY_ROW, span.after, since_us=span.since_us))
                rows += [row for row in closed if query.market in (None, row.market)]
            rows = _page(sorted(rows, key=_serial), span, _serial, updated_us)
        return [structs.replace(row) for row in rows]

    def fill_rows(self, query: AskFillRows) -> list[FillRow]:
        span, log = query.span, self._chronicle.fills.get(query.name)
        if log is None:
            return []
        if query.serial is None and span.after is None:
            return log.page(span, [query.market])
        wide = Span(_EVERY_ROW, since_us=span.since_us, until_us=span.until_us)
        rows = [row for row in log.page(wide, [query.market]) if query.serial in (None, row.serial)]
        return _page(rows, span, lambda row: row.trade_id, lambda row: row.ts_us)

    def _open_rows(self) -> list[OrderRow]:
        row_of = self._chronicle.open_order
        return [row_of(order.market, order.number) for order in self._account.orders.values()]

    def _catch_up(self) -> None:
        """An account's orders are in order of arrival, so the new ones are at the end."""
        orders = self._account.orders
        if len(self._by_serial) > 2 * len(orders) + _SPARE_ROWS:
            self._by_serial, self._by_client_id = {}, {}
        for order in reversed(orders.values()):
            row = self._chronicle.open_order(order.market, order.number)
            if (row.market, row.serial) in self._by_serial:
                break
            self._by_serial[row.market, row.serial] = self._by_client_id[client_id(row)] = row


def _serial(row: OrderRow) -> int:
    return row.serial


def _fits(row: OrderRow, naming: Naming) -> bool:
    if naming.serial is None:
        return (row.market, client_id(row)) == (naming.market, naming.client_id)
    return (row.market, row.serial) == (naming.market, naming.serial)


def _page(
    rows: list[R], span: Span, key: Callable[[R], int], time_us: Callable[[R], int]
) -> list[R]:
    rows = [
        row
        for row in rows
        if span.after is None or key(row) > span.after
        if span.since_us is None or time_us(row) >= span.since_us
        if span.until_us is None or time_us(row) < span.until_us
    ]
    is_forward = span.after is not None or span.since_us is not None
    return rows[: span.limit] if is_forward else rows[-span.limit :]
