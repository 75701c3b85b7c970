"""The prices at which a bot counts its positions, from what its links have brought.

Tables and debriefs count a position at the public value, or else at the last trade. A bot that
reads its profit is subscribed to the same, and its callbacks get only what it asked for itself.
"""

from collections import deque
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Final, TypeAlias

from protocol.api import marketdata as md
from protocol.api import trading
from protocol.api.wire import Error
from protocol.errors import Refused

_Trade: TypeAlias = tuple[int, str, int, Decimal]  # Its time, venue, ID and price.
_NO_TRADE: Final[_Trade] = (0, "", 0, Decimal(0))
_NO_VALUE: Final = ("no_value", "hidden_value")


class Marks:
    def __init__(self, watch: Callable[[md.Subscribe], None]) -> None:
        self._values: dict[str, Decimal] = {}
        self.prices: dict[str, Decimal] = {}  # The last that it knew of any other kind.
        self._watch = watch
        self._trades: dict[str, _Trade] = {}  # The latest.
        self._venues: dict[str, list[str]] = {}  # Of each symbol that is followed.
        self._asked: set[tuple[str, str, str | None]] = set()  # By the bot itself.
        # A refusal does not say of what, but answers come in turn. True is for one of ours.
        self._unanswered: deque[tuple[str, str, bool]] = deque()

    def subscribe(self, request: md.Subscribe) -> None:
        """For the bot itself."""
        self._watch(request)
        is_news = request.channel in ("value", "headlines")
        self._asked.add((request.channel, request.symbol, None if is_news else request.venue))
        if is_news:
            self._unanswered.append((request.channel, request.symbol, False))

    def follow(self, symbol: str, venues: list[str]) -> None:
        if symbol in self._venues:
            return
        self._venues[symbol] = venues
        if ("value", symbol, None) not in self._asked:
            try:
                self._watch(md.Subscribe("value", symbol))
                self._unanswered.append(("value", symbol, True))
            except Refused:  # A simulation refuses at once.
                self._follow_trades(symbol)

    def official(self, symbol: str) -> Decimal | None:
        """The public value or the last trade, if it hears of every change."""
        if value := self._values.get(symbol):
            return value
        if symbol in self._venues and symbol in self._trades:
            return self._trades[symbol][3]
        return None

    def hear(self, message: Any) -> bool:
        """Returns whether the message is for the bot too."""
        kind = type(message)
        if kind is trading.Fill:
            self._note_trade(message)
        elif kind is md.Trade:
            self._note_trade(message)
            return self._is_wanted("trades", message.symbol, message.venue)
        elif kind is md.Value:
            self._values[message.symbol] = message.value
            return self._is_wanted("value", message.symbol, None)
        elif kind is md.Quote:
            if message.bid and message.ask:
                self.prices[message.symbol] = (message.bid + message.ask) / 2
        elif kind is trading.Welcome:
            for held in message.account.positions:
                if held.qty and held.average_price is not None:
                    price = held.average_price + held.unrealised / (held.qty * held.lot)
                    self.prices[held.symbol] = price
                    self._trades[held.symbol] = (message.ts_us, "", 0, price)
        elif kind is md.Subscribed:
            if self._unanswered and self._unanswered[0][:2] == (message.channel, message.symbol):
                self._unanswered.popleft()
        elif kind is Error and message.code in _NO_VALUE and self._unanswered:
            _, symbol, is_ours = self._unanswered.popleft()
            if is_ours:
                self._follow_trades(symbol)
            return not is_ours
        return True

    def _follow_trades(self, symbol: str) -> None:
        for venue in self._venues[symbol]:
            self._watch(md.Subscribe("trades", symbol, venue))

    def _is_wanted(self, channel: str, symbol: str, venue: str | None) -> bool:
        if symbol not in self._venues:
            return True
        return (channel, symbol, venue) in self._asked or (channel, symbol, None) in self._asked

    def _note_trade(self, trade: Any) -> None:
        """A fill and a later trade come over different links, in either order."""
        ts_us, venue, trade_id, _ = self._trades.get(trade.symbol, _NO_TRADE)
        is_earlier = trade.ts_us == ts_us and trade.venue == venue and trade.trade_id < trade_id
        if trade.ts_us >= ts_us and not is_earlier:
            self._trades[trade.symbol] = (trade.ts_us, trade.venue, trade.trade_id, trade.price)
            self.prices[trade.symbol] = trade.price
