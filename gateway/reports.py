"""The engine's events as reports to the accounts that they concern."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from protocol import events, trading
from protocol.directory import Directory
from protocol.listing import Listing
from protocol.marketdata import MarketInfo
from protocol.terms import Side

_Own: TypeAlias = (
    events.Accepted | events.Amended | events.Cancelled | events.Rejected | events.AllCancelled
)
Reportable: TypeAlias = _Own | events.Traded
_OWN = {events.Accepted, events.Amended, events.Cancelled, events.Rejected, events.AllCancelled}


def addressed(happened: Iterable[events.Event]) -> Iterator[tuple[str, int, Reportable]]:
    """Each report's account and sequence number, with its event. A trade makes two."""
    for event in happened:
        if type(event) in _OWN:
            yield event.account, event.seq, event  # type: ignore[union-attr, misc]
        elif type(event) is events.Traded:
            yield event.buyer, event.buy_seq, event
            yield event.seller, event.sell_seq, event


class Reporter:
    def __init__(self) -> None:
        self.directory: Directory[Listing] = Directory()
        self._listings: dict[int, Listing] = {}

    def list_market(self, rules: events.MarketSet) -> None:
        listing = self._listings[rules.market] = Listing(rules)
        self.directory.add(listing.symbol, listing.venue, listing)

    def markets(self) -> list[MarketInfo]:
        return [listing.info() for listing in self._listings.values()]

    def report(self, account: str, seq: int, event: Reportable) -> trading.Report:
        if isinstance(event, events.Rejected):
            head = (event.id, seq, event.ts_us)
            return trading.Rejected(*head, event.request, event.code, event.message)
        if isinstance(event, events.AllCancelled):
            return trading.CancelledAll(event.id, seq, event.ts_us, event.count)
        listing = self._listings[event.market]
        if isinstance(event, events.Traded):
            return _fill(listing, event, event.buyer == account and event.buy_seq == seq)
        about = (event.id, seq, event.ts_us, listing.symbol, listing.venue)
        if isinstance(event, events.Cancelled):
            return trading.Cancelled(*about, event.qty, event.reason)
        price = listing.grid.optional(event.price)
        if isinstance(event, events.Amended):
            return trading.Amended(*about, price, event.qty, event.left)
        # In a sealed market the number would tell how many other orders have arrived.
        number = None if listing.rules.sealed else event.number
        side: Side = "buy" if event.buy else "sell"
        expires_us = event.expires_us or None
        return trading.Accepted(*about, side, price, event.qty, event.tif, number, expires_us)


def _fill(listing: Listing, trade: events.Traded, buy: bool) -> trading.Fill:
    side: Side = "buy" if buy else "sell"
    return trading.Fill(
        trade.buy_id if buy else trade.sell_id,
        trade.buy_seq if buy else trade.sell_seq,
        trade.ts_us,
        listing.symbol,
        listing.venue,
        side,
        listing.grid.price(trade.price),
        trade.qty,
        trade.buy_left if buy else trade.sell_left,
        trade.trade_id,
        "auction" if not trade.taker else "taker" if trade.taker == side else "maker",
    )
