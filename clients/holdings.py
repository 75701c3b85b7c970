"""An account's cash, positions and open orders, as its reports have told them so far."""

from decimal import Decimal

from msgspec import structs

from protocol.api.trading import Accepted, Amended, Cancelled, Fill, OpenOrder, Report, Welcome


class Holdings:
    def __init__(self) -> None:
        self.seq = 0
        self.cash = Decimal(0)
        self.positions: dict[str, int] = {}
        self.orders: dict[str, OpenOrder] = {}

    def reset(self, welcome: Welcome) -> None:
        self.seq = welcome.seq
        self.cash = welcome.account.cash
        self.positions = {held.symbol: held.qty for held in welcome.account.positions}
        self.orders = {order.id: structs.replace(order) for order in welcome.orders}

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
            )
        elif type(report) is Cancelled:
            del self.orders[report.id]
        elif type(report) is Fill:
            signed = report.qty if report.side == "buy" else -report.qty
            self.positions[report.symbol] = self.positions.get(report.symbol, 0) + signed
            self.cash -= signed * report.price
            self.orders[report.id].left = report.left
            if not report.left:
                del self.orders[report.id]
        elif type(report) is Amended:
            order = self.orders[report.id]
            order.price, order.qty, order.left = report.price, report.qty, report.left
