"""An account's profit as the tables show it."""

from collections.abc import Mapping
from decimal import Decimal

from protocol.trading import Account


def profit(account: Account, values: Mapping[str, Decimal | None]) -> Decimal:
    """Positions count at the public value where there is one, and otherwise at the last trade."""
    total = account.profit
    for held in account.positions:
        if held.qty and held.average_price is not None and (value := values.get(held.symbol)):
            total += held.qty * (value - held.average_price) - held.unrealised
    return total
