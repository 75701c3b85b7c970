"""A room's rules: who gets in, and how a round begins, is scored and is settled.

Settlement is made of ordinary orders, trades and deposits, so every client and every reader of the
journal follows it. The house takes each position back to the one that the account opened with, at
the true value, and then the account's cash is put back to what it opened with.
"""

from decimal import Decimal
from typing import Final

from msgspec import structs

from engine.core import account_admin
from engine.core.accounts import Account, Position
from engine.core.book import Order
from engine.core.context import Context
from engine.core.liquidation import end_call
from engine.core.market import Market
from engine.core.markets import MarketRegistry
from protocol.api.room import name_key
from protocol.journal import events
from protocol.journal.commands import Join, SetJoinCode, StartRound
from protocol.journal.room import VALUE_KEY
from protocol.money import NANOS, amount, exact_nanos, plain
from protocol.settings.room import MAX_ROUNDS

HOUSE: Final = "house:settlement"
REASON: Final = "round"


def set_join_code(context: Context, command: SetJoinCode) -> None:
    _emit(
        context, events.JoinCodeSet(context.now_us, command.code, command.seats, command.declared)
    )


def join(registry: MarketRegistry, command: Join) -> None:
    context = registry.context
    room, key = context.room, name_key(command.name)
    if room.entry is None or room.entry.code != command.code:
        _decline(context, "wrong_code", "the join code has just changed")
    elif len(room.names) >= room.entry.seats:
        _decline(context, "room_full", f"all {room.entry.seats} seats are taken")
    elif any(key == name_key(name) for name in room.names.values()):
        _decline(context, "duplicate_account", "somebody has that name already; choose another")
    else:
        number = len(room.names) + 1
        while f"player-{number}" in context.accounts:
            number += 1
        terms = structs.replace(command.terms, name=f"player-{number}")
        _emit(context, events.Joined(context.now_us, terms.name, command.name))
        account_admin.set_account(registry, terms)


def start_round(registry: MarketRegistry, command: StartRound) -> None:
    context = registry.context
    room, now_us = context.room, context.now_us
    if room.running() is not None or command.number != len(room.started) + 1:
        _decline(context, "round_running", f"round {len(room.started)} has begun already")
    elif command.number > MAX_ROUNDS:
        _decline(context, "bad_request", f"a store holds {MAX_ROUNDS} rounds; start a new one")
    else:
        _close_markets(registry)
        _level(registry, _prices(registry))
        for market in registry.markets:
            mode = command.mode or market.rules.declared.mode
            registry.change(market.index, structs.replace(market.settings, mode=mode))
            registry.resume(market.index)
        modes = {market.settings.mode for market in registry.markets}
        shared = modes.pop() if len(modes) == 1 else command.mode
        terms = (command.number, command.name, shared, now_us + command.duration_us)
        _emit(context, events.RoundStarted(now_us, *terms))


def end_round(registry: MarketRegistry, number: int) -> None:
    context = registry.context
    running = context.room.running()
    if running is None or running.number != number:
        _decline(context, "no_round", "no round is running")
        return
    _close_markets(registry)
    prices = _prices(registry)
    lots = {market.settings.symbol: market.nanos(ticks) for market, ticks in prices}
    profits = {each.name: _profit(context, each, lots) for each in _traders(context)}
    units = {market.settings.symbol: amount(ticks * market.tick_nanos) for market, ticks in prices}
    _emit(context, events.RoundEnded(context.now_us, number, units, profits))
    _level(registry, prices)


def scores(context: Context) -> dict[str, Decimal]:
    """Of the round so far. Positions count at the last trade, since the value may be a secret."""
    marks = {symbol: instrument.mark for symbol, instrument in context.instruments.items()}
    return {each.name: _profit(context, each, marks) for each in _traders(context)}


def note(context: Context, event: events.Event) -> None:
    """Matching and recovery both come this way."""
    context.room.note(event)
    if isinstance(event, events.RoundStarted):
        context.room.funded = {each.name: plain(each.funded) for each in _traders(context)}


def _emit(context: Context, event: events.Event) -> None:
    context.events.append(event)
    note(context, event)


def _decline(context: Context, code: str, message: str) -> None:
    context.events.append(events.Declined(context.now_us, code, message))


def _traders(context: Context) -> list[Account]:
    return [account for account in context.roster if not account.name.startswith("house:")]


def _opening_cash(account: Account) -> int:
    paid = sum([qty * nanos for _, qty, nanos in account.terms.positions])
    return exact_nanos(account.terms.cash) - paid


def _opening_qty(account: Account, symbol: str) -> int:
    return sum([qty for name, qty, _ in account.terms.positions if name == symbol])


def _traded_qty(account: Account, symbol: str) -> int:
    """Its position, beyond the one that it opened with."""
    position = account.positions.get(symbol)
    return (0 if position is None else position.qty) - _opening_qty(account, symbol)


def _profit(context: Context, account: Account, lot_prices: dict[str, int]) -> Decimal:
    """What trading has made, over holding the opening position. A deposit is no profit."""
    deposited = account.funded - exact_nanos(
        context.room.funded.get(account.name, account.terms.cash)
    )
    nanos = account.cash - _opening_cash(account) - deposited
    for symbol in account.positions:
        nanos += _traded_qty(account, symbol) * lot_prices.get(symbol, 0)
    return amount(nanos)


def _prices(registry: MarketRegistry) -> list[tuple[Market, int]]:
    """Each symbol's first market, and the tick there that is nearest its value or last trade."""
    found = []
    for instrument in registry.context.instruments.values():
        if instrument.markets:
            market = registry.markets[instrument.markets[0]]
            value, tick = market.recall(VALUE_KEY), market.tick_nanos
            nanos, step = (value, tick) if value else (instrument.mark, market.lot_tick_nanos)
            if nanos:
                ticks = max(1, (nanos + step // 2) // step)
                found.append((market, min(ticks, market.dearest_nanos // tick)))
    return found


def _close_markets(registry: MarketRegistry) -> None:
    for market in registry.markets:
        registry.halt(market.index, REASON, 0)
        for order in market.book.orders() + list(market.stops.waiting.values()):
            market.cancel(order, REASON)
        market.announce_no_call()
        market.start_batch()  # So that a sealed book shows that it is empty.


def _level(registry: MarketRegistry, prices: list[tuple[Market, int]]) -> None:
    context = registry.context
    for account in _traders(context):
        for market, ticks in prices:
            symbol = market.settings.symbol
            position = account.positions.get(symbol)
            if position is not None and _must_reopen(account, position, market.nanos(ticks)):
                _sell_to_house(market, account, ticks, position.qty)
                if position.called_at is not None:
                    end_call(context, position)
            _sell_to_house(market, account, ticks, _traded_qty(account, symbol))
        if nanos := _opening_cash(account) - account.cash:
            account_admin.pay_in(context, account, amount(nanos))


def _must_reopen(account: Account, position: Position, lot_nanos: int) -> bool:
    """A margin call, or an average price that sets the trigger, would outlast a change of size."""
    opening = _opening_qty(account, position.instrument.symbol)
    if not opening or account.unlimited:
        return False
    has_trigger = not account.cross and (opening < 0 or account.margin < NANOS)
    is_at_price = position.cost == position.qty * lot_nanos
    return position.called_at is not None or (has_trigger and not is_at_price)


def _sell_to_house(market: Market, account: Account, ticks: int, qty: int) -> None:
    """`qty` is negative for a purchase."""
    if qty:
        own = _order(market, account, qty < 0, ticks, abs(qty))
        other = _order(market, market.open_house(HOUSE), qty > 0, ticks, abs(qty))
        buy, sell = (own, other) if own.buy else (other, own)
        market.trade(buy, sell, ticks, abs(qty), is_free=True)


def _order(market: Market, account: Account, buy: bool, ticks: int, qty: int) -> Order:
    order = Order(market.last_number + 1, buy, ticks, qty)
    order.id, order.tif, order.closure = account.unused_id("settlement"), "ioc", True
    market.accept(account, order)
    return order
