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


def count_tethers(context: Context, account: str, gateway: str, count: int) -> None:
    if count > 0:
        context.tethers[account, gateway] = count
    else:
        context.tethers.pop((account, gateway), None)


def tether(registry: MarketRegistry, command: Tether) -> None:
    context = registry.context
    count = context.tethers.get((command.account, command.gateway), 0)
    count = max(0, count + 1 if command.on else count - 1)
    count_tethers(context, command.account, command.gateway, count)
    context.events.append(TetherSet(context.now_us, command.account, command.gateway, count))
    if not command.on:
        account = context.accounts[command.account]
        registry.withdraw(account, registry.directory.matching("", ""), "disconnect")


def forget_gateway(registry: MarketRegistry, command: ForgetGateway) -> None:
    """An account that is back by another gateway keeps its orders, since it sees them again."""
    context = registry.context
    names = sorted(name for name, gateway in context.tethers if gateway == command.gateway)
    for name in names:
        count_tethers(context, name, command.gateway, 0)
        context.events.append(TetherSet(context.now_us, name, command.gateway, 0, True))
    back = {name for name, _ in context.tethers}
    for name in names:
        if name not in back:
            registry.withdraw(
                context.accounts[name], registry.directory.matching("", ""), "disconnect"
            )
