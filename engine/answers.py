"""Answers a gateway's queries, from the core and from the chronicle beside it."""

from decimal import Decimal
from typing import Literal

from engine.chronicle import Chronicle
from engine.core import room
from engine.core.accounts import Account
from engine.core.engine import Engine
from engine.fix_desk import deliver, open_session
from engine.instructions import Run, carry_out
from engine.lookup import Lookup
from engine.port import (
    AskAccount,
    AskAccounts,
    AskClosedOrders,
    AskFillRows,
    AskFills,
    AskOrder,
    AskRaces,
    AskScores,
    AskWallet,
    Delivery,
    Instruction,
    OpenSession,
    Query,
    Wallet,
)
from engine.races import Races
from engine.statements import balances, fee_rates, open_orders, statement
from protocol.api import trading
from protocol.journal.commands import Conditions
from protocol.journal.history import FillRow, OrderRow
from protocol.journal.listing import Listing
from protocol.money import amount, exact_nanos
from protocol.terms import Side


class Answers:
    def __init__(self, engine: Engine, chronicle: Chronicle, races: Races) -> None:
        self._engine = engine
        self._chronicle = chronicle
        self._races = races
        self._lookups: dict[str, Lookup] = {}

    def to(self, query: Query, run: Run, now_us: int) -> object:
        engine = self._engine
        accounts, currency = engine.context.accounts, engine.context.currency
        if isinstance(query, AskAccounts):
            return [statement(account, currency) for account in accounts.values()]
        if isinstance(query, AskScores):
            return room.scores(engine.context)
        if isinstance(query, AskRaces):
            return self._races.latest(query.market, query.since_us, now_us)
        account = accounts[query.name]
        if isinstance(query, Delivery):
            deliver(query, account, self._chronicle, run)
            return None
        if isinstance(query, OpenSession):
            return open_session(query, account, self._chronicle, run)
        if isinstance(query, AskAccount):
            return statement(account, currency), open_orders(engine, account, query.order_ids)
        if isinstance(query, AskWallet):
            rates = [fee_rates(market, account) for market in engine.markets]
            return Wallet(balances(account, currency), rates, account.killed)
        if isinstance(query, AskOrder | AskClosedOrders | AskFills):
            return self._history(account, query)
        if (lookup := self._lookups.get(account.name)) is None:
            lookup = self._lookups[account.name] = Lookup(self._chronicle, account)
        if isinstance(query, Instruction):
            return carry_out(query, engine, lookup, run)
        if isinstance(query, AskFillRows):
            return lookup.fill_rows(query)
        return lookup.order_rows(query)

    def _history(self, account: Account, query: AskOrder | AskClosedOrders | AskFills) -> object:
        chronicle = self._chronicle
        listings = [Listing(market.rules) for market in self._engine.markets]
        log = (chronicle.fills if isinstance(query, AskFills) else chronicle.closed).get(query.name)
        if not isinstance(query, AskOrder):
            rows = [] if log is None else log.page(query.span, query.markets)
        elif (order := account.orders.get(id := query.id)) is not None:
            rows = [chronicle.open_order(order.market, order.number)]
        else:
            rows = [row] if log and (row := log.find(id, lambda each: each.id == id)) else []
        show = _fill if isinstance(query, AskFills) else _order
        return [show(row, listings[row.market]) for row in rows]


def _fill(row: FillRow, at: Listing) -> trading.Fill:
    side: Side = "buy" if row.buy else "sell"
    liquidity = "auction" if not row.taker else "taker" if row.taker == side else "maker"
    head = (row.id, row.key, row.ts_us, at.symbol, at.venue, side, at.grid.price(row.price))
    return trading.Fill(
        *head, row.qty, row.left, row.trade_id, liquidity, row.closure, _money(row.fee)
    )


def _order(row: OrderRow, at: Listing) -> trading.OrderStatus:
    given, tick_nanos = row.conditions or Conditions(), at.grid.tick_nanos
    status: Literal["open", "filled", "cancelled"]
    status = "cancelled" if row.reason else "filled" if row.key else "open"
    is_priced = row.priced == row.filled > 0
    return trading.OrderStatus(
        id=row.id,
        symbol=at.symbol,
        venue=at.venue,
        side="buy" if row.buy else "sell",
        price=at.grid.optional(row.price),
        qty=row.qty,
        left=0 if row.key else row.qty - row.filled,
        tif=row.tif,
        expires_us=row.expires_us or None,
        stop_price=at.grid.optional(given.stop_nanos // tick_nanos),
        take_profit=given.take_profit,
        triggered=given.stop_nanos > 0 and row.number > 0,
        reduce_only=given.reduce_only,
        status=status,
        reason=row.reason or None,
        filled=row.filled,
        average_price=amount(int(row.turnover) * tick_nanos // row.filled) if is_priced else None,
        fee=_money(row.fee),
        created_us=row.created_us or None,
        closed_us=row.ts_us if row.key else None,
        seq=row.key or None,
    )


def _money(value: Decimal) -> Decimal:
    return amount(exact_nanos(value))
