"""The engine's events as reports to the accounts that they concern."""

from typing import Any, Final, get_args

from protocol.api import trading
from protocol.api.marketdata import MarketInfo
from protocol.directory import Directory
from protocol.journal import events
from protocol.journal.events import Reportable
from protocol.journal.listing import Listing
from protocol.money import NO_FEE, amount, exact_nanos, per_unit, without_exponents
from protocol.terms import Side

_NO_ORDER = ""
_OWN: Final = set(get_args(Reportable)) - {events.Traded}


def addressed(happened: list[events.Event]) -> list[tuple[str, int, Reportable]]:
    """Each report's account and sequence number, with its event. A trade makes two."""
    found: list[tuple[str, int, Reportable]] = []
    for event in happened:
        if type(event) in _OWN:
            own: Any = event
            found.append((own.account, own.seq, own))
        elif type(event) is events.Traded:
            found.append((event.buyer, event.buy_seq, event))
            found.append((event.seller, event.sell_seq, event))
    return found


def by_account(happened: list[events.Event]) -> dict[str, tuple[int, list[Reportable]]]:
    """Each account's first sequence number, and its events. The numbers have no gaps."""
    news: dict[str, tuple[int, list[Reportable]]] = {}
    for account, seq, event in addressed(happened):
        if account in news:
            news[account][1].append(event)
        else:
            news[account] = (seq, [event])
    return news


class Reporter:
    def __init__(self) -> None:
        self.directory: Directory[Listing] = Directory()
        self.listings: dict[int, Listing] = {}

    def list_market(self, rules: events.MarketSet) -> None:
        listing = self.listings[rules.market] = Listing(rules)
        self.directory.add(listing.symbol, listing.venue, listing)

    def markets(self) -> list[MarketInfo]:
        return [listing.info() for listing in self.listings.values()]

    def lot_nanos(self, symbol: str) -> int:
        return self.directory.matching(symbol, "")[0].lot_nanos

    def reports(self, account: str, first: int, own: list[Reportable]) -> list[trading.Report]:
        return [self.report(account, first + index, event) for index, event in enumerate(own)]

    def report(self, account: str, seq: int, event: Reportable) -> trading.Report:
        if type(event) is events.Accepted:
            return _accepted(self.listings[event.market], event)
        if type(event) is events.Traded:
            buy = event.buyer == account and event.buy_seq == seq
            return _fill(self.listings[event.market], event, buy)
        if type(event) is events.Amended:
            at = self.listings[event.market]
            price = at.grid.optional(event.price)
            stop, why = (
                at.grid.optional(event.stop_nanos // at.grid.tick_nanos),
                event.reason or None,
            )
            return trading.Amended(
                event.id,
                seq,
                event.ts_us,
                at.symbol,
                at.venue,
                price,
                event.qty,
                event.left,
                stop,
                why,
            )
        if type(event) is events.Cancelled:
            at = self.listings[event.market]
            return trading.Cancelled(
                event.id, seq, event.ts_us, at.symbol, at.venue, event.qty, event.reason
            )
        if isinstance(event, events.Rejected):
            head = (event.id, seq, event.ts_us)
            retry_s = event.retry_s or None
            return trading.Rejected(*head, event.request, event.code, event.message, retry_s)
        if isinstance(event, events.AllCancelled):
            return trading.CancelledAll(event.id, seq, event.ts_us, event.count)
        if isinstance(event, events.MarginCalled):
            return _margin_call(event, self.lot_nanos(event.symbol))
        if isinstance(event, events.Triggered):
            at = self.listings[event.market]
            number = None if at.hidden else event.number
            return trading.Triggered(event.id, seq, event.ts_us, at.symbol, at.venue, number)
        assert isinstance(event, events.PositionClosed)
        return trading.PositionClosed(
            _NO_ORDER, seq, event.ts_us, event.symbol, without_exponents(event.deficit)
        )


def _accepted(listing: Listing, order: events.Accepted) -> trading.Accepted:
    report = trading.Accepted(
        order.id,
        order.seq,
        order.ts_us,
        listing.symbol,
        listing.venue,
        "buy" if order.buy else "sell",
        listing.grid.optional(order.price),
        order.qty,
        order.tif,
        # In a hidden market the number would tell how many other orders have arrived.
        None if listing.hidden or order.number < 0 else order.number,
        order.expires_us or None,
        order.closure,
    )
    if (given := order.conditions) is not None:
        report.stop_price = listing.grid.optional(given.stop_nanos // listing.grid.tick_nanos)
        report.take_profit, report.reduce_only = given.take_profit, given.reduce_only
    return report


def _margin_call(call: events.MarginCalled, lot_nanos: int) -> trading.MarginCall:
    trigger, last = per_unit(call.trigger_nanos, lot_nanos), per_unit(call.last_nanos, lot_nanos)
    why = "the account's equity is below its maintenance margin"
    if call.rule == "isolated":
        why = f"the last trade at {last} is {'below' if call.qty > 0 else 'above'} {trigger}"
    what = f"{'long' if call.qty > 0 else 'short'} position of {abs(call.qty)} {call.symbol}"
    head = (_NO_ORDER, call.seq, call.ts_us, call.symbol, call.qty, call.rule)
    return trading.MarginCall(*head, trigger, last, f"the {what} is being closed: {why}")


def _fill(listing: Listing, trade: events.Traded, buy: bool) -> trading.Fill:
    side: Side = "buy" if buy else "sell"
    fee = trade.buy_fee if buy else trade.sell_fee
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
        trade.buy_closure if buy else trade.sell_closure,
        amount(exact_nanos(fee)) if fee else NO_FEE,
    )
