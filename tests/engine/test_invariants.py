import pytest

from engine.invariants import violations
from tests.core import Core


def damage(core, what):
    account, book = core.engine.context.accounts["A"], core.market.book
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
    core = Core()
    core.sell("A", 5, at=100)
    core.sell("B", 5, at=100)
    core.buy("x", 1, at=100)
    core.buy("y", 1, at=99)
    damage(core, what)
    assert any(what in sentence for sentence in violations(core.engine))
