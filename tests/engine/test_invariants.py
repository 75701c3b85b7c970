import pytest

from engine.invariants import violations
from tests.core import Pit


def damage(pit, what):
    account, book = pit.engine.context.accounts["A"], pit.market.book
    if what == "cash is not conserved":
        account.cash += 1
    elif what == "shares are not conserved":
        account.positions["ACME"].qty += 1
    elif what == "margin reserved":
        account.positions["ACME"].selling_value += 1
    elif what == "different orders":
        book.asks.remove(account.orders["A"])
    elif what == "does not add up":
        book.asks.best().qty += 1
    elif what == "out of order":
        account.orders["A"].place = 99
    else:
        book.bids.best().rank = 100


@pytest.mark.parametrize(
    "what",
    [
        "cash is not conserved",
        "shares are not conserved",
        "margin reserved",
        "different orders",
        "does not add up",
        "out of order",
        "crossed",
    ],
)
def test_each_kind_of_damage_is_found(what):
    pit = Pit()
    pit.sell("A", 5, at=100)
    pit.sell("B", 5, at=100)
    pit.buy("x", 1, at=100)
    pit.buy("y", 1, at=99)
    damage(pit, what)
    assert any(what in sentence for sentence in violations(pit.engine))
