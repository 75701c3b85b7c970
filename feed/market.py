"""One market's channels: its events in, its public messages out."""

from collections.abc import Callable
from functools import partial
from typing import Final

from msgspec import structs

from feed.book import BookFeed
from feed.candles import Candles
from feed.display import Levels
from feed.tape import Recent
from feed.topics import Topic
from protocol.api import marketdata as md
from protocol.api.tape import MarketTape
from protocol.journal import events
from protocol.journal.history import Span
from protocol.journal.listing import Listing
from protocol.journal.prints import Prints
from protocol.journal.state import MarketState

_MOST_UNSHOWN: Final = 10_000  # Orders that have changed, even where nobody looks.
CHANNELS = ("book", "orders", "trades", "quotes", "auction", "status")


class MarketFeed:
    def __init__(
        self,
        rules: events.MarketSet,
        on_quote: Callable[[md.Quote], None],
        checksums: bool,
        prints: Prints,
        candles: Candles,
    ) -> None:
        self.listing = Listing(rules)
        self.candles = candles
        self._prints = prints
        self._has_candle_news = False
        self.topics = {channel: Topic(self.listing.venue, self.catch_up) for channel in CHANNELS}
        self.last_price = self.volume = self.trades = self.closure_volume = 0
        self.recent = Recent()
        self._unsettled = False
        self._is_heard = True
        self._is_behind = False  # Whether commands have ended whose changes have not been shown.
        self._channels = list(self.topics.values())
        self._book = BookFeed(self.listing, self.topics, on_quote, checksums)
        self._mirror = self._book.mirror
        self._call: events.CallChanged | None = None
        self._halt: events.HaltChanged | None = None
        # The latest event may be a hidden one, so each channel has the time of its own last change.
        self._now_us = self._status_us = self._auction_us = rules.ts_us
        self._latest: events.Event | None = None
        self._timer_us: int | None = None
        self._rang_us = -1
        self._withheld: md.Auction | None = None

    def restore(self, state: MarketState, now_us: int) -> None:
        self.last_price, self.volume, self.trades = state.last_price, state.volume, state.trades
        self._call, self._halt, self._timer_us = state.call, state.halt, state.timer_us
        self._now_us = self._status_us = self._auction_us = now_us
        self.closure_volume = state.closure_volume
        shown = state.orders
        if state.rules.sealed:
            known = {order.number: order for order in (*state.orders, *state.shown_as)}
            shown = [order for order in known.values() if order.number <= state.shown_number]
        self._mirror.replace_all(shown)
        self._show()
        if state.rules.sealed:
            self._mirror.replace_all(state.orders)

    def watchers(self) -> int:
        return self._book.watchers()

    def expect(self, is_consolidated: bool) -> None:
        """Before a batch. Unless someone hears of it, the book is worked out only at a look."""
        self._is_heard = is_consolidated or bool(self.candles.running)
        for topic in self._channels:
            self._is_heard = self._is_heard or bool(topic.subscribers)
        if self._is_heard:
            self.catch_up()

    def catch_up(self) -> None:
        if self._is_behind:
            self._show()

    def apply(self, event: events.Event) -> None:
        if type(event) is events.Accepted:
            # A stop that waits has a negative number, and the public never learns of it.
            if (number := event.number) < 0:
                return
            self._mirror.arrive(number, event)
        elif type(event) is events.Cancelled:
            if (number := event.number) < 0:
                return
            self._mirror.remove(number)
        elif type(event) is events.Amended:
            if event.number < 0:
                return
            self._mirror.amend(event.number, event.price, event.left, event.place)
        elif type(event) is events.Remembered:
            return
        else:
            self._apply_other(event)
        self._latest, self._unsettled = event, True

    def _apply_other(self, event: events.Event) -> None:
        if type(event) is events.MarketSet and not self.watchers():
            self.settle()  # What earlier commands changed is shown under the old rules.
            self.catch_up()
        self._latest = event
        if type(event) is events.Traded:
            self._trade(event)
        elif type(event) is events.Triggered:
            self._mirror.arrive(event.number, event)
        elif type(event) is events.BatchStarted and self.listing.sealed:
            self._show()
        elif type(event) is events.TimerSet:
            if self._timer_us is not None and self._timer_us <= event.ts_us:
                self._rang_us = event.ts_us
            self._timer_us = event.due_us
        elif type(event) is events.CallChanged:
            self.recent.call_changed(event)
            before, self._call = self._auction(), event if event.open else None
            # Where only the price is public, a repeat would betray a change in the volume.
            if self._auction() != before:
                self._auction_us = event.ts_us
                self.topics["auction"].publish(self._auction())
        elif type(event) is events.AuctionHeld:
            self._auction_held(event)
        elif type(event) is events.MarketSet:
            self.listing, self._status_us = Listing(event), event.ts_us
            self.topics["status"].publish(self._status())
        elif type(event) is events.HaltChanged:
            self.recent.halt_changed(event)
            self._halt, self._status_us = event if event.halted else None, event.ts_us
            self.topics["status"].publish(self._status())

    def settle(self) -> None:
        """A command has ended, so the book is fit to be seen, unless it is sealed."""
        if self._unsettled and not self.listing.sealed:
            self._is_behind = True
            if self._is_heard or len(self._mirror.changed) > _MOST_UNSHOWN:
                self._show()
        self._unsettled = False
        if self._has_candle_news:
            self._has_candle_news = False
            self.candles.settle()

    def past_trades(self, span: Span) -> list[md.Trade]:
        price, rows = self.listing.grid.price, self._prints.trades.page(span)
        return [
            md.Trade(
                *self._about(r.ts_us), r.key, price(r.price), r.qty, r.taker or None, r.closure
            )
            for r in rows
        ]

    def opening(self, channel: str) -> list[md.FeedMessage]:
        """What a new subscriber gets, from which later messages follow without a gap."""
        if channel == "book":
            return [self.snapshot()]
        if channel == "orders":
            return [self._look().orders()]
        if channel == "status":
            return [self._status()]
        if channel == "quotes":
            return [self._look().quote]
        return [self._auction()] if channel == "auction" and self._call is not None else []

    def size(self, channel: str) -> int:
        """About how many entries the channel's opening is made from."""
        return self._look().size(channel)

    def snapshot(self, depth: int | None = None) -> md.Snapshot:
        return self._look().snapshot(depth)

    def levels(self, depth: int | None) -> tuple[Levels, Levels]:
        """The bids and asks that the public is shown, in ticks."""
        return self._look().levels(depth)

    def summary(self, value: md.Value | None) -> md.MarketSummary:
        quote = self._look().quote
        return md.MarketSummary(
            **structs.asdict(self.listing.info()),
            bid=quote.bid,
            ask=quote.ask,
            last=self.listing.grid.optional(self.last_price),
            volume=self.volume,
            trades=self.trades,
            closure_volume=self.closure_volume,
            halted=self._halt is not None,
            value=None if value is None else value.value,
        )

    def tape(self, since_us: int, nbbo: md.Nbbo | None, headline: md.Headline | None) -> MarketTape:
        recent, grid = self.recent, self.listing.grid
        return MarketTape(
            symbol=self.listing.symbol,
            venue=self.listing.venue,
            quote=self._look().quote,
            nbbo=nbbo,
            headline=headline,
            status=self._status(),
            auction=self._auction(),
            bars=recent.bars(since_us, grid),
            trades=list(map(self._public_trade, recent.trades)),
            calls=recent.calls(grid),
            halts=list(recent.halts),
        )

    def _trade(self, trade: events.Traded) -> None:
        self._mirror.reduce(trade.buy_number, trade.qty)
        self._mirror.reduce(trade.sell_number, trade.qty)
        self.recent.traded(trade)
        self._prints.add(trade)
        if self.candles.running:
            self._has_candle_news = True
            self.candles.on_trade(trade)
        self.last_price, self.trades = trade.price, trade.trade_id
        closure = trade.buy_closure or trade.sell_closure
        self.volume += trade.qty
        self.closure_volume += trade.qty * closure
        if self.topics["trades"].subscribers:
            self.topics["trades"].publish(self._public_trade(trade))

    def _auction_held(self, held: events.AuctionHeld) -> None:
        self.recent.auction_held(held)
        self._call, price = None, self.listing.grid.optional(held.price)
        result = md.Auction(*self._about(held.ts_us), "cleared", price, held.volume)
        # Any order starts a sealed market's clock, so a clear is told only if it shows something.
        if self.listing.sealed and not held.volume and held.ts_us == self._rang_us:
            self._withheld = result
        else:
            self._tell_result(result)

    def _tell_result(self, result: md.Auction) -> None:
        self._auction_us = result.ts_us
        self.topics["auction"].publish(result)

    def _public_trade(self, trade: events.Traded) -> md.Trade:
        about, price = self._about(trade.ts_us), self.listing.grid.price(trade.price)
        closure = trade.buy_closure or trade.sell_closure
        return md.Trade(*about, trade.trade_id, price, trade.qty, trade.taker or None, closure)

    def _look(self) -> BookFeed:
        self.catch_up()
        return self._book

    def _show(self) -> None:
        self._is_behind = False
        if self._latest is not None:
            self._now_us = self._latest.ts_us
        withheld, self._withheld = self._withheld, None
        first = None if withheld is None else partial(self._tell_result, withheld)
        cap = 0 if self._call is None else self._call.price
        self._book.show(self.listing, cap, self._now_us, first)

    def _status(self) -> md.Status:
        halt, mode = self._halt, self.listing.rules.settings.mode
        about = self._about(self._status_us)
        if halt is None:
            return md.Status(*about, mode, False, None, None)
        return md.Status(*about, mode, True, halt.reason, halt.until_us or None)

    def _auction(self) -> md.Auction:
        call, about = self._call, self._about(self._auction_us)
        if call is None:
            return md.Auction(*about, "idle")
        price = self.listing.grid.optional(call.price)
        if self.listing.transparency == "price":
            return md.Auction(*about, "call", price)
        return md.Auction(*about, "call", price, call.volume, call.imbalance)

    def _about(self, ts_us: int) -> tuple[str, str, int]:
        return self.listing.symbol, self.listing.venue, ts_us
