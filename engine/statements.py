"""Accounts as their owners, the operator and Redis see them, in decimals."""

from engine.core.accounts import Account, Position
from engine.core.engine import Engine
from engine.core.triggers import trigger
from engine.port import AskAccount, Query
from protocol.api import trading
from protocol.money import NANOS, PriceGrid, amount, plain


def answer(engine: Engine, query: Query) -> object:
    accounts = engine.context.accounts
    if isinstance(query, AskAccount):
        account = accounts[query.name]
        return statement(account), open_orders(engine, account, query.order_ids)
    return [statement(account) for account in accounts.values()]


def statement(account: Account) -> trading.Account:
    equity = account.equity()
    held = [held for held in account.positions.values() if held.qty or held.realised]
    return trading.Account(
        name=account.name,
        seq=account.seq,
        cash=amount(account.cash),
        equity=amount(equity),
        profit=amount(equity - account.funded),
        margin=plain(account.margin),
        margin_used=amount(account.margin_used()),
        margin_reserved=amount(account.margin_reserved()),
        free=amount(account.free()),
        margin_mode=account.terms.margin_mode,
        maintenance_margin=amount(-(-account.exposure() * account.maintenance // NANOS))
        if account.cross
        else None,
        deficit=amount(max(0, -equity)),
        killed=account.killed,
        positions=[_position(account, position) for position in held],
    )


def _position(account: Account, position: Position) -> trading.Position:
    price = position.called_at
    if price is None and position.qty and not account.unlimited:
        price = trigger(account, position)
    return trading.Position(
        symbol=position.instrument.symbol,
        qty=position.qty,
        average_price=amount(position.cost // position.qty) if position.qty else None,
        realised=amount(position.realised),
        unrealised=amount(position.value() - position.cost),
        trigger_price=amount(price) if price else None,
        closing=position.called_at is not None,
    )


def open_orders(
    engine: Engine, account: Account, ids: list[str] | None = None
) -> list[trading.OpenOrder]:
    own = account.orders
    orders = own.values() if ids is None else [own[id] for id in ids if id in own]
    grids = [PriceGrid(market.settings.tick) for market in engine.markets]
    return [
        trading.OpenOrder(
            id=order.id,
            symbol=engine.markets[order.market].settings.symbol,
            venue=engine.markets[order.market].settings.venue,
            side="buy" if order.buy else "sell",
            price=grids[order.market].optional(order.price),
            qty=order.qty,
            left=order.left,
            tif=order.tif,
            expires_us=order.expires_us or None,
        )
        for order in sorted(orders, key=lambda o: (o.market, o.number))
    ]
