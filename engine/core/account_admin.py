"""What the scenario and the operator do to accounts: opening, terms, cash and the kill switch."""

from decimal import Decimal

from msgspec import structs

from engine.core import reserves
from engine.core.accounts import Account
from engine.core.context import Context
from engine.core.markets import MarketRegistry
from protocol.journal.commands import Deposit, Kill, SetAccount
from protocol.journal.events import AccountSet, Declined, Deposited, KillSet
from protocol.money import amount, exact_nanos


def install(context: Context, terms: SetAccount) -> Account:
    """Opening positions are paid for out of the opening cash, so profit starts at zero."""
    account = context.accounts.get(terms.name)
    if account is None:
        account = context.open_account(terms)
        for symbol, qty, nanos in terms.positions:
            context.book_trade(account, account.position(context.instrument(symbol)), qty, nanos)
    account.set_terms(terms)
    context.review(account)
    return account


def set_account(registry: MarketRegistry, terms: SetAccount) -> None:
    context = registry.context
    known = context.accounts.get(terms.name)
    if known is not None:
        if terms.key_digest:
            message = f"an account named {terms.name!r} exists already"
            context.events.append(Declined(context.now_us, "duplicate_account", message))
            return
        old = known.terms
        terms = structs.replace(terms, cash=old.cash, positions=old.positions)
        if known.name in context.room.names:  # A player keeps the key that came with the seat.
            terms.key_digest, terms.masked_secret = old.key_digest, old.masked_secret
        if terms == old:
            return
    least = 0 if known is None else reserves.least_free(known)
    account = install(context, terms)
    context.touch(account)
    context.events.append(AccountSet(context.now_us, terms))
    for position in account.held if not account.short else ():
        if position.locked_qty() > max(0, position.qty):
            registry.withdraw(account, position.instrument.markets, "not_held", buys=False)
    renew_reserves(registry, account, least)


def renew_reserves(registry: MarketRegistry, account: Account, least: int) -> None:
    orders = list(account.orders.values())
    registry.tell_withdrawn(reserves.renew(registry.markets, account, orders, least))


def credit(context: Context, account: Account, nanos: int) -> None:
    account.cash += nanos
    account.funded += nanos
    context.review(account)


def deposit(context: Context, command: Deposit) -> None:
    account, nanos = context.accounts[command.account], exact_nanos(command.amount)
    if nanos < 0 and -nanos > account.free():
        message = f"cannot withdraw {amount(-nanos)}: {amount(account.free())} free"
        context.events.append(Declined(context.now_us, "buying_power", message))
        return
    pay_in(context, account, command.amount)


def pay_in(context: Context, account: Account, cash: Decimal) -> None:
    credit(context, account, exact_nanos(cash))
    context.touch(account)
    context.events.append(Deposited(context.now_us, account.name, cash))


def kill(registry: MarketRegistry, command: Kill) -> None:
    context = registry.context
    account = context.accounts[command.account]
    account.killed = command.on
    context.touch(account)
    context.events.append(KillSet(context.now_us, account.name, command.on))
    if command.on:
        registry.withdraw(account, registry.directory.matching("", ""), "killed")
