"""An account's profit as the tables show it."""

from collections.abc import Mapping
from decimal import Decimal

from protocol.api.trading import Account


def profits_by_symbol(account: Account, values: Mapping[str, Decimal | None]) -> dict[str, Decimal]:
    """Positions count at the public value where there is one, and otherwise at the last trade."""
    found = {}
    for held in account.positions:
        unrealised = held.unrealised
        if held.qty and held.average_price is not None and (value := values.get(held.symbol)):
            unrealised = held.qty * held.lot * (value - held.average_price)
        found[held.symbol] = held.realised + unrealised - held.fees
    return found
