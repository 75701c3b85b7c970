"""Orders that must not outlive their owner: cancel on disconnect, and the dead-man's timer.

Both are in the core's state, so they hold even when a gateway or the engine is killed.
"""

from engine.core.accounts import Account
from engine.core.context import DEAD_MAN, Context
from engine.core.markets import MarketRegistry
from protocol.journal.commands import ForgetGateway, SetDeadMan, Tether
from protocol.journal.events import DeadManSet, TetherSet


def set_deadline(context: Context, account: Account, due_us: int) -> None:
    account.dead_man_us = due_us
    if due_us:
        context.schedule(due_us, DEAD_MAN, 0, account.index)


def set_dead_man(context: Context, command: SetDeadMan) -> None:
    due_us = context.now_us + command.after_us if command.after_us else 0
    set_deadline(context, context.accounts[command.account], due_us)
    context.events.append(DeadManSet(context.now_us, command.account, due_us))


def fire_dead_man(registry: MarketRegistry, account: Account) -> None:
    set_dead_man(registry.context, SetDeadMan(account.name, 0))
    registry.withdraw(account, registry.directory.matching("", ""), "dead_man")


def count_tethers(context: Context, key: tuple[str, str, int], count: int) -> None:
    if count > 0:
        context.tethers[key] = count
    else:
        context.tethers.pop(key, None)


def tether(registry: MarketRegistry, command: Tether) -> None:
    context, name, session = registry.context, command.account, command.session
    key = (name, command.gateway, session)
    count = max(0, context.tethers.get(key, 0) + (1 if command.on else -1))
    count_tethers(context, key, count)
    context.events.append(TetherSet(context.now_us, name, command.gateway, count, False, session))
    if not command.on:
        _disconnect(registry, name, session)


def forget_gateway(registry: MarketRegistry, command: ForgetGateway) -> None:
    """A client that is back by another gateway keeps its orders, since it sees them again."""
    context = registry.context
    gone = sorted(key for key in context.tethers if key[1] == command.gateway)
    for name, gateway, session in gone:
        count_tethers(context, (name, gateway, session), 0)
        context.events.append(TetherSet(context.now_us, name, gateway, 0, True, session))
    back = {(name, session) for name, _, session in context.tethers}
    for name, _, session in gone:
        if (name, session) not in back:
            _disconnect(registry, name, session)


def _disconnect(registry: MarketRegistry, name: str, session: int) -> None:
    orders = registry.context.accounts[name].orders.values()
    registry.cancel([each for each in orders if session in (0, each.tether)], "disconnect")
