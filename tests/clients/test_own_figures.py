"""What a bot knows of itself: its orders in flight, its equity and its profit."""

from decimal import Decimal

import pytest

import tickyard
from lab.experiment import rows_where
from tests.clients.test_strategy import playing
from tests.lab.sim.stage import links, play
from tests.live import eventually, order


class Once(tickyard.Strategy):
    looks_ahead = True

    def on_start(self):
        self.buy(1, "1.001")  # Rejected, and then no longer in flight.
        self.every("5ms", self.look)

    def look(self):
        if not (self.orders or (self.looks_ahead and self.in_flight)):
            self.buy(1, 9)


@pytest.mark.parametrize(("looks_ahead", "sent"), [(True, 1), (False, 4)])
def test_a_bot_that_counts_orders_in_flight_sends_one(looks_ahead, sent):
    keys = {"settings": {"looks_ahead": looks_ahead}, **links(order="9ms", report="9ms")}
    assert len(play((Once, keys)).engine.context.accounts["Once.ACME.main.1"].orders) == sent


async def test_live_too_and_a_deposit_is_no_profit(live):
    await live.set_latency("alice", order="50ms")
    async with playing(live, Once()) as bot:
        await eventually(lambda: bot.orders)
        assert len(await live.get("/v1/orders")) == 1
        await live.ok("POST", "/v1/orders", "bob", json=order("hit", "sell", 1, "9"))
        await live.ok("POST", "/v1/orders", "bob", json=order("ask", "sell", 1, "13"))
        async with tickyard.Operator(live.url, "admin-key") as operator:
            await operator.deposit("alice", 500)
        await eventually(lambda: bot.position and bot.book.mid and bot.cash > 10**6)
        assert (bot.profit, bot.equity) == (2, 1_000_502)  # Bought at 9, and the mid is 11.


@pytest.mark.parametrize(("scenario", "symbol"), [("sniping", "ACME"), ("crypto", "BTCUSDT")])
def test_its_profit_is_the_accounts_once_it_has_heard_everything(scenario, symbol):
    class Buyer(tickyard.Strategy):
        def on_start(self):
            self.after("1s", lambda: self.buy(20))
            for held in {symbol, *self.positions}:
                self.subscribe("value", held)

        def on_stop(self):
            self.measure("believed", self.profit)

    results = tickyard.simulate(scenario, bot=Buyer, symbol=symbol, duration="3050ms", workers=1)
    own = rows_where(results.traders, trader="Buyer")
    assert own[0]["volume"] == 20
    assert own[0]["believed"] == pytest.approx(sum(row["profit"] for row in own))


def test_a_bots_own_names_come_first_even_from_a_mixin_or_before_they_are_set():
    class Books:
        def equity(self):
            return "mine"

    class Old(tickyard.Strategy, Books):
        def on_start(self):
            if not hasattr(self, "profit"):
                self.profit = Decimal(7)
            if self.equity() == "mine":
                self.buy(int(self.profit), 1)

    (placed,) = play(Old).engine.context.accounts["Old.ACME.main.1"].orders.values()
    assert placed.qty == 7


@pytest.mark.parametrize(
    ("name", "value"), [("two words", 1), ("x", "1"), ("x", None), ("x", float("inf"))]
)
def test_a_measure_that_is_none(name, value):
    class Bad(tickyard.Strategy):
        def on_start(self):
            self.measure(name, value)

    with pytest.raises(tickyard.TickyardError, match="measure"):
        tickyard.simulate("empty", bot=Bad, duration="1ms", workers=1)
