"""Matches a file of orders offline, on the same core as the live exchange."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Final, NamedTuple, final

from msgspec import structs

from engine.core.book import Order
from engine.modes import new_engine
from lab.files.orders import OrderRow
from protocol.errors import TickyardError
from protocol.journal import commands, events
from protocol.money import MAX_QTY, PriceGrid, plain, price_nanos
from protocol.settings.markets import MarketSettings

_NOBODY: Final = ""
_MOST_IDLE_TIMERS: Final = 100_000
_REMEMBERED: Final = 20_000
MOST_MARKETS: Final = 10_000


class Match(NamedTuple):
    time_ms: Decimal
    price: Decimal
    qty: int
    buy_id: str
    sell_id: str
    symbol: str | None = None  # None where the file has no such column.
    venue: str | None = None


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
    most_idle = _MOST_IDLE_TIMERS + len(matcher.owners)  # Each order may have an expiry.
    for each in engine.markets:
        while (due_us := engine.next_timer_us()) is not None and each.book.crossed():
            engine.apply(commands.Tick(), due_us)
            last = matcher.outcomes(0)
            yield from last
            if (idle := 0 if last else idle + 1) > most_idle:
                why = "keeps setting timers, and leaves the book crossed"
                raise TickyardError(f"{market.mode} {why}")


@final
class _Matcher:
    def __init__(self, market: MarketSettings, seed: int, self_trade: str) -> None:
        self.engine = new_engine()
        self._settings = market
        self._seed = seed
        self._names: list[tuple[str | None, str | None]] = []  # Of each market, in the file.
        self._markets: dict[tuple[str | None, str | None], MarketSettings] = {}
        self._only: MarketSettings | None = None  # That of a file without such names.
        self._grid = PriceGrid(market.tick)
        self._self_trade = self_trade
        self.owners: dict[str, str] = {}
        self._prices: dict[Decimal, int] = {}  # In nanos.
        self._quantities: dict[Decimal, int] = {}

    def play(self, row: OrderRow) -> list[Match | Refusal]:
        engine, is_new = self.engine, row.action == "new"
        market = self._only or self._market(row)
        account = row.account or (_NOBODY if is_new else self.owners.get(row.id, _NOBODY))
        if account not in engine.context.accounts:
            rule = self._self_trade if account else "allow"
            engine.apply(commands.SetAccount(account, self_trade=rule, unlimited=True), row.time_us)
        try:
            if is_new and row.id in self.owners:
                raise ValueError(f"the id {row.id!r} has been used; no new order was made")
            command = self._command(row, account, market)
        except ValueError as error:
            command = commands.Reject(account, row.id, row.action, "bad_request", str(error))
        engine.apply(command, row.time_us)
        return self.outcomes(row.line)

    def outcomes(self, line: int) -> list[Match | Refusal]:
        found: list[Match | Refusal] = []
        for event in self.engine.take_events():
            if type(event) is events.Accepted:
                self.owners[event.id] = event.account
            elif type(event) is events.Traded:
                time_ms, price = plain(event.ts_us * 10**6), self._grid.price(event.price)
                symbol, venue = self._names[event.market]
                found.append(
                    Match(time_ms, price, event.qty, event.buy_id, event.sell_id, symbol, venue)
                )
            elif type(event) is events.Rejected:
                found.append(Refusal(line, event.id, event.message))
        return found

    def _command(self, row: OrderRow, account: str, market: MarketSettings) -> commands.Command:
        if row.action == "amend" or (row.action == "cancel" and (row.symbol or row.venue)):
            self._check_same(row, self.engine.context.accounts[account].orders.get(row.id))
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
        venue = market.venue if row.venue else ""
        place = commands.Place(account, row.id, market.symbol, venue, buy, price, qty, row.tif)
        if row.post_only or row.ttl_us or row.expires_us or row.self_trade:
            if row.ttl_us and row.expires_us:
                raise ValueError("give a ttl or an expiry, not both")
            place.post_only, place.ttl_us = row.post_only, row.ttl_us
            place.expires_us = row.expires_us
            place.self_trade = row.self_trade if account else ""
        if stop or row.reduce_only or row.take_profit:
            place.conditions = commands.Conditions(stop, row.take_profit, row.reduce_only)
        return place

    def _market(self, row: OrderRow) -> MarketSettings:
        """Opens a market that a new order names for the first time. No other row needs one."""
        names = (row.symbol, row.venue)
        if row.action != "new" and names != (None, None):
            return self._settings
        if (market := self._markets.get(names)) is None:
            if len(self._markets) == MOST_MARKETS:
                why = f"a file may have at most {MOST_MARKETS:,} markets; split it by symbol"
                raise TickyardError(f"line {row.line}: {why}")
            usual = self._settings
            symbol, venue = row.symbol or usual.symbol, row.venue or usual.venue
            market = self._markets[names] = structs.replace(usual, symbol=symbol, venue=venue)
            self._only = None if row.symbol or row.venue else market
            self._names.append(names)
            self.engine.apply(commands.SetMarket(market, self._seed), 0)
        return market

    def _check_same(self, row: OrderRow, order: Order | None) -> None:
        """A later row may repeat the terms that only a new order can set."""
        if order is None:
            return
        symbol, venue = self._names[order.market]
        if (row.symbol and row.symbol != symbol) or (row.venue and row.venue != venue):
            raise ValueError(f"that order is in {' on '.join([n for n in (symbol, venue) if n])}")
        if row.action == "amend" and (
            (row.side and (row.side == "buy") != order.buy)
            or row.tif not in ("gtc", order.tif)
            or (row.self_trade and row.self_trade != order.self_trade)
            or (row.expires_us and row.expires_us != order.expires_us)
            or row.ttl_us
            or (row.post_only and not order.post_only)
            or (row.reduce_only and not order.reduce_only)
            or (row.take_profit and not order.take_profit)
        ):
            raise ValueError("an amend can change only the price, the qty and the stop_price")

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
