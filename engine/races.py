"""Keeps the latest races, for the operator to replay.

News leaves some quotes on the wrong side of the value. A race is what follows: the requests that
withdraw those quotes, the orders that go for them, and any call that holds them apart.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from engine.core.engine import Engine
from engine.core.market import Market
from protocol.api.watching import Hit, Move, Pause, Race
from protocol.journal import events
from protocol.journal.commands import Amend, Cancel, CancelAll, Command, Place
from protocol.journal.notices import ValueSet
from protocol.money import amount, exact_nanos

_KEPT, _MOST_QUOTES, _MOST_MOVES, _MOST_COMMANDS = 20, 60, 24, 1_000
_APART_US = 200_000  # News that follows sooner starts no race of its own.
_LOSER_US = 100_000  # How long after the last stale quote has gone an order may still come for it.
_LONGEST_US = 10_000_000


class Races:
    def __init__(self, engine: Engine) -> None:
        self.running: dict[int, _Running] = {}  # By market.
        self._engine = engine
        self._ended: defaultdict[int, deque[Race]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._values: dict[str, Decimal] = {}
        self._began_us: dict[str, int] = {}

    def on_news(self, news: ValueSet) -> None:
        for symbol in news.symbols:
            before = self._values.get(symbol, news.value)
            if not news.fake:
                self._values[symbol] = news.value
            if before != news.value and news.ts_us >= self._began_us.get(symbol, 0) + _APART_US:
                self._began_us[symbol] = news.ts_us
                instrument = self._engine.context.instruments.get(symbol)
                for index in instrument.markets if instrument else ():
                    self._finish(index)
                    market = self._engine.markets[index]
                    if market.halt is None and (race := _Running(market, news, before)).quotes:
                        self.running[index] = race

    def see(self, now_us: int, commands: Sequence[Command], happened: list[events.Event]) -> None:
        for index, race in list(self.running.items()):
            if race.is_over(now_us):
                self._finish(index)
            else:
                race.see(now_us, commands, happened)

    def latest(self, market: int, since_us: int, now_us: int) -> list[Race]:
        self.see(now_us, (), [])
        return [race for race in self._ended.get(market, ()) if race.news_us >= since_us]

    def _finish(self, index: int) -> None:
        if (running := self.running.pop(index, None)) is not None and running.was_contested():
            self._ended[index].append(running.race)


class _Running:
    def __init__(self, market: Market, news: ValueSet, before: Decimal) -> None:
        self._market = market
        self._buys = news.value > before  # What it pays to do.
        self.quotes: dict[int, tuple[str, int]] = {}  # The stale ones that are left, by number.
        self._ids: set[tuple[str, str]] = set()
        self._prices: dict[str, int] = {}  # Each maker's best, in nanos.
        self._commands = self._gone_us = 0
        self._awaits_batch = False
        stale, nanos = Counter[str](), exact_nanos(news.value)
        side, depth = market.book.side(not self._buys), 0
        while (level := side.at(depth)) is not None and len(self.quotes) < _MOST_QUOTES:
            price, order, depth = level.price * market.tick_nanos, level.first, depth + 1
            if price and (price >= nanos if self._buys else price <= nanos):
                break
            while price and order is not None and len(self.quotes) < _MOST_QUOTES:
                self.quotes[order.number] = order.account, order.left
                self._ids.add((order.account, order.id))
                self._prices.setdefault(order.account, price)
                stale[order.account] += order.left
                order = order.behind
        where = (market.settings.symbol, market.settings.venue, market.settings.mode)
        self.race = Race(*where, news.ts_us, before, news.value, news.fake, dict(stale))
        if market.call is not None:
            self.race.calls.append(Pause(news.ts_us, None))

    def was_contested(self) -> bool:
        takes = {move.request in ("buy", "sell") for move in self.race.moves}
        return True in takes and (False in takes or bool(self.race.hits))

    def is_over(self, now_us: int) -> bool:
        if now_us > self.race.news_us + _LONGEST_US or self._commands > _MOST_COMMANDS:
            return True
        if self._is_open(now_us) or self._is_in_call() or self._awaits_batch:
            return False
        withdrew = {m.account for m in self.race.moves if m.request in ("cancel", "amend")}
        return all(hit.maker in withdrew for hit in self.race.hits)

    def see(self, now_us: int, commands: Sequence[Command], happened: list[events.Event]) -> None:
        self._commands += len(commands)
        moves, was_open = self.race.moves, self._is_open(now_us)
        for command in commands[:_MOST_COMMANDS]:
            if request := self._request(command, was_open):
                own: Any = command
                is_new = all((m.account, m.request) != (own.account, request) for m in moves)
                if is_new and len(moves) < _MOST_MOVES:
                    sent_us = now_us if own.sent_us < 0 else own.sent_us
                    moves.append(Move(own.account, request, sent_us, now_us))
                    self._awaits_batch = self._market.sealed
        for event in happened[:_MOST_COMMANDS]:
            if getattr(event, "market", None) == self._market.index:
                self._note(event)

    def _is_open(self, now_us: int) -> bool:
        """Once somebody with no quote at stake has run, a later order is only passing by."""
        has_run = any(move.account not in self.race.stale for move in self.race.moves)
        return bool(self.quotes) or (not has_run and now_us < self._gone_us + _LOSER_US)

    def _is_in_call(self) -> bool:
        return bool(self.race.calls) and self.race.calls[-1].ended_us is None

    def _request(self, command: Command, is_open: bool) -> Any:
        """What a command does in this race, if anything."""
        symbol, venue = self.race.symbol, self.race.venue
        if type(command) is Cancel or type(command) is Amend:
            word = "cancel" if type(command) is Cancel else "amend"
            return word if (command.account, command.id) in self._ids else None
        if type(command) is CancelAll:
            is_here = command.symbol in ("", symbol) and command.venue in ("", venue)
            return "cancel" if is_here and command.account in self._prices else None
        if type(command) is not Place or not is_open or command.buy != self._buys:
            return None
        if command.symbol != symbol or command.venue not in ("", venue) or command.post_only:
            return None
        if command.conditions is not None and command.conditions.stop_nanos:
            return None
        limit, sign = command.price_nanos, 1 if self._buys else -1
        others = (price for name, price in self._prices.items() if name != command.account)
        reaches = any(not limit or sign * limit >= sign * price for price in others)
        return ("buy" if self._buys else "sell") if reaches else None

    def _note(self, event: events.Event) -> None:
        calls = self.race.calls
        if type(event) is events.Traded:
            number = event.sell_number if self._buys else event.buy_number
            if number in self.quotes:
                maker, left = self.quotes[number]
                taker = event.buyer if self._buys else event.seller
                price = amount(event.price * self._market.tick_nanos)
                self.race.hits.append(Hit(event.ts_us, maker, taker, price, event.qty))
                self.quotes[number] = maker, left - event.qty
                if left <= event.qty:
                    self._drop(number, event.ts_us)
        elif type(event) is events.Cancelled or type(event) is events.Amended:
            self._drop(event.number, event.ts_us)
        elif type(event) is events.CallChanged:
            if not event.open and self._is_in_call():
                calls[-1].ended_us = event.ts_us
            elif event.open and self.quotes and not self._is_in_call() and len(calls) < _KEPT:
                calls.append(Pause(event.ts_us, None))
        elif type(event) is events.AuctionHeld:
            if self._is_in_call():
                calls[-1].ended_us, calls[-1].volume = event.ts_us, event.volume
            elif self._awaits_batch:
                calls.append(Pause(None, event.ts_us, event.volume))
            self._awaits_batch = False

    def _drop(self, number: int, ts_us: int) -> None:
        if self.quotes.pop(number, None) is not None:
            self._gone_us = ts_us
