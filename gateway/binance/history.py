"""The methods that tell of an account's orders and trades."""

from functools import partial

from engine.port import AskFillRows, AskOrderRows
from gateway.binance.account import Account, Private, Step
from gateway.binance.shapes import OrderView, Shape, own_trade
from gateway.binance.trading import naming, other_client_id
from protocol.binance.errors import BinanceError
from protocol.binance.methods import Method, by_symbol
from protocol.binance.params import Params
from protocol.journal.history import OrderRow
from protocol.journal.rows import client_id


def _one_order(account: Account, params: Params) -> Step:
    named = naming(account, account.symbols.one(params), params, "orderId", "origClientOrderId")

    def show(rows: list[OrderRow]) -> Shape:
        if not rows:
            raise BinanceError(-2013, "Order does not exist.")
        if named.client_id not in (None, client_id(rows[0])):
            raise other_client_id()
        return _orders(account, rows)[0]

    return Step(AskOrderRows(account.name, naming=named), show)


def _open_orders(account: Account, params: Params) -> Step:
    market = account.symbols.one(params).market if "symbol" in params.given else None
    return Step(AskOrderRows(account.name, market), partial(_orders, account))


def _all_orders(account: Account, params: Params) -> Step:
    symbol, span = account.symbols.one(params), params.span("orderId", within_a_day=True)
    is_by_time = (span.since_us, span.until_us) != (None, None)
    span.after = None if span.after is None or is_by_time else account.serial(span.after)
    return Step(AskOrderRows(account.name, symbol.market, span=span), partial(_orders, account))


def _trades(account: Account, params: Params) -> Step:
    symbol, span = account.symbols.one(params), params.span("fromId", within_a_day=True)
    order_id = params.whole("orderId")
    serial = None if order_id is None else account.serial(order_id)
    query = AskFillRows(account.name, symbol.market, span, serial)
    return Step(query, lambda rows: [own_trade(account, symbol, row) for row in rows])


def _orders(account: Account, rows: list[OrderRow]) -> list[Shape]:
    return [
        OrderView(account, symbol, row).queried()
        for row in rows
        if (symbol := account.symbols.of_market(row.market)) is not None
    ]


METHODS: list[Private] = [
    Method("GET /api/v3/order", "order.status", 4, _one_order),
    Method("GET /api/v3/openOrders", "openOrders.status", by_symbol(6, 80), _open_orders),
    Method("GET /api/v3/allOrders", "allOrders", 20, _all_orders),
    Method(
        "GET /api/v3/myTrades", "myTrades", lambda given: 5 if "orderId" in given else 20, _trades
    ),
]
