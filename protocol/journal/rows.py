"""An open order's row, and what each event does to it."""

from typing import Final

from msgspec import structs

from protocol.journal.commands import Conditions
from protocol.journal.events import Accepted, Amended, Traded, Triggered
from protocol.journal.history import FillRow, OrderRow

_PLAIN: Final = Conditions()


def accepted(order: Accepted) -> OrderRow:
    return OrderRow(
        0,
        0,
        order.market,
        order.id,
        order.number,
        order.ts_us,
        order.buy,
        order.price,
        order.qty,
        order.tif,
        order.expires_us,
        order.conditions,
        order.seq,
        order.self_trade,
        order.post_only,
    )


def amend(row: OrderRow, change: Amended) -> None:
    row.price, row.qty, row.changed_us = change.price, change.qty, change.ts_us
    if change.stop_nanos and row.conditions is not None:
        row.conditions = structs.replace(row.conditions, stop_nanos=change.stop_nanos)


def fire(row: OrderRow, stop: Triggered) -> None:
    row.number, row.fired_us, row.changed_us = stop.number, stop.ts_us, stop.ts_us


def fill(row: OrderRow, part: FillRow) -> None:
    price: int = part.price
    qty: int = part.qty
    row.filled += qty
    row.priced += qty
    row.turnover += price * qty
    row.changed_us, part.serial = part.ts_us, row.serial
    if part.fee:
        row.fee += part.fee


def side_of(trade: Traded, buy: bool) -> FillRow:
    if buy:
        seq, id, left = trade.buy_seq, trade.buy_id, trade.buy_left
        closure, fee = trade.buy_closure, trade.buy_fee
    else:
        seq, id, left = trade.sell_seq, trade.sell_id, trade.sell_left
        closure, fee = trade.sell_closure, trade.sell_fee
    return FillRow(
        seq,
        trade.ts_us,
        trade.market,
        id,
        buy,
        trade.price,
        trade.qty,
        left,
        trade.trade_id,
        trade.taker,
        closure,
        fee,
    )


def conditions(row: OrderRow) -> Conditions:
    return row.conditions or _PLAIN


def client_id(row: OrderRow) -> str:
    """The ID that the order's sender gave it."""
    return row.id if row.conditions is None else row.conditions.alias or row.id


def updated_us(row: OrderRow) -> int:
    return max(row.created_us, row.changed_us, row.ts_us)
