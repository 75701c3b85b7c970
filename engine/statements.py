"""Accounts as their owners, the operator and Redis see them, in decimals."""

from engine.core.accounts import Account, Position
from engine.core.engine import Engine
from engine.core.fees import AUCTION, MAKER, TAKER
from engine.core.market import Market
from engine.core.triggers import trigger
from protocol.api import trading
from protocol.money import NANOS, PriceGrid, amount, per_unit, plain


def statement(account: Account, currency: str = "") -> trading.Account:
    equity = account.equity()
    held = [held for held in account.positions.values() if held.qty or held.realised or held.fees]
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
        fees=amount(sum(position.fees for position in held)),
        short=account.short,
        balances=None if account.short else balances(account, currency),
    )


def balances(account: Account, currency: str) -> list[trading.Balance]:
    locked = account.margin_reserved()
    found = [trading.Balance(currency or None, None, amount(account.cash - locked), amount(locked))]
    for symbol, held in account.positions.items():
        if held.qty or held.selling_qty:
            lot_nanos, locked = held.instrument.lot_nanos, held.locked_qty()
            units = plain((held.qty - locked) * lot_nanos), plain(locked * lot_nanos)
            found.append(trading.Balance(held.instrument.base or symbol, symbol, *units))
    return found


def fee_rates(market: Market, account: Account) -> tuple[int, int]:
    """What it pays to make and to take. A fee for each lot counts at the last trade's price."""
    roles = (AUCTION, AUCTION) if market.holds_auctions else (MAKER, TAKER)
    maker, taker = (market.fees.rate(account.fees, each, market.instrument.mark) for each in roles)
    return maker, taker


def _position(account: Account, position: Position) -> trading.Position:
    price, lot_nanos = position.called_at, position.instrument.lot_nanos
    if price is None and position.qty and not account.unlimited:
        price = trigger(account, position)
    return trading.Position(
        symbol=position.instrument.symbol,
        qty=position.qty,
        average_price=per_unit(position.cost, lot_nanos, position.qty) if position.qty else None,
        realised=amount(position.realised),
        unrealised=amount(position.value() - position.cost),
        trigger_price=per_unit(price, lot_nanos) if price else None,
        closing=position.called_at is not None,
        lot=plain(lot_nanos),
        fees=amount(position.fees),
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
            stop_price=grids[order.market].optional(order.stop_price),
            take_profit=order.take_profit,
            triggered=order.stop_price > 0 and order.number > 0,
            reduce_only=order.reduce_only,
        )
        for order in sorted(orders, key=lambda o: (o.market, o.number < 0, abs(o.number)))
    ]
