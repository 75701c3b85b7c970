"""The methods that place and cancel orders."""

from collections.abc import Callable
from functools import partial

from engine.port import Instruction, Naming, Outcome
from gateway.binance.account import Account, Private, Step
from gateway.binance.new_order import NewOrder, new_order
from gateway.binance.shapes import OrderView, Shape
from protocol.binance.errors import (
    BinanceError,
    filter_failure,
    missing_both,
    not_offered,
    translated,
)
from protocol.binance.methods import Method
from protocol.binance.params import CLIENT_ID, Params
from protocol.binance.symbols import Symbol
from protocol.errors import Refused

_NO_FUNDS = "Account has insufficient balance for requested action."
_REJECTED = {
    "buying_power": _NO_FUNDS,
    "not_held": _NO_FUNDS,
    "duplicate_id": "Duplicate order sent.",
    "would_cross": "Order would immediately match and take.",
    "would_trigger": "Order would trigger immediately.",
    "halted": "Market is closed.",
    "killed": "This action is disabled on this account.",
    "no_liquidity": "Order book liquidity is less than symbol minimum quantity.",
}
_FILTERS = {
    "outside_band": "PERCENT_PRICE_BY_SIDE",  # A fixed band has been checked here.
    "min_notional": "NOTIONAL",
    "bad_qty": "LOT_SIZE",
    "order_limit": "LOT_SIZE",
    "position_limit": "MAX_POSITION",
    "too_many_orders": "EXCHANGE_MAX_NUM_ORDERS",
}
_NOT_CANCELLED = {
    "unknown_order": "Unknown order sent.",
    "restricted": "Order was not canceled due to cancel restrictions.",
}
_RESTRICTIONS = {"ONLY_NEW": False, "ONLY_PARTIALLY_FILLED": True}
_MODES = {"STOP_ON_FAILURE": True, "ALLOW_FAILURE": False}


def naming(account: Account, symbol: Symbol, params: Params, by_id: str, by_text: str) -> Naming:
    order_id, client_id = params.whole(by_id), params.text(by_text)
    if order_id is None and client_id is None:
        raise missing_both(by_text, by_id)
    return Naming(symbol.market, None if order_id is None else account.serial(order_id), client_id)


def other_client_id() -> BinanceError:
    return BinanceError(-2039, "Client order ID is not correct for this order ID.")


def _place(account: Account, params: Params) -> Step:
    symbol = account.symbols.one(params)
    order = new_order(account.name, symbol, params)
    instruction = Instruction(account.name, place=order.command)
    return Step(instruction, partial(_placed, account, symbol, order))


def _test(account: Account, params: Params) -> Step:
    new_order(account.name, account.symbols.one(params), params)
    if params.flag("computeCommissionRates"):
        raise not_offered("computeCommissionRates; ask for account/commission")
    return Step(None, lambda _: {})


def _cancel(account: Account, params: Params) -> Step:
    symbol = account.symbols.one(params)
    named = naming(account, symbol, params, "orderId", "origClientOrderId")
    instruction = Instruction(account.name, named, _restriction(params))
    own_id = params.text("newClientOrderId", CLIENT_ID)
    return _under_id(
        account, own_id, instruction, lambda done: _cancelled(account, symbol, done)[0]
    )


def _cancel_all(account: Account, params: Params) -> Step:
    symbol = account.symbols.one(params)
    instruction = Instruction(account.name, Naming(symbol.market))
    return Step(instruction, partial(_cancelled, account, symbol))


def _replace(account: Account, params: Params) -> Step:
    symbol = account.symbols.one(params)
    params.require("cancelReplaceMode")
    only_in_place = bool(params.choice("cancelReplaceMode", _MODES))
    if params.choice("orderRateLimitExceededMode", {"DO_NOTHING": False, "CANCEL_ONLY": True}):
        raise not_offered("the orderRateLimitExceededMode CANCEL_ONLY")
    named = naming(account, symbol, params, "cancelOrderId", "cancelOrigClientOrderId")
    order = new_order(account.name, symbol, params)
    both = Instruction(account.name, named, _restriction(params), order.command, only_in_place)
    own_id = params.text("cancelNewClientOrderId", CLIENT_ID)
    return _under_id(account, own_id, both, partial(_replaced, account, symbol, order))


def _restriction(params: Params) -> bool | None:
    return params.choice("cancelRestrictions", _RESTRICTIONS, (-1145, "Invalid cancelRestrictions"))


def _under_id(
    account: Account, own_id: str | None, cancel: Instruction, show: Callable[[Outcome], object]
) -> Step:
    """A cancel's own ID is not stored, so the user stream finds it here meanwhile."""
    if own_id is None or cancel.cancel is None:
        return Step(cancel, show)
    whose = cancel.cancel.client_id if cancel.cancel.serial is None else cancel.cancel.serial

    def show_and_forget(outcome: Outcome) -> object:
        try:
            return show(outcome)
        finally:
            account.cancel_ids.pop(whose, None)

    return Step(cancel, show_and_forget, lambda: account.cancel_ids.update({whose: own_id}))


def _placed(account: Account, symbol: Symbol, order: NewOrder, outcome: Outcome) -> Shape:
    if outcome.placed is None:
        raise _rejection(*outcome.not_placed or ("", ""))
    view = OrderView(account, symbol, outcome.placed)
    if order.detail == "ACK":
        return view.acknowledged()
    return view.placed(outcome.fills if order.detail == "FULL" else None)


def _rejection(code: str, message: str) -> BinanceError:
    if code == "unavailable":
        return translated(Refused(code, message))
    if code in _FILTERS:
        return filter_failure(_FILTERS[code])
    return BinanceError(-2010, _REJECTED.get(code) or f"Order was rejected. Here {message}.")


def _cancelled(account: Account, symbol: Symbol, outcome: Outcome) -> list[Shape]:
    if outcome.not_cancelled is not None:
        code, message = outcome.not_cancelled
        if code == "unavailable":
            raise translated(Refused(code, message))
        if code == "other_id":
            raise other_client_id()
        raise BinanceError(
            -2011, _NOT_CANCELLED.get(code) or f"Cancel was rejected. Here {message}."
        )
    return [OrderView(account, symbol, row).cancelled() for row in outcome.cancelled]


def _replaced(account: Account, symbol: Symbol, order: NewOrder, outcome: Outcome) -> Shape:
    def attempt(show: Callable[[], Shape]) -> tuple[str, Shape | None]:
        try:
            return "SUCCESS", show()
        except BinanceError as error:
            return "FAILURE", error.body()

    old, old_body = attempt(lambda: _cancelled(account, symbol, outcome)[0])
    new, new_body = "NOT_ATTEMPTED", None
    if outcome.placed or outcome.not_placed:
        new, new_body = attempt(lambda: _placed(account, symbol, order, outcome))
    results = {"cancelResult": old, "newOrderResult": new}
    data = {**results, "cancelResponse": old_body, "newOrderResponse": new_body}
    if old == new == "SUCCESS":
        return data
    if "SUCCESS" in (old, new):
        raise BinanceError(-2021, "Order cancel-replace partially failed.", 409, data)
    raise BinanceError(-2022, "Order cancel-replace failed.", 400, data)


METHODS: list[Private] = [
    Method("POST /api/v3/order", "order.place", 1, _place, changes=True),
    Method("POST /api/v3/order/test", "order.test", 1, _test),
    Method("DELETE /api/v3/order", "order.cancel", 1, _cancel, changes=True),
    Method("DELETE /api/v3/openOrders", "openOrders.cancelAll", 1, _cancel_all, changes=True),
    Method("POST /api/v3/order/cancelReplace", "order.cancelReplace", 1, _replace, changes=True),
]
