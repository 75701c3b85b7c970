"""Orders and fills in Binance's shapes."""

from decimal import Decimal
from typing import Any, TypeAlias

from gateway.binance.account import Account
from protocol.binance.symbols import ZERO, Symbol, decimal, money
from protocol.journal.commands import Conditions
from protocol.journal.history import FillRow, OrderRow
from protocol.journal.rows import client_id, updated_us

Shape: TypeAlias = dict[str, Any]
SELF_TRADE_MODES = {
    "allow": "NONE",
    "cancel_resting": "EXPIRE_MAKER",
    "cancel_incoming": "EXPIRE_TAKER",
    "cancel_both": "EXPIRE_BOTH",
}
_BY_ITS_OWNER = ("requested", "cancel_all", "amended", "dead_man", "disconnect")
_PLAIN = Conditions()


def status(row: OrderRow) -> str:
    if row.reason:
        ended = "EXPIRED_IN_MATCH" if row.reason == "self_trade" else "EXPIRED"
        return "CANCELED" if row.reason in _BY_ITS_OWNER else ended
    return "FILLED" if row.filled == row.qty else "PARTIALLY_FILLED" if row.filled else "NEW"


def order_type(row: OrderRow) -> str:
    given = row.conditions or _PLAIN
    if given.stop_nanos:
        return ("TAKE_PROFIT" if given.take_profit else "STOP_LOSS") + "_LIMIT" * (row.price > 0)
    return "LIMIT_MAKER" if row.post_only else "LIMIT" if row.price else "MARKET"


def is_maker(fill: FillRow) -> bool:
    """In an auction neither side is."""
    return fill.taker == ("sell" if fill.buy else "buy")


def cancel_id(account: Account, row: OrderRow) -> str:
    given = account.cancel_ids
    return given.get(row.serial) or given.get(client_id(row)) or f"cancel-{row.key}"


class OrderView:
    def __init__(self, account: Account, symbol: Symbol, row: OrderRow) -> None:
        self._account = account
        self._symbol = symbol
        self._row = row
        self._given = row.conditions or _PLAIN
        self._working_us = row.fired_us or -1000 if self._given.stop_nanos else row.created_us

    def acknowledged(self) -> Shape:
        return {**self._names(), "transactTime": self._row.created_us // 1000}

    def placed(self, fills: list[FillRow] | None) -> Shape:
        shape = {**self.acknowledged(), **self._terms(), "workingTime": self._working_us // 1000}
        if fills is not None:
            shape["fills"] = [
                {**_paid(self._symbol, fill), "tradeId": fill.trade_id} for fill in fills
            ]
        return shape

    def cancelled(self) -> Shape:
        return {
            **self._names(),
            "origClientOrderId": client_id(self._row),
            "clientOrderId": cancel_id(self._account, self._row),
            "transactTime": self._row.ts_us // 1000,
            **self._terms(),
        }

    def queried(self) -> Shape:
        row = self._row
        return {
            **self._names(),
            "stopPrice": ZERO,
            **self._terms(),
            "icebergQty": ZERO,
            "time": row.created_us // 1000,
            "updateTime": updated_us(row) // 1000,
            "isWorking": self._working_us >= 0,
            "workingTime": self._working_us // 1000,
        }

    def reported(self, kind: str, seq: int, ts_us: int, fill: FillRow | None = None) -> Shape:
        """An `executionReport`."""
        row, symbol, terms = self._row, self._symbol, self._terms()
        is_cancel = kind == "CANCELED"
        report = {
            "e": "executionReport",
            "E": ts_us // 1000,
            "s": symbol.name,
            "c": cancel_id(self._account, row) if is_cancel else client_id(row),
            "S": terms["side"],
            "o": terms["type"],
            "f": terms["timeInForce"],
            "q": terms["origQty"],
            "p": terms["price"],
            "P": terms.get("stopPrice", ZERO),
            "F": ZERO,
            "g": -1,
            "C": client_id(row) if is_cancel else "",
            "x": kind,
            "X": terms["status"],
            "r": "NONE",
            "i": self._account.order_id(row.serial),
            "l": symbol.qty(fill.qty) if fill else ZERO,
            "z": terms["executedQty"],
            "L": symbol.price(fill.price) if fill else ZERO,
            "n": money(fill.fee) if fill else "0",
            "N": symbol.quote if fill else None,
            "T": ts_us // 1000,
            "t": fill.trade_id if fill else -1,
            "I": self._account.order_id(seq),
            "w": self._working_us >= 0 and fill is None and not row.reason,
            "m": fill is not None and is_maker(fill),
            "M": fill is not None,
            "O": row.created_us // 1000,
            "Z": terms["cummulativeQuoteQty"],
            "Y": symbol.worth(fill.price * fill.qty) if fill else ZERO,
            "Q": terms["origQuoteOrderQty"],
            "V": terms["selfTradePreventionMode"],
        }
        return report | ({"W": self._working_us // 1000} if self._working_us >= 0 else {})

    def _names(self) -> Shape:
        return {
            "symbol": self._symbol.name,
            "orderId": self._account.order_id(self._row.serial),
            "orderListId": -1,
            "clientOrderId": client_id(self._row),
        }

    def _terms(self) -> Shape:
        row, symbol = self._row, self._symbol
        # Binance too gives a negative sum where it does not know it.
        worth = symbol.worth(row.turnover) if row.priced == row.filled else money(Decimal(-1))
        terms = {
            "price": symbol.price(row.price),
            "origQty": symbol.qty(row.qty),
            "executedQty": symbol.qty(row.filled),
            "origQuoteOrderQty": decimal(self._given.worth_nanos),
            "cummulativeQuoteQty": worth,
            "status": status(row),
            "timeInForce": row.tif.upper() if row.price else "GTC",
            "type": order_type(row),
            "side": "BUY" if row.buy else "SELL",
            "selfTradePreventionMode": SELF_TRADE_MODES[row.self_trade],
        }
        if self._given.stop_nanos:
            terms["stopPrice"] = decimal(self._given.stop_nanos)
        return terms


def own_trade(account: Account, symbol: Symbol, fill: FillRow) -> Shape:
    return {
        "symbol": symbol.name,
        "id": fill.trade_id,
        "orderId": account.order_id(fill.serial),
        "orderListId": -1,
        **_paid(symbol, fill),
        "quoteQty": symbol.worth(fill.price * fill.qty),
        "time": fill.ts_us // 1000,
        "isBuyer": fill.buy,
        "isMaker": is_maker(fill),
        "isBestMatch": True,
    }


def _paid(symbol: Symbol, fill: FillRow) -> Shape:
    return {
        "price": symbol.price(fill.price),
        "qty": symbol.qty(fill.qty),
        "commission": money(fill.fee),
        "commissionAsset": symbol.quote,
    }
