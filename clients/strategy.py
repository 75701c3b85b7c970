"""A trading bot as plain callbacks. It has no I/O and no clock, so any driver can run it."""

from collections.abc import Callable, Collection
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from random import Random
from typing import Protocol, TypeAlias, Unpack

from clients.book import LocalBook
from clients.holdings import Holdings
from clients.later import Later
from clients.orders import OrderOptions, check_topic, new_order
from clients.prices import Price, as_decimal, optional_decimal
from protocol.api import marketdata as md
from protocol.api import trading
from protocol.directory import Directory
from protocol.errors import Refused
from protocol.network.scheduling import next_beat
from protocol.reading.durations import duration_us
from protocol.terms import Side

Listener: TypeAlias = Callable[[md.Published], object]
CandleListener: TypeAlias = Callable[[md.Candle], object]
_ROUNDING = {None: ROUND_HALF_EVEN, "buy": ROUND_FLOOR, "sell": ROUND_CEILING}


class Host(Protocol):
    """What a driver gives the strategy that it runs."""

    market: md.MarketInfo
    markets: Directory[md.MarketInfo]
    holdings: Holdings
    random: Random
    name: str
    note: Callable[[str, object], None]  # Tells a simulation what only the bot knows.
    in_flight: dict[str, trading.New]

    def log_rejection(self, request: str, code: str, message: str) -> None: ...
    def mark(self, symbol: str) -> Decimal | None: ...
    def follow_marks(self) -> None: ...
    def equity(self) -> Decimal: ...
    def profit(self) -> Decimal: ...
    def measure(self, name: str, value: float | Decimal) -> None: ...
    def now_us(self) -> int: ...
    def new_id(self) -> str: ...
    def send(self, request: trading.OrderRequest) -> None: ...
    def subscribe(self, request: md.Subscribe) -> None: ...
    def publish(self, market: md.MarketInfo, topic: str, text: str) -> None: ...
    def listen(self, market: md.MarketInfo, topic: str, action: Listener) -> None: ...
    def follow_candles(
        self, market: md.MarketInfo, interval: str, action: CandleListener, past: int
    ) -> None: ...
    def book(self, market: md.MarketInfo) -> LocalBook: ...
    def after(self, delay_us: int, action: Callable[[], object]) -> None: ...


class Strategy:
    """Override the callbacks that you need. Each feed callback subscribes to its channel.

    A class attribute with a default is a setting, which a scenario or `--set` can change.
    """

    wants_book = True  # A bot that never looks at the book saves work by turning this off.

    _host: Host
    _unasked: tuple[md.Channel, ...] = ()  # Channels that the driver does not subscribe to for it.

    def on_start(self) -> None:
        """The account is known, and the book has arrived."""

    def on_stop(self) -> None:
        """The bot is about to stop. Orders sent here still go out."""

    def on_book(self, book: LocalBook) -> None: ...
    def on_quote(self, quote: md.Quote) -> None: ...
    def on_trade(self, trade: md.Trade) -> None: ...
    def on_orders(self, orders: md.OrdersSnapshot | md.OrdersUpdate) -> None: ...
    def on_auction(self, auction: md.Auction) -> None: ...
    def on_nbbo(self, nbbo: md.Nbbo) -> None: ...
    def on_value(self, value: md.Value) -> None: ...
    def on_status(self, status: md.Status) -> None: ...
    def on_headline(self, headline: md.Headline) -> None: ...
    def on_margin_call(self, call: trading.MarginCall) -> None: ...
    def on_position_closed(self, report: trading.PositionClosed) -> None: ...
    def on_accepted(self, report: trading.Accepted) -> None: ...
    def on_amended(self, report: trading.Amended) -> None: ...
    def on_triggered(self, report: trading.Triggered) -> None: ...
    def on_fill(self, fill: trading.Fill) -> None: ...
    def on_cancelled(self, report: trading.Cancelled) -> None: ...

    def on_rejected(self, report: trading.Rejected) -> None:
        """Unless this is overridden, the driver logs rejections."""

    def on_reconnect(self) -> None:
        """The connection dropped and is back. Missed reports have been delivered."""

    def believed_position(self) -> int | None:
        """If the bot keeps its own count, return it, and `tickyard chaos` will check it."""
        return None

    def believed_orders(self) -> Collection[str]:
        """The IDs that the bot means to leave open. `tickyard chaos` reports any others."""
        return ()

    @property
    def now_us(self) -> int:
        return self._host.now_us()

    @property
    def random(self) -> Random:
        """This bot's own seeded random numbers."""
        return self._host.random

    @property
    def market(self) -> md.MarketInfo:
        """The market that the bot was started in: its symbol, venue, tick and mode."""
        return self._host.market

    @property
    def book(self) -> LocalBook:
        return self._host.book(self.market)

    @property
    def position(self) -> int:
        """Lots of this market's symbol, as far as the reports have told."""
        return self.positions.get(self.market.symbol, 0)

    @property
    def positions(self) -> dict[str, int]:
        return self._host.holdings.positions

    @property
    def cash(self) -> Decimal:
        return self._host.holdings.cash

    @property
    def orders(self) -> dict[str, trading.OpenOrder]:
        """Open orders by ID. One that was just sent is in `in_flight` until it is accepted."""
        return self._host.holdings.orders

    @Later
    def in_flight(self) -> dict[str, trading.New]:
        """New orders by ID, from when they are sent until they are accepted or rejected."""
        return self._host.in_flight

    @Later
    def mark_price(self) -> Decimal | None:
        """Its symbol's public value, or else the last trade, or else the mid, as last heard."""
        self._host.follow_marks()
        return self._host.mark(self.market.symbol)

    @Later
    def equity(self) -> Decimal:
        """Cash, and the positions at the public value or else the last trade, as last heard."""
        self._host.follow_marks()
        return self._host.equity()

    @Later
    def profit(self) -> Decimal:
        """What equity has gained since the bot started, less deposits."""
        self._host.follow_marks()
        return self._host.profit()

    @Later
    def measure(self) -> Callable[[str, float | Decimal], None]:
        """`self.measure(name, value)` records a figure of the bot's own. The last value counts."""
        return self._host.measure

    def buy(
        self,
        qty: int,
        price: Price | None = None,
        *,
        symbol: str | None = None,
        **options: Unpack[OrderOptions],
    ) -> str:
        """Returns the order's ID. Without a price it is a market order."""
        return self._place("buy", qty, price, symbol, options)

    def sell(
        self,
        qty: int,
        price: Price | None = None,
        *,
        symbol: str | None = None,
        **options: Unpack[OrderOptions],
    ) -> str:
        return self._place("sell", qty, price, symbol, options)

    def amend(
        self,
        id: str,
        *,
        price: Price | None = None,
        qty: int | None = None,
        stop_price: Price | None = None,
    ) -> None:
        stop = optional_decimal(stop_price)
        self._host.send(trading.Amend(id, optional_decimal(price), qty, stop))

    def cancel(self, id: str) -> None:
        self._host.send(trading.Cancel(id))

    def cancel_all(self, symbol: str | None = None, venue: str | None = None) -> None:
        """Cancels the account's orders in this market, or in the symbol or venue given."""
        self._cancel_many(symbol, venue, False)

    def cancel_own(self, symbol: str | None = None, venue: str | None = None) -> None:
        """The same, but only those that this bot has sent, and none that was placed by hand."""
        self._cancel_many(symbol, venue, True)

    def _cancel_many(self, symbol: str | None, venue: str | None, own: bool) -> None:
        if symbol is None and venue is None:
            symbol, venue = self.market.symbol, self.market.venue
        self._host.send(trading.CancelAll(self._host.new_id(), symbol, venue, own))

    def subscribe(
        self, channel: md.Channel, symbol: str | None = None, venue: str | None = None
    ) -> None:
        """Adds another market's messages to those that the callbacks get."""
        if symbol is None:
            symbol, venue = self.market.symbol, venue or self.market.venue
        self._host.subscribe(md.Subscribe(channel, symbol, venue))

    def publish(
        self, topic: str, text: str, symbol: str | None = None, venue: str | None = None
    ) -> None:
        """Tells the bots that listen to this topic of the market. It travels as an order does."""
        self._host.publish(_market_of(self._host, symbol, venue), topic, text)

    def listen(
        self, topic: str, action: Listener, symbol: str | None = None, venue: str | None = None
    ) -> None:
        """Calls `action` with each later message on this topic of the market, its own included."""
        if not callable(action):
            raise TypeError(f"listen takes a topic and then a function to call, not {action!r}")
        check_topic(topic)
        self._host.listen(_market_of(self._host, symbol, venue), topic, action)

    def follow_candles(
        self,
        interval: str,
        action: CandleListener,
        past: int = 0,
        symbol: str | None = None,
        venue: str | None = None,
    ) -> None:
        """Calls `action` once with each candle that has closed, beginning with `past` old ones."""
        if not callable(action):
            raise TypeError(f"follow_candles takes an interval and then a function, not {action!r}")
        self._host.follow_candles(_market_of(self._host, symbol, venue), interval, action, past)

    def book_of(self, symbol: str | None = None, venue: str | None = None) -> LocalBook:
        """Another market's book. It is empty until its first snapshot has arrived."""
        return self._host.book(self._host.markets.find(symbol or self.market.symbol, venue))

    def after(self, delay: str | float, action: Callable[[], None]) -> None:
        """Calls `action` once, after a duration such as "5ms" or a number of seconds."""
        self._host.after(_delay_us(delay, action), action)

    def every(self, period: str | float, action: Callable[[], None]) -> None:
        period_us = _delay_us(period, action)
        if not period_us:
            raise ValueError("a period must be longer than zero")

        host = self._host
        due_us = host.now_us() + period_us

        def repeat() -> None:
            nonlocal due_us
            now_us = host.now_us()
            due_us = next_beat(due_us, period_us, now_us)
            host.after(max(0, due_us - now_us), repeat)
            action()

        host.after(period_us, repeat)

    def to_tick(self, price: Price, side: Side | None = None) -> Decimal:
        """The nearest valid price. With a side, the nearest that is no worse for that side."""
        exact, tick = as_decimal(price), self.market.tick
        if not exact.is_finite() or exact <= 0:
            raise Refused("bad_price", f"to_tick needs a price above 0, not {price}")
        if side == "buy" and exact < tick:
            raise Refused("bad_price", f"no bid is as low as {price}, since the tick is {tick:f}")
        return self._to_tick(exact, side)

    def _to_tick(self, price: Price, side: Side | None = None) -> Decimal:
        """For a model whose prices have no floor. Where they fall too low, it gives one tick."""
        if side not in _ROUNDING:
            raise ValueError(f"side must be 'buy', 'sell' or None, not {side!r}")
        ticks = (as_decimal(price) / self.market.tick).to_integral_value(_ROUNDING[side])
        return max(1, int(ticks)) * self.market.tick

    def _opening_qty(self) -> int:
        """The position with which a scenario opens this bot's account."""
        return 0

    def _place(
        self, side: Side, qty: int, price: Price | None, symbol: str | None, options: OrderOptions
    ) -> str:
        host = self._host
        id, market = host.new_id(), host.market
        if symbol is None and price is not None and not options:  # The usual order, made directly.
            order = trading.New(id, market.symbol, side, qty, as_decimal(price), market.venue)
        else:
            if symbol is None:
                symbol = market.symbol
                options.setdefault("venue", market.venue)
            order = new_order(id, symbol, side, qty, price, options)
        host.send(order)
        return order.id


def _market_of(host: Host, symbol: str | None, venue: str | None) -> md.MarketInfo:
    if symbol is None and venue is None:
        return host.market
    return host.markets.find(symbol or host.market.symbol, venue)


def _delay_us(delay: str | float, action: object) -> int:
    """A mistake is told here, where the traceback still shows the bot's own line."""
    if not callable(action):
        raise TypeError(f"a timer takes a delay and then a function to call, not {action!r}")
    if isinstance(delay, str):
        return duration_us(delay)
    try:
        return max(0, round(delay * 1e6))
    except TypeError:
        raise TypeError(f"a delay is a duration such as '5ms', or seconds, not {delay!r}") from None
