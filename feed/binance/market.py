"""One market's book and trades in Binance's shapes."""

from collections.abc import Iterable
from typing import Any, TypeAlias

from feed.market import MarketFeed
from protocol.api import marketdata as md
from protocol.binance.symbols import ZERO, Symbol, decimal
from protocol.journal.history import Span
from protocol.money import exact_nanos

Shape: TypeAlias = dict[str, Any]


class Market:
    def __init__(self, symbol: Symbol, feed: MarketFeed, first_update_id: int) -> None:
        self.symbol = symbol
        self.feed = feed
        self.first_update_id = first_update_id

    def status(self) -> str:
        return "HALT" if self.feed.summary(None).halted else "TRADING"

    def levels(self, levels: Iterable[md.Level]) -> list[tuple[str, str]]:
        return [(decimal(exact_nanos(price)), self.symbol.qty(qty)) for price, qty in levels]

    def depth(self, levels: int) -> Shape:
        book = self.feed.snapshot(levels)
        return {
            "lastUpdateId": self.first_update_id + book.seq,
            "bids": self.levels(book.bids),
            "asks": self.levels(book.asks),
        }

    def top(self) -> Shape:
        """As its stream has it."""
        depth = self.depth(1)
        bid, ask = (next(iter(depth[side]), (ZERO, ZERO)) for side in ("bids", "asks"))
        best = {"b": bid[0], "B": bid[1], "a": ask[0], "A": ask[1]}
        return {"u": depth["lastUpdateId"], "s": self.symbol.name, **best}

    def book_ticker(self) -> Shape:
        top = self.top()
        return {"bidPrice": top["b"], "bidQty": top["B"], "askPrice": top["a"], "askQty": top["A"]}

    def last_trade(self) -> md.Trade | None:
        return next(iter(self.feed.past_trades(Span(1))), None)

    def trade(self, trade: md.Trade) -> Shape:
        symbol, ticks = self.symbol, self.symbol.ticks(trade.price)
        return {
            "id": trade.trade_id,
            "price": symbol.price(ticks),
            "qty": symbol.qty(trade.qty),
            "quoteQty": symbol.worth(ticks * trade.qty),
            "time": trade.ts_us // 1000,
            "isBuyerMaker": trade.taker == "sell",
            "isBestMatch": True,
        }

    def aggregate(self, trade: md.Trade) -> Shape:
        """Each trade is an aggregate of its own."""
        id = trade.trade_id
        return {"a": id, "f": id, "l": id, **self.brief(trade)}

    def brief(self, trade: md.Trade) -> Shape:
        return {
            "p": decimal(exact_nanos(trade.price)),
            "q": self.symbol.qty(trade.qty),
            "T": trade.ts_us // 1000,
            "m": trade.taker == "sell",
            "M": True,
        }
