"""One market's three channels that show its book: `book`, `orders` and `quotes`."""

from collections.abc import Callable
from typing import Final

from feed.checked import CheckedSide
from feed.display import Display, Levels
from feed.mirror import Mirror, MirroredOrder
from feed.topics import Topic
from protocol.api import marketdata as md
from protocol.api.depth import checksum_of
from protocol.journal.listing import Listing

_NO_CHECKSUM: Final = 0xFFFF_FFFF  # As long on the wire as nearly every real one.


class BookFeed:
    """It tells of the book as it was last shown."""

    def __init__(
        self,
        listing: Listing,
        topics: dict[str, Topic],
        on_quote: Callable[[md.Quote], None],
        checksums: bool,
    ) -> None:
        self.mirror = Mirror()
        self._symbol, self._venue, self._grid = listing.symbol, listing.venue, listing.grid
        self._book, self._orders, self._quotes = topics["book"], topics["orders"], topics["quotes"]
        self._on_quote = on_quote
        self._checksums = checksums
        self._display = Display(self.mirror)
        self._checked_bids = CheckedSide(self._display.bids, self._grid)
        self._checked_asks = CheckedSide(self._display.asks, self._grid)
        self._shown_us = listing.rules.ts_us
        self._book_seq = self._orders_seq = 0
        self._top = (0, 0, 0, 0)
        self.quote = md.Quote(*self._about(), None, 0, None, 0)

    def watchers(self) -> int:
        """How many subscriptions hear of an order that joins or leaves the book."""
        book, orders, quotes = self._book, self._orders, self._quotes
        return len(book.subscribers) + len(orders.subscribers) + len(quotes.subscribers)

    def show(
        self, listing: Listing, cap: int, now_us: int, first: Callable[[], None] | None
    ) -> None:
        """Publishes whatever looks different now. If anything does, `first` comes before it."""
        bids, asks, orders = self._display.refresh(listing.transparency, cap, listing.sealed)
        if not (bids or asks or orders):
            return
        if first is not None:
            first()
        self._shown_us = now_us
        if orders:
            self._orders_seq += 1
            if self._orders.subscribers:
                orders.sort(key=lambda order: order.shown_number)
                update = md.OrdersUpdate(*self._about(), self._orders_seq, self._public(orders))
                self._orders.publish(update)
        if bids or asks:
            self._book_seq += 1
            if self._checksums:
                self._checked_bids.changed(bids)
                self._checked_asks.changed(asks)
            if self._book.subscribers:
                priced = self._priced(bids), self._priced(asks)
                levels = md.Update(*self._about(), self._book_seq, *priced, self._checksum())
                self._book.publish(levels)
            self._requote()

    def size(self, channel: str) -> int:
        if channel == "book":
            return len(self._display.bids.qty) + len(self._display.asks.qty)
        return len(self.mirror.orders) if channel == "orders" else 0

    def levels(self, depth: int | None) -> tuple[Levels, Levels]:
        return self._display.bids.best(depth), self._display.asks.best(depth)

    def snapshot(self, depth: int | None) -> md.Snapshot:
        bids, asks = self.levels(depth)
        priced = self._priced(bids), self._priced(asks)
        return md.Snapshot(*self._about(), self._book_seq, *priced, self._checksum())

    def orders(self) -> md.OrdersSnapshot:
        orders = self._public(self._display.orders())
        return md.OrdersSnapshot(*self._about(), self._orders_seq, orders)

    def _requote(self) -> None:
        bids, asks, grid = self._display.bids, self._display.asks, self._grid
        bid, ask = bids.top() or 0, asks.top() or 0
        top = (bid, bids.qty.get(bid, 0), ask, asks.qty.get(ask, 0))
        if top != self._top:
            self._top = top
            about = self._about()
            self.quote = md.Quote(*about, grid.optional(bid), top[1], grid.optional(ask), top[3])
            self._quotes.publish(self.quote)
            self._on_quote(self.quote)

    def _checksum(self) -> int:
        if not self._checksums:
            return _NO_CHECKSUM
        return checksum_of(self._checked_bids.text(), self._checked_asks.text())

    def _priced(self, levels: Levels) -> list[md.Level]:
        return [(self._grid.price(ticks), qty) for ticks, qty in levels]

    def _public(self, orders: list[MirroredOrder]) -> list[md.PublicOrder]:
        return [
            md.PublicOrder(
                order.shown_number,
                "buy" if order.buy else "sell",
                self._grid.price(order.shown_price),
                order.shown_left,
                order.shown_place,
            )
            for order in orders
        ]

    def _about(self) -> tuple[str, str, int]:
        return self._symbol, self._venue, self._shown_us
