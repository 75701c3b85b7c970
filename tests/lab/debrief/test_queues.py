"""What stands before an order, against a plain count of the book, and what it costs to find."""

from random import Random

import pytest

from engine.modes import new_engine
from lab.debrief.orders import OrderLog
from lab.debrief.queues import Queues
from lab.debrief.quotes import Quotes
from protocol.journal import commands
from protocol.money import NANOS
from protocol.settings.markets import MarketSettings
from tests.engine.core.test_storms import MODES, storm
from tests.flow import with_conditions


def counted(engine, order):
    side = [o for o in engine.markets[order.market].book.orders() if o.buy == order.buy]
    before = side[: side.index(order)]
    ahead = sum(each.left for each in before if each.price == order.price)
    return ahead, sum(each.left for each in before) - ahead


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("longest_walk", [0, 2, 1_000])
def test_in_a_storm_it_is_what_the_book_has(mode, longest_walk):
    waited = 0
    for seed in range(3):
        queues = None
        for core, _ in storm(mode, seed, vary=with_conditions):
            queues = queues or Queues(core.engine, longest_walk)
            queues.look(core.events)
            for order in (o for market in core.engine.markets for o in market.book.orders()):
                found = queues.before(order.market, order.buy, order.price, order.place)
                assert found == counted(core.engine, order)
                waited += all(found)
    assert waited


class Logged:
    def __init__(self):
        self.engine = new_engine()
        self.log = OrderLog(self.engine, Quotes(self.engine, 1), ["me"], True)
        self.apply(commands.SetMarket(MarketSettings(symbol="ACME"), 0))
        self.apply(commands.SetAccount("me", unlimited=True))

    def apply(self, command):
        self.engine.apply(command, 0)
        self.log.add(self.engine.take_events())

    def bid(self, number, price):
        self.apply(commands.Place("me", str(number), "ACME", "", True, price * NANOS, 1))


@pytest.mark.parametrize("step", [0, 1], ids=["one price", "a ladder"])
def test_a_deep_book_is_not_walked_for_each_order(step):
    count, logged, random = 6_000, Logged(), Random(1)
    for number in range(count):
        logged.bid(number, 10_000 - step * number)
    resting, ahead = list(range(count)), {}
    while len(resting) > 100:
        at = random.randrange(len(resting))
        ahead[resting[at]] = at
        logged.apply(commands.Cancel("me", str(resting.pop(at))))
    logged.log.close()
    ahead |= {number: at for at, number in enumerate(resting)}
    orders = logged.log.orders
    assert [order.better if step else order.ahead for order in orders] == list(range(count))
    assert [order.ahead_at_end for order in orders] == [
        0 if step else ahead[n] for n in range(count)
    ]
    assert logged.log.queues.steps < 10 * count
