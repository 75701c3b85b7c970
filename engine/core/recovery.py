"""Snapshots, and the replay of recorded events on top of one.

Nothing is matched again, so a store opens as it was even after a matching rule has been corrected.
"""

from engine.core import account_admin, auto_cancel, reserves, room
from engine.core.accounts import Account
from engine.core.book import Order
from engine.core.engine import Engine
from engine.core.market import Market
from protocol.journal import events
from protocol.journal.room import ROOM_EVENTS
from protocol.journal.state import (
    AccountState,
    MarketState,
    OrderState,
    PositionState,
    State,
    TetherState,
)
from protocol.money import exact_nanos, plain


def snapshot(engine: Engine) -> State:
    context = engine.context
    return State(
        context.now_us,
        {symbol: instrument.mark for symbol, instrument in context.instruments.items()},
        {symbol: instrument.marked_by for symbol, instrument in context.instruments.items()},
        context.positions_opened,
        [
            TetherState(name, gateway, count, session)
            for (name, gateway, session), count in sorted(context.tethers.items())
        ],
        [_market_state(market) for market in engine.markets],
        [_account_state(account) for account in context.accounts.values()],
        room=context.room.copy(),
    )


def _market_state(market: Market) -> MarketState:
    return MarketState(
        market.rules,
        [_order_state(order) for order in market.book.orders()],
        market.last_number,
        market.batch,
        market.first_price,
        market.last_price,
        market.volume,
        market.trades,
        market.timer_us,
        dict(market.memory),
        market.call,
        market.halt,
        market.closure_volume,
        market.shown_number,
        [_order_state(order) for order in market.shown_as.values()],
        [_order_state(order) for order in market.stops.waiting.values()],
        market.stops.last_number,
        {number: plain(nanos) for number, nanos in market.budgets.items()},
    )


def _order_state(order: Order) -> OrderState:
    return OrderState(
        order.number,
        order.place,
        order.batch,
        order.account,
        order.id,
        order.buy,
        order.price,
        order.qty,
        order.left,
        order.tif,
        order.post_only,
        order.expires_us,
        order.self_trade,
        order.held_nanos,
        order.closure,
        order.stop_price,
        order.take_profit,
        order.reduce_only,
        order.fee_held,
        order.tether,
    )


def _account_state(account: Account) -> AccountState:
    positions = [
        PositionState(
            symbol,
            position.qty,
            plain(position.cost),
            plain(position.realised),
            position.age,
            position.called_at,
            plain(position.fees),
        )
        for symbol, position in account.positions.items()
    ]
    return AccountState(
        account.terms,
        plain(account.cash),
        plain(account.funded),
        account.killed,
        account.dead_man_us,
        account.seq,
        positions,
        account.used_ids.state(),
    )


def restore(engine: Engine, state: State) -> None:
    """Loads a snapshot into a new engine."""
    context = engine.context
    context.now_us = state.now_us
    context.room = state.room.copy()
    for symbol, mark in state.marks_nanos.items():
        context.instrument(symbol).mark = mark
        context.instrument(symbol).marked_by = state.marked_by[symbol]
    for saved in state.accounts:
        account = account_admin.install(context, saved.terms)
        account.cash = exact_nanos(saved.cash)
        account.funded = exact_nanos(saved.funded)
        account.killed = saved.killed
        auto_cancel.set_deadline(context, account, saved.dead_man_us)
        account.seq = saved.seq
        if saved.used_ids is not None:
            account.used_ids.restore(saved.used_ids)
        for order_id in saved.older_ids + saved.recent_ids:
            account.used_ids.add(order_id)
        for held in saved.positions:
            position = account.position(context.instrument(held.symbol))
            position.qty = held.qty
            position.cost = exact_nanos(held.cost)
            position.realised = exact_nanos(held.realised)
            position.fees = exact_nanos(held.fees)
            position.age = held.age
            position.called_at = held.called_at_nanos
            position.called_long = held.qty > 0
    context.positions_opened = state.positions_opened
    for each in state.tethers:
        context.tethers[each.account, each.gateway, each.session] = each.connections
    for market in state.markets:
        _restore_market(engine.registry.install(market.rules).market, market)
        engine.registry.set_halt(market.rules.market, market.halt)


def _restore_market(market: Market, state: MarketState) -> None:
    for saved in state.orders + state.stops:
        order = _restored(market, saved)
        market.register(market.account_of(order), order)
        market.rest(order)
        order.batch = saved.batch
    market.last_number = state.last_number
    market.stops.last_number = state.last_stop_number
    market.batch = state.batch
    market.first_price = state.first_price
    market.last_price = state.last_price
    market.volume = state.volume
    market.closure_volume = state.closure_volume
    market.trades = state.trades
    market.set_timer(state.timer_us)
    market.memory = dict(state.memory)
    market.budgets = {number: exact_nanos(left) for number, left in state.budgets.items()}
    market.call = state.call
    market.shown_number = state.shown_number
    market.shown_as = {saved.number: _restored(market, saved) for saved in state.shown_as}


def _restored(market: Market, saved: OrderState) -> Order:
    order = _order(market, saved)
    order.left = saved.left
    order.place = saved.place
    order.batch = saved.batch
    order.held_nanos = saved.held_nanos
    order.fee_held = saved.fee_held
    order.stop_price = saved.stop_price
    order.take_profit = saved.take_profit
    order.reduce_only = saved.reduce_only
    return order


def replay(engine: Engine, recorded: list[events.Event]) -> None:
    """Applies the events of whole commands."""
    accounts = engine.context.accounts
    incoming: Order | None = None
    for event in recorded:
        engine.context.now_us = event.ts_us
        if isinstance(event, (events.Rejected, events.AllCancelled)):
            accounts[event.account].seq = event.seq
        elif isinstance(event, events.AccountSet):
            account_admin.install(engine.context, event.terms)
        elif isinstance(event, events.MarketSet):
            engine.registry.install(event)
        elif isinstance(event, events.Accepted):
            incoming = _accept(engine.markets[event.market], event)
        elif isinstance(event, events.Amended):
            market, account = engine.markets[event.market], accounts[event.account]
            account.seq = event.seq
            incoming = account.orders[event.id]
            stop = event.stop_nanos // market.tick_nanos
            market.revise(account, incoming, event.price, event.qty, stop)
            market.rest(incoming)
        elif isinstance(event, events.Triggered):
            market, account = engine.markets[event.market], accounts[event.account]
            account.seq = event.seq
            incoming = account.orders[event.id]
            market.wake(account, incoming)
            market.rest(incoming)
        elif isinstance(event, events.Cancelled):
            account = accounts[event.account]
            account.seq = event.seq
            engine.markets[event.market].shrink(account, account.orders[event.id], event.qty)
        elif isinstance(event, events.Traded):
            _trade(engine.markets[event.market], event)
        elif isinstance(event, events.TimerSet):
            engine.markets[event.market].set_timer(event.due_us)
        elif isinstance(event, events.Remembered):
            engine.markets[event.market].memory[event.key] = event.value
        elif isinstance(event, events.BatchStarted):
            engine.markets[event.market].open_batch(incoming if event.first_number else None)
        elif isinstance(event, events.CallChanged):
            engine.markets[event.market].call = event if event.open else None
        elif isinstance(event, events.AuctionHeld):
            engine.markets[event.market].call = None
        elif isinstance(event, events.HaltChanged):
            engine.registry.set_halt(event.market, event if event.halted else None)
        elif isinstance(event, (events.MarginCalled, events.PositionClosed)):
            _margin(accounts[event.account], event)
        elif isinstance(event, events.Deposited):
            account_admin.credit(engine.context, accounts[event.account], exact_nanos(event.amount))
        elif isinstance(event, events.KillSet):
            accounts[event.account].killed = event.on
        elif isinstance(event, events.DeadManSet):
            auto_cancel.set_deadline(engine.context, accounts[event.account], event.due_us)
        elif isinstance(event, events.TetherSet):
            key = (event.account, event.gateway, event.session)
            auto_cancel.count_tethers(engine.context, key, event.connections)
        elif isinstance(event, events.FeesReserved):
            reserves.renew_fees(engine.markets, accounts[event.account])
        elif type(event) in ROOM_EVENTS:
            room.note(engine.context, event)
    engine.drop_dead_timers()
    # Breakers, margins and stops have already had their say on these trades.
    for index in engine.context.printed:
        engine.markets[index].stops.lowest = engine.markets[index].stops.highest = 0
    engine.context.printed.clear()
    engine.context.outgrown.clear()


def _margin(account: Account, event: events.MarginCalled | events.PositionClosed) -> None:
    account.seq = event.seq
    position = account.positions[event.symbol]
    position.called_at = None
    if isinstance(event, events.MarginCalled):
        position.called_at = event.trigger_nanos
        position.called_long = event.qty > 0


def _order(market: Market, saved: events.Accepted | OrderState) -> Order:
    order = Order(saved.number, saved.buy, saved.price, saved.qty)
    order.market = market.index
    order.account = saved.account
    order.id = saved.id
    order.tif = saved.tif
    order.post_only = saved.post_only
    order.expires_us = saved.expires_us
    order.self_trade = saved.self_trade
    order.closure = saved.closure
    order.tether = saved.tether
    return order


def _accept(market: Market, event: events.Accepted) -> Order:
    order = _order(market, event)
    if (conditions := event.conditions) is not None:
        order.stop_price = conditions.stop_nanos // market.tick_nanos
        order.take_profit = conditions.take_profit
        order.reduce_only = conditions.reduce_only
    account = market.account_of(order)
    account.seq = event.seq
    market.enter(account, order, conditions)
    market.rest(order)
    return order


def _trade(market: Market, event: events.Traded) -> None:
    buyer, seller = market.context.accounts[event.buyer], market.context.accounts[event.seller]
    market.fill(buyer, buyer.orders[event.buy_id], event.price, event.qty)
    market.fill(seller, seller.orders[event.sell_id], event.price, event.qty)
    market.print_trade(event.price, event.qty, event.buy_closure or event.sell_closure)
    for account, fee in ((buyer, event.buy_fee), (seller, event.sell_fee)):
        if fee:
            market.charge(account, exact_nanos(fee))
    buyer.seq = event.buy_seq
    seller.seq = event.sell_seq
