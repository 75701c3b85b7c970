"""Turns messages into a strategy's callbacks, in real time or simulated."""

import logging
from collections.abc import Callable
from decimal import Decimal
from math import isinf
from random import Random
from typing import Any, Final, Protocol

from clients.book import LocalBook
from clients.holdings import Holdings
from clients.later import is_read_by
from clients.marks import Marks
from clients.orders import publication
from clients.settings import check_callbacks
from clients.strategy import CandleListener, Listener, Strategy
from protocol.api import marketdata as md
from protocol.api import trading
from protocol.api.wire import Error
from protocol.directory import Directory
from protocol.errors import Refused
from protocol.network.scheduling import Scheduler
from protocol.reading.durations import duration_us

FAREWELL_US: Final = 1_000_000  # How long a stopped bot waits for its last orders' auction.
_MENDED_BY_RECONNECTING: Final = ("slow_reader", "too_many_connections", "replaced")
_MOST_MEASURES: Final = 100
_log = logging.getLogger("tickyard")
_CHANNELS: dict[str, md.Channel] = {
    "on_quote": "quotes",
    "on_trade": "trades",
    "on_orders": "orders",
    "on_auction": "auction",
    "on_nbbo": "nbbo",
    "on_value": "value",
    "on_status": "status",
}
_CALLBACKS: Final[dict[type, str]] = {
    md.Quote: "on_quote",
    md.Trade: "on_trade",
    md.OrdersSnapshot: "on_orders",
    md.OrdersUpdate: "on_orders",
    md.Auction: "on_auction",
    md.Nbbo: "on_nbbo",
    md.Value: "on_value",
    md.Status: "on_status",
    md.Headline: "on_headline",
    trading.MarginCall: "on_margin_call",
    trading.PositionClosed: "on_position_closed",
    trading.Accepted: "on_accepted",
    trading.Amended: "on_amended",
    trading.Triggered: "on_triggered",
    trading.Fill: "on_fill",
    trading.Cancelled: "on_cancelled",
    trading.Rejected: "on_rejected",
}


class Transport(Protocol):
    """The road to an exchange. It updates holdings and books before it hands a message on."""

    @property
    def holdings(self) -> Holdings: ...
    def new_id(self) -> str: ...
    def send(self, request: trading.OrderRequest) -> None: ...
    def post(self, request: trading.Publish) -> None: ...
    def watch(self, request: md.Subscribe) -> None: ...
    def local_book(self, symbol: str, venue: str) -> LocalBook: ...


def directory_of(markets: list[md.MarketInfo]) -> Directory[md.MarketInfo]:
    directory: Directory[md.MarketInfo] = Directory()
    for market in markets:
        directory.add(market.symbol, market.venue, market)
    return directory


def choose_market(welcome: trading.Welcome, symbol: str | None, venue: str | None) -> md.MarketInfo:
    if symbol is None and venue is None:
        return welcome.markets[0]
    return directory_of(welcome.markets).find(symbol or welcome.markets[0].symbol, venue)


def overrides(strategy: Strategy, callback: str) -> bool:
    return getattr(type(strategy), callback) is not getattr(Strategy, callback)


class Driver:
    def __init__(
        self,
        strategy: Strategy,
        transport: Transport,
        scheduler: Scheduler,
        welcome: trading.Welcome,
        symbol: str | None,
        venue: str | None,
        seed: str,
        note: Callable[[str, object], None] = lambda *_: None,
    ) -> None:
        self.markets = directory_of(welcome.markets)
        self.market = choose_market(welcome, symbol, venue)
        self._symbols = {market.symbol for market in welcome.markets}
        self.holdings = transport.holdings
        self.random = Random(seed)
        self.name = welcome.account.name
        self.note = note
        self.in_flight: dict[str, trading.New] = {}
        self.measures: dict[str, float] = {}
        self._marks = Marks(transport.watch)
        self._marks.hear(welcome)
        self._follows_marks = False
        self._earlier_profit = welcome.account.profit
        # That counts these at the last trade. The first public value puts it right.
        self._inherited = {held.symbol: held for held in welcome.account.positions if welcome.seq}
        self._strategy = strategy
        self._transport = transport
        self._scheduler = scheduler
        self._watched: set[tuple[str, str]] = set()
        self._listeners: dict[tuple[str, str, str], list[Listener]] = {}
        self._followers: list[_Follower] = []
        self._logged: dict[str, int] = {}
        self._running = False
        self._started = False
        self._resuming_to: int | None = None
        kind: type = type(strategy)
        check_callbacks(kind)
        strategy._host = self
        if strategy.wants_book or overrides(strategy, "on_book"):
            self.book(self.market)
        else:
            scheduler.call_at(scheduler.now_us(), self._start)

    def now_us(self) -> int:
        return self._scheduler.now_us()

    def new_id(self) -> str:
        return self._transport.new_id()

    def send(self, request: trading.OrderRequest) -> None:
        self._transport.send(request)
        if type(request) is trading.New:
            sent: Any = request  # Compiled code would fail on an ID of the wrong type.
            self.in_flight[str(sent.id)] = request
            if self._follows_marks:
                self._follow(sent.symbol)

    def follow_marks(self) -> None:
        """From now on it hears what its positions count at in the tables, as far as it may."""
        if not self._follows_marks:
            self._follows_marks = True
            sent = [order.symbol for order in self.in_flight.values()]
            resting = [order.symbol for order in self.holdings.orders.values()]
            for symbol in [self.market.symbol, *self.holdings.positions, *resting, *sent]:
                self._follow(symbol)

    def _follow(self, symbol: Any) -> None:
        if symbol in self._symbols:  # An order for any other is rejected, or the market is new.
            self._marks.follow(symbol, list(self.markets.venues(symbol)))

    def mark(self, symbol: str) -> Decimal | None:
        """The price that the tables use if the bot hears it, or else the mid or the last price."""
        if official := self._marks.official(symbol):
            return official
        home = (self.market.symbol, self.market.venue)
        for market in [home] if symbol == home[0] and home in self._watched else self._watched:
            if market[0] == symbol and (mid := self._transport.local_book(*market).mid):
                self._marks.prices[symbol] = mid
        return self._marks.prices.get(symbol)

    def equity(self) -> Decimal:
        equity = self.holdings.cash
        for symbol, qty in self.holdings.positions.items():
            if qty:
                equity += self.holdings.units(symbol) * (self.mark(symbol) or 0)
        return equity

    def profit(self) -> Decimal:
        return self.equity() - self.holdings.funded - self._earlier_profit

    def measure(self, name: Any, value: Any) -> None:
        if not (isinstance(name, str) and name.isidentifier() and len(name) <= 40):
            raise ValueError(f"a measure's name is a word such as 'shortfall', not {name!r}")
        if isinstance(value, str) or not hasattr(value, "__float__") or isinf(float(value)):
            raise TypeError(f"the measure {name} needs a finite number, or NaN, not {value!r}")
        if name not in self.measures and len(self.measures) == _MOST_MEASURES:
            raise ValueError(f"a bot can record {_MOST_MEASURES} measures, and {name} is one more")
        self.measures[name] = float(value)

    def subscribe(self, request: md.Subscribe) -> None:
        self._marks.subscribe(request)

    def publish(self, market: md.MarketInfo, topic: Any, text: Any) -> None:
        self._transport.post(publication(market.symbol, market.venue, topic, text))

    def listen(self, market: md.MarketInfo, topic: str, action: Listener) -> None:
        key = (market.symbol, market.venue, topic)
        if key not in self._listeners:
            self.subscribe(md.Subscribe("topic", market.symbol, market.venue, topic))
        known = self._listeners.get(key, [])
        self._listeners[key] = known if action in known else [*known, action]

    def follow_candles(
        self, market: md.MarketInfo, interval: str, action: CandleListener, past: Any
    ) -> None:
        self._followers.append(_Follower(market, duration_us(interval), action))
        # At least one, so that a candle which closes during a short disconnect is not missed.
        request = md.Subscribe("candles", market.symbol, market.venue, None, interval, past or 1)
        self._followers[-1].skips_past = not past
        self.subscribe(request)

    def book(self, market: md.MarketInfo) -> LocalBook:
        if (market.symbol, market.venue) not in self._watched:
            self._watched.add((market.symbol, market.venue))
            self.subscribe(md.Subscribe("book", market.symbol, market.venue))
        return self._transport.local_book(market.symbol, market.venue)

    def after(self, delay_us: int, action: Callable[[], object]) -> None:
        self._scheduler.call_at(self._scheduler.now_us() + delay_us, _Timer(self, action))

    def ring(self, action: Callable[[], object]) -> None:
        if self._running:
            action()

    def on_message(self, message: Any) -> None:
        if not self._started and isinstance(message, md.Snapshot):
            self._start()
        kind = type(message)
        if kind is trading.Accepted or (kind is trading.Rejected and message.request == "new"):
            self.in_flight.pop(message.id, None)
        elif self._inherited and kind is md.Value:
            self._revalue_inherited(message)
        if not (self._marks.hear(message) and self._running):
            return
        callback = _CALLBACKS.get(kind)
        if kind is md.Published:
            for action in self._listeners.get((message.symbol, message.venue, message.topic), ()):
                action(message)
        elif callback is not None:
            if callback == "on_rejected" and not overrides(self._strategy, callback):
                self.log_rejection(message.request, message.code, message.message)
            getattr(self._strategy, callback)(message)
        elif kind is md.Update or kind is md.Snapshot:
            self._strategy.on_book(self._transport.local_book(message.symbol, message.venue))
        elif kind is md.Candle:
            for follower in self._followers:
                follower.hear(message)
        elif kind is trading.Welcome:
            self._resuming_to = message.seq
        elif kind is Error and message.code == "rate_limited":
            self.log_rejection("publish", message.code, message.message)
        elif kind is Error and message.code not in _MENDED_BY_RECONNECTING:
            raise Refused(message.code, message.message)
        if self._resuming_to is not None and self.holdings.seq >= self._resuming_to:
            self._resuming_to = None
            self._strategy.on_reconnect()

    def _revalue_inherited(self, news: md.Value) -> None:
        held = self._inherited.pop(news.symbol, None)
        if held is not None and held.average_price is not None and news.value:
            gain = held.qty * held.lot * (news.value - held.average_price)
            self._earlier_profit += gain - held.unrealised

    def stop(self) -> None:
        if self._running:
            self._running = False
            self._strategy.on_stop()

    def _start(self) -> None:
        if self._started:
            return
        self._started = self._running = True
        for callback, channel in _CHANNELS.items():
            if overrides(self._strategy, callback) and channel not in self._strategy._unasked:
                self.subscribe(md.Subscribe(channel, self.market.symbol, self.market.venue))
        self._strategy.on_start()
        if is_read_by(type(self._strategy), "equity", "profit", "mark_price"):
            self.follow_marks()

    def log_rejection(self, request: str, code: str, message: str) -> None:
        # The 1st, 10th, 100th and so on of each kind, so that a stubborn bot floods no log.
        times = self._logged[code] = self._logged.get(code, 0) + 1
        if str(times).rstrip("0") == "1":
            often = f" ({times} times so far)" if times > 1 else ""
            _log.warning("%s: %s rejected%s: %s", self.name, request, often, message)


class _Follower:
    """Subscribing again brings old candles again, and those are not passed on."""

    def __init__(self, market: md.MarketInfo, length_us: int, action: CandleListener) -> None:
        self.skips_past = False
        self._about = (market.symbol, market.venue, length_us)
        self._action = action
        self._last_us: int | None = None

    def hear(self, candle: md.Candle) -> None:
        if (candle.symbol, candle.venue, duration_us(candle.interval)) != self._about:
            return
        if not candle.closed:
            self.skips_past = False
        elif self._last_us is None or candle.start_us > self._last_us:
            self._last_us = candle.start_us
            if not self.skips_past:
                self._action(candle)


class _Timer:
    def __init__(self, driver: Driver, action: Callable[[], object]) -> None:
        self._driver = driver
        self._action = action

    def __call__(self) -> None:
        self._driver.ring(self._action)
