"""An account's cash, positions and open orders, as its reports have told them so far."""

from decimal import Decimal

from msgspec import structs

from protocol.api.trading import (
    Accepted,
    Amended,
    Cancelled,
    Fill,
    OpenOrder,
    Report,
    Triggered,
    Welcome,
)
from protocol.money import amount, exact_nanos


class Holdings:
    def __init__(self) -> None:
        self.seq = 0
        self.cash = Decimal(0)
        self.funded = Decimal(0)  # The opening cash, and all deposits since.
        self.positions: dict[str, int] = {}
        self.orders: dict[str, OpenOrder] = {}
        self._lots: dict[str, Decimal] = {}  # Those other than 1.

    def reset(self, welcome: Welcome) -> None:
        self.seq = welcome.seq
        self.note_cash(welcome)
        self.note_lots(welcome)
        self.positions = {held.symbol: held.qty for held in welcome.account.positions}
        self.orders = {order.id: structs.replace(order) for order in welcome.orders}

    def note_cash(self, welcome: Welcome) -> None:
        self.cash = welcome.account.cash
        self.funded = welcome.account.equity - welcome.account.profit

    def deposit(self, amount: Decimal) -> None:
        self.cash += amount
        self.funded += amount

    def units(self, symbol: str) -> Decimal | int:
        return self.positions[symbol] * self._lots.get(symbol, 1)

    def note_lots(self, welcome: Welcome) -> None:
        self._lots = {market.symbol: market.lot for market in welcome.markets if market.lot != 1}

    def apply(self, report: Report) -> None:
        self.seq = report.seq
        if type(report) is Accepted:
            self.orders[report.id] = OpenOrder(
                report.id,
                report.symbol,
                report.venue,
                report.side,
                report.price,
                report.qty,
                report.qty,
                report.tif,
                report.expires_us,
                report.stop_price,
                report.take_profit,
                False,
                report.reduce_only,
            )
        elif type(report) is Cancelled:
            del self.orders[report.id]
        elif type(report) is Fill:
            signed = report.qty if report.side == "buy" else -report.qty
            self.positions[report.symbol] = self.positions.get(report.symbol, 0) + signed
            cost = signed * report.price
            if report.fee or self._lots:
                cost = cost * self._lots.get(report.symbol, 1) + report.fee
                self.cash = amount(exact_nanos(self.cash) - exact_nanos(cost))
            else:
                self.cash -= cost
            self.orders[report.id].left = report.left
            if not report.left:
                del self.orders[report.id]
        elif type(report) is Amended:
            order = self.orders[report.id]
            order.price, order.qty, order.left = report.price, report.qty, report.left
            order.stop_price = report.stop_price or order.stop_price
        elif type(report) is Triggered:
            self.orders[report.id].triggered = True
