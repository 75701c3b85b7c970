import gc
import sys
from random import Random

from engine.core.bare import BareBook
from tests.core import Core


def test_the_benchmarked_book_trades_as_the_exchange_does():
    random, bare, core, told = Random(3), BareBook(), Core(), []
    core.account("X", self_trade="allow")
    for number in range(400):
        buy, price, qty = random.random() < 0.5, random.randint(95, 105), random.randint(1, 9)
        bare.place(number, buy, price, qty)
        told += core.place("buy" if buy else "sell", str(number), qty, price, by="X")
        if random.random() < 0.4:
            bare.cancel(gone := random.randint(0, number))
            core.cancel(str(gone))
    assert len(told) > 100
    assert [(price, qty, {str(a), str(b)}) for price, qty, a, b in bare.trades] == [
        (price, qty, {buyer, seller}) for _, buyer, seller, qty, price in told
    ]


def test_a_book_that_is_dropped_frees_its_orders():
    """The garbage collector cannot see them, so only the book's own unlinking can."""
    core, name = Core(), f"order {Random().random()}"
    before = sys.getrefcount(name)
    for id in ("first", name, "last"):
        core.place("buy", id, 1, 100, by="X")
    assert sys.getrefcount(name) > before
    del core
    gc.collect()
    assert sys.getrefcount(name) == before
