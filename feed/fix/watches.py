"""The feed's messages about one market as FIX messages, for one request."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple, Protocol

from feed.market import MarketFeed
from feed.service import Feed
from protocol.api import marketdata as md
from protocol.api.depth import Ladder
from protocol.errors import Refused
from protocol.fix.codec import Message, fields_of, time_text
from protocol.fix.instruments import instrument, units
from protocol.journal.history import Span

_BID, _OFFER, _TRADE = "0", "1", "2"
_NEW, _CHANGE, _DELETE = 0, 1, 2
_HALTED, _RESUMED, _INDICATION, _READY = 2, 3, 5, 17


class Watch(Protocol):
    channels: list[str]
    name: str  # It is "book" if its messages are changes, which must all be had.

    def opening(self) -> object:
        """The news from which the channels' messages follow without a gap."""

    def messages(self, news: object) -> Iterator[tuple[str, str]]:
        """Each with its MsgType."""


class Wish(NamedTuple):
    id: str
    entries: set[str]
    depth: int | None
    is_incremental: bool

    @staticmethod
    def of(request: Message, id: str) -> "Wish":
        entries, depth = {each["269"] for each in request.groups["267"]}, request.count("264")
        if not entries or entries - {_BID, _OFFER, _TRADE}:
            raise Refused("bad_entry", "MDEntryType must be 0 (bid), 1 (offer) or 2 (trade)")
        if depth < 0:
            raise Refused("bad_depth", "MarketDepth cannot be negative")
        if request.get("266") == "N":
            raise Refused("not_aggregated", "the book is shown by price, not by order")
        return Wish(id, entries, depth or None, request.count("265") != 0)


class BookWatch:
    def __init__(self, wish: Wish, market: MarketFeed) -> None:
        self._wish = wish
        self._market = market
        self._sides = {
            side: Ladder[Decimal](side == _BID) for side in sorted(wish.entries - {_TRADE})
        }
        self._named = instrument(market.listing)
        self.channels = ["book"] * bool(self._sides) + ["trades"] * (_TRADE in wish.entries)
        self.name = self.channels[0] if wish.is_incremental else "snapshots"

    def opening(self) -> object:
        last = self._market.past_trades(Span(1)) if _TRADE in self._wish.entries else []
        return self._market.snapshot(None if self._sides else 0), last

    def messages(self, news: object) -> Iterator[tuple[str, str]]:
        if isinstance(news, tuple):
            for side, ladder in self._sides.items():
                ladder.set_all(news[0].bids if side == _BID else news[0].asks)
            yield "W", self._whole(news[1])
        elif isinstance(news, md.Trade) and self._wish.is_incremental:
            entry = f"279=0\x01269=2\x01278={news.trade_id}\x01{self._named}{self._print(news)}"
            yield "X", f"262={self._wish.id}\x01268=1\x01{entry}"
        elif isinstance(news, md.Trade):
            yield "W", self._whole([news])
        elif isinstance(news, md.Update) and (entries := list(self._changes(news))):
            if self._wish.is_incremental:
                yield "X", f"262={self._wish.id}\x01268={len(entries)}\x01{''.join(entries)}"
            else:
                yield "W", self._whole([])

    def _whole(self, trades: list[md.Trade]) -> str:
        entries = [
            f"269={side}\x01{self._level(price, qty)}"
            for side, ladder in self._sides.items()
            for price, qty in ladder.best(self._wish.depth)
        ]
        entries += [f"269=2\x01{self._print(trade)}" for trade in trades]
        return f"262={self._wish.id}\x01{self._named}268={len(entries)}\x01{''.join(entries)}"

    def _changes(self, update: md.Update) -> Iterator[str]:
        """A level that leaves the depth is deleted, and one that moves into it is new."""
        depth = self._wish.depth
        for side, ladder in self._sides.items():
            if not (levels := update.bids if side == _BID else update.asks):
                continue
            known = {price: ladder.qty.get(price, 0) for price, _ in levels}
            before = known if depth is None else dict(ladder.best(depth))
            ladder.set_all(levels)
            after = dict(levels if depth is None else ladder.best(depth))
            for price in sorted(
                {*before, *after}, key=lambda price: (after.get(price, 0) > 0, price)
            ):
                old, new = before.get(price, 0), after.get(price, 0)
                if old != new:
                    action = _DELETE if not new else _CHANGE if old else _NEW
                    yield f"279={action}\x01269={side}\x01{self._named}{self._level(price, new)}"

    def _level(self, price: Decimal, qty: int) -> str:
        size = f"271={units(self._market.listing, qty)}\x01" if qty else ""
        return f"270={price:f}\x01{size}"

    def _print(self, trade: md.Trade) -> str:
        date, _, time = time_text(trade.ts_us).partition("-")
        return f"{self._level(trade.price, trade.qty)}272={date}\x01273={time}\x01"


class StatusWatch:
    def __init__(self, id: str, market: MarketFeed) -> None:
        self.channels, self.name = ["status", "auction"], "status"
        self._id = id
        self._market = market
        self._status: md.Status | None = None
        self._is_indicated = False

    def opening(self) -> object:
        return self._market.opening("status")[0]

    def messages(self, news: object) -> Iterator[tuple[str, str]]:
        before, fields = self._status, dict[int, object]()
        if isinstance(news, md.Status):
            self._status = news
            state = _RESUMED if before is not None and before.halted else _READY
            fields = {326: _HALTED if news.halted else state, 58: news.reason}
        elif isinstance(news, md.Auction) and (news.price is not None or self._is_indicated):
            price = None if news.price is None else f"{news.price:f}"
            self._is_indicated = news.state == "call" and price is not None
            if self._is_indicated:
                fields = {326: _INDICATION, 332: price, 333: price}
            else:
                fields = {326: _HALTED if before and before.halted else _READY, 31: price}
        if fields and self._status is not None and isinstance(news, md.Status | md.Auction):
            head = f"324={self._id}\x01{instrument(self._market.listing)}"
            about = {625: self._status.mode, 325: "N" if before is None else "Y"}
            yield "f", head + fields_of({**about, **fields, 60: time_text(news.ts_us)})


def security_list(request: Message, id: str, feed: Feed) -> str:
    kind, head = request.count("559"), f"320={id}\x01322={feed.clock.now_us()}\x01"
    if kind not in (0, 4) or request.get("263") not in ("", "0"):
        return f"{head}560=1\x01"
    try:
        markets = feed.directory.matching(request.get("55") * (kind == 0), request.get("207"))
    except Refused:
        return f"{head}560=2\x01"
    entries = ""
    for listing in (market.listing for market in markets):
        info, lot = listing.info(), units(listing, 1)
        tick = {870: 1, 871: 99, 872: f"tick={info.tick:f}"}
        entries += instrument(listing)
        entries += fields_of({**tick, 15: info.currency, 561: lot, 562: lot, 625: info.mode})
    return f"{head}560=0\x01393={len(markets)}\x01893=Y\x01146={len(markets)}\x01{entries}"
