"""Profit and positions over time, by symbol and type of trader, whether or not anyone looks."""

from bisect import bisect_left
from collections import deque
from itertools import islice
from typing import Final, TypeVar

from protocol.api.watching import Change, Inventories, ProfitLine, Profits
from protocol.errors import Refused, unknown
from protocol.journal import events
from protocol.journal.commands import SetAccount
from protocol.journal.state import State
from protocol.money import NANOS
from protocol.terms import short_name

T = TypeVar("T")

EVERY_US: Final = 1_000_000
PLAYERS: Final = "players"
_OTHERS: Final = "other accounts"
_SAMPLES: Final = 1_800
_MOST_NAMED: Final = 8
_MOST_FOLLOWED: Final = 6  # Of the accounts that share a line.
_MOST_CHANGES: Final = 200


class _Line:
    def __init__(self) -> None:
        self.cash = 0.0
        self.lots = 0
        self.profits: deque[float] = deque(maxlen=_SAMPLES)
        self.positions: dict[str, deque[int]] = {}


class _Holder:
    def __init__(self, line: _Line) -> None:
        self.line = line
        self.lots = 0

    def add(self, lots: int, cash: float) -> None:
        self.lots += lots
        self.line.lots += lots
        self.line.cash += cash


class _Symbol:
    def __init__(self, lot: float) -> None:
        self.lot = lot
        self.last = 0.0  # Of one lot, as is the next.
        self.value = 0.0
        self.lines: dict[tuple[str, bool], _Line] = {}
        self.holders: dict[str, _Holder] = {}


class ProfitHistory:
    def __init__(self, kinds: dict[str, str], players: dict[str, str]) -> None:
        """`kinds` gives the type of each bot's account. `players` grows as people join."""
        self._kinds = kinds
        self._players = players
        self._named: set[str] = set()
        self._symbols: dict[str, _Symbol] = {}
        self._markets: dict[int, tuple[_Symbol, float, str]] = {}  # With a lot's tick, and mode.
        self._opened: set[str] = set()
        self._times_us: deque[int] = deque(maxlen=_SAMPLES)
        self._changes: deque[Change] = deque(maxlen=_MOST_CHANGES)

    def restore(self, state: State) -> None:
        for market in state.markets:
            self.list_market(market.rules)
        for name, symbol in self._symbols.items():
            symbol.last = state.marks_nanos.get(name, 0) / NANOS
        for account in state.accounts:
            self._opened.add(account.terms.name)
            for held in account.positions:
                if held.symbol in self._symbols and (held.qty or held.realised or held.fees):
                    cash = float(held.realised - held.cost - held.fees)
                    self._holder(self._symbols[held.symbol], account.terms.name).add(held.qty, cash)

    def list_market(self, rules: events.MarketSet) -> None:
        settings, known = rules.settings, self._markets.get(rules.market)
        symbol = self._symbols.setdefault(settings.symbol, _Symbol(float(settings.lot)))
        self._markets[rules.market] = symbol, float(settings.tick * settings.lot), settings.mode
        if known is not None and known[2] != settings.mode:
            self.mark(rules.ts_us, settings.symbol, short_name(settings.mode))

    def open_account(self, terms: SetAccount) -> None:
        if terms.name not in self._opened:
            self._opened.add(terms.name)
            for name, qty, nanos in terms.positions:
                if name in self._symbols:
                    self._holder(self._symbols[name], terms.name).add(qty, -qty * nanos / NANOS)

    def trade(self, trade: events.Traded) -> None:
        symbol, tick, _ = self._markets[trade.market]
        symbol.last = tick * trade.price
        buyer, seller = self._holder(symbol, trade.buyer), self._holder(symbol, trade.seller)
        buyer.add(trade.qty, -symbol.last * trade.qty)
        seller.add(-trade.qty, symbol.last * trade.qty)
        if trade.buy_fee or trade.sell_fee:
            buyer.add(0, -float(trade.buy_fee))
            seller.add(0, -float(trade.sell_fee))

    def set_value(self, symbols: list[str], value: float) -> None:
        for name in symbols:
            if (symbol := self._symbols.get(name)) is not None:
                symbol.value = value * symbol.lot

    def mark(self, ts_us: int, symbol: str | None, text: str) -> None:
        """A change that is made to many accounts at once is marked once."""
        recent = islice(reversed(self._changes), 8)
        if not any(
            (c.symbol, c.text) == (symbol, text) and ts_us < c.ts_us + EVERY_US for c in recent
        ):
            self._changes.append(Change(ts_us, symbol, text))

    def sample(self, now_us: int) -> None:
        """Positions count at the public value where there is one, and else at the last trade."""
        self._times_us.append(now_us)
        for symbol in self._symbols.values():
            price = symbol.value or symbol.last
            for line in symbol.lines.values():
                line.profits.append(round(line.cash + line.lots * price, 6) if price else 0.0)
                for account, positions in line.positions.items():
                    positions.append(symbol.holders[account].lots)

    def since(self, since_us: int) -> Profits:
        times_us = self._times_from(since_us)
        lines = [
            ProfitLine(name, title, is_bot, _last(line.profits, len(times_us)))
            for title, symbol in self._symbols.items()
            for (name, is_bot), line in symbol.lines.items()
            if name
        ]
        return Profits(times_us, lines, list(self._changes))

    def inventories(self, symbol: str, since_us: int, now_us: int) -> Inventories:
        if symbol not in self._symbols:
            raise Refused("unknown_symbol", unknown("symbol", symbol, self._symbols))
        times_us = self._times_from(since_us)
        positions = {
            account: _last(samples, len(times_us))
            for line in self._symbols[symbol].lines.values()
            for account, samples in line.positions.items()
        }
        return Inventories(now_us, times_us, positions)

    def _times_from(self, since_us: int) -> list[int]:
        times_us = list(self._times_us)
        return times_us[bisect_left(times_us, since_us) :]

    def _holder(self, symbol: _Symbol, account: str) -> _Holder:
        """A new line begins with a zero at the last sample, for it to start from."""
        holder = symbol.holders.get(account)
        if holder is None:
            key = self._name(account), account in self._kinds
            line = symbol.lines.setdefault(key, _Line())
            holder = symbol.holders[account] = _Holder(line)
            if self._times_us and not line.profits:
                line.profits.append(0.0)
            if len(line.positions) < _MOST_FOLLOWED:
                line.positions[account] = deque([0] if self._times_us else [], _SAMPLES)
        return holder

    def _name(self, account: str) -> str:
        """The exchange's own accounts have none, except a dealer's."""
        if account in self._kinds or account in self._players:
            return self._kinds.get(account, PLAYERS)
        if account.startswith("house:"):
            return "the house" if account.count(":") > 1 else ""
        if len(self._named) < _MOST_NAMED:
            self._named.add(account)
        return account if account in self._named else _OTHERS


def _last(samples: deque[T], count: int) -> list[T]:
    return list(islice(reversed(samples), count))[::-1]
