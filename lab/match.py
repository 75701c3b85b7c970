"""Matches a file of orders offline, on the same core as the live exchange."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Final, NamedTuple, final

from engine.modes import new_engine
from lab.files.orders import OrderRow
from protocol.errors import TickyardError
from protocol.journal import commands, events
from protocol.money import MAX_QTY, PriceGrid, plain, price_nanos
from protocol.settings.markets import MarketSettings

_NOBODY: Final = ""
_MOST_IDLE_TIMERS: Final = 100_000
_REMEMBERED: Final = 20_000


class Match(NamedTuple):
    time_ms: Decimal
    price: Decimal
    qty: int
    buy_id: str
    sell_id: str


class Refusal(NamedTuple):
    line: int
    id: str
    message: str


def match_orders(
    rows: Iterable[OrderRow],
    market: MarketSettings,
    seed: int = 0,
    self_trade: str = "cancel_resting",
) -> Iterator[Match | Refusal]:
    matcher = _Matcher(market, seed, self_trade)
    for row in rows:
        if outcomes := matcher.play(row):
            yield from outcomes
    # A mechanism whose timer never stops has finished when nothing is left that could trade.
    idle, engine = 0, matcher.engine
    while (due_us := engine.next_timer_us()) is not None and engine.markets[0].book.crossed():
        engine.apply(commands.Tick(), due_us)
        last = matcher.outcomes(0)
        yield from last
        if (idle := 0 if last else idle + 1) > _MOST_IDLE_TIMERS:
            raise TickyardError(f"{market.mode} keeps setting timers, and leaves the book crossed")


@final
class _Matcher:
    def __init__(self, market: MarketSettings, seed: int, self_trade: str) -> None:
        self.engine = new_engine()
        self.engine.apply(commands.SetMarket(market, seed), 0)
        self._grid = PriceGrid(market.tick)
        self._symbol = market.symbol
        self._self_trade = self_trade
        self._owners: dict[str, str] = {}
        self._prices: dict[Decimal, int] = {}  # In nanos.
        self._quantities: dict[Decimal, int] = {}

    def play(self, row: OrderRow) -> list[Match | Refusal]:
        engine, is_new = self.engine, row.action == "new"
        account = row.account or (_NOBODY if is_new else self._owners.get(row.id, _NOBODY))
        if account not in engine.context.accounts:
            rule = self._self_trade if account else "allow"
            engine.apply(commands.SetAccount(account, self_trade=rule, unlimited=True), row.time_us)
        try:
            if is_new and row.id in self._owners:
                raise ValueError(f"the id {row.id!r} has been used; no new order was made")
            command = self._command(row, account)
        except ValueError as error:
            command = commands.Reject(account, row.id, row.action, "bad_request", str(error))
        engine.apply(command, row.time_us)
        return self.outcomes(row.line)

    def outcomes(self, line: int) -> list[Match | Refusal]:
        found: list[Match | Refusal] = []
        for event in self.engine.take_events():
            if type(event) is events.Accepted:
                self._owners[event.id] = event.account
            elif type(event) is events.Traded:
                time_ms, price = plain(event.ts_us * 10**6), self._grid.price(event.price)
                found.append(Match(time_ms, price, event.qty, event.buy_id, event.sell_id))
            elif type(event) is events.Rejected:
                found.append(Refusal(line, event.id, event.message))
        return found

    def _command(self, row: OrderRow, account: str) -> commands.Command:
        if row.action == "cancel":
            return commands.Cancel(account, row.id)
        price = self._nanos(row.price)
        qty = None if row.qty is None else self._whole(row.qty)
        stop = self._nanos(row.stop_price)
        if row.action == "amend":
            if not (price or stop) and qty is None:
                raise ValueError("an amend needs a price, a qty or both")
            return commands.Amend(account, row.id, price, qty, stop)
        if qty is None:
            raise ValueError("a new order needs a qty")
        buy = row.side == "buy"
        place = commands.Place(account, row.id, self._symbol, "", buy, price, qty, row.tif)
        if stop or row.reduce_only:
            place.conditions = commands.Conditions(stop, row.take_profit, row.reduce_only)
        return place

    def _nanos(self, price: Decimal | None) -> int:
        if price is None:
            return 0
        known = self._prices.get(price)
        return _remember(self._prices, price, price_nanos(price)) if known is None else known

    def _whole(self, qty: Decimal) -> int:
        if (known := self._quantities.get(qty)) is not None:
            return known
        if not qty.is_finite() or abs(qty) > MAX_QTY or qty != int(qty):
            raise ValueError(f"qty must be a whole number from 1 to {MAX_QTY}, not {qty}")
        return _remember(self._quantities, qty, int(qty))


def _remember(known: dict[Decimal, int], written: Decimal, value: int) -> int:
    if len(known) >= _REMEMBERED:
        known.clear()
    known[written] = value
    return value
