"""What a bot knows of itself: its orders in flight, its equity and its profit."""

import asyncio
from decimal import Decimal
from itertools import count

import pytest

import tickyard
from lab.experiment import rows_where
from tests.clients.test_strategy import VALUE, playing
from tests.lab.debrief.test_live import told
from tests.lab.sim.stage import links, play
from tests.live import ONE_MARKET, PATIENCE_S, eventually, order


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
        assert (bot.profit, bot.equity) == (0, 1_000_500)  # The last trade is its own, at 9.

        async def has_heard_a_trade():
            crossing = order(str(next(ids)), "buy", 1, "12", self_trade="allow")
            for sent in (order(str(next(ids)), "sell", 1, "12"), crossing):
                await live.ok("POST", "/v1/orders", "bob", json=sent)
            return bot.profit == 3

        ids = count()
        await eventually(has_heard_a_trade)


class Holder(tickyard.Strategy):
    """It asks for no news, and must be given none."""

    traded = ""

    def on_start(self):
        self.after("1s", lambda: self.buy(20, symbol=self.traded or None))
        self.on_value = self.on_trade = lambda _: 1 / 0

    def on_stop(self):
        self.measure("believed", self.profit)


async def test_live_it_agrees_with_the_debrief(start, tmp_path):
    class Live(Holder):
        def on_start(self):
            self.buy(20, 100)

    live = await start(ONE_MARKET + VALUE)
    async with playing(live, Live()) as bot:
        await live.ok("POST", "/v1/orders", "bob", json=order("hit", "sell", 20, "100"))
        await live.ok("PUT", "/v1/admin/values/ACME", "admin", json={"value": "100.5"})
        await eventually(lambda: bot.profit == 10)
        await live.ok("POST", "/v1/orders", "bob", json=order("later", "sell", 1, "200"))
    by_key = ["--url", live.url, "--api-key", "alice-key"]
    for where in (by_key, ["--account", "alice", "--data-dir", tmp_path / "data"]):
        assert "profit 10.00" in await told("debrief", *where)


async def test_live_a_refusal_of_its_own_subscription_still_stops_it(live):
    class Asks(Holder):
        def on_start(self):
            self.after(0, lambda: self.subscribe("value"))

    with pytest.raises(tickyard.TickyardError, match="no \\[\\[value"):
        await asyncio.wait_for(tickyard.run_strategy(Asks(), live.url, "alice-key"), PATIENCE_S)


def believed_and_told(scenario, symbol, **settings):
    given = {"symbol": symbol, "duration": "3050ms", "settings": settings, "workers": 1}
    results = tickyard.simulate(scenario, bot=Holder, **given)
    own, (debrief,) = (rows_where(t, trader="Holder") for t in (results.traders, results.debrief))
    assert debrief["volume"] == 20
    assert debrief["profit"] == pytest.approx(sum(row["profit"] for row in own))
    (believed,) = (row["believed"] for row in own if row["believed"] is not None)
    return believed, debrief["profit"], results


@pytest.mark.parametrize(
    ("scenario", "home", "traded"),
    [
        ("sniping", "ACME", ""),
        ("crypto", "BTCUSDT", ""),
        ("three-modes", "BOLT", "ACME"),
        ("hot-potato", "ACME", ""),  # It has no public value.
    ],
)
def test_its_profit_is_the_debriefs(scenario, home, traded):
    believed, profit, _ = believed_and_told(scenario, home, **{"bot.Holder.traded": traded})
    assert believed == pytest.approx(profit)


def test_where_the_value_is_hidden_from_it_it_goes_by_the_last_trade():
    believed, profit, results = believed_and_told(
        "sniping", "ACME", **{"value.hidden_from": ["Holder"]}
    )
    paid = sum(f["qty"] * f["price"] for f in rows_where(results.fills, trader="Holder"))
    assert believed == pytest.approx(20 * results.trades["price"][-1] - paid)
    assert believed != pytest.approx(profit)


def test_it_learns_of_a_new_value_no_sooner_than_its_link_brings_it():
    class Looks(tickyard.Strategy):
        def on_start(self):
            self.buy(1, 100)
            for ms in (499, 501):  # It starts after 50 ms, and the news comes 50 ms late.
                self.after(f"{ms}ms", lambda ms=ms: self.measure(f"at_{ms}", self.profit))

    class Seller(tickyard.Strategy):
        def on_start(self):
            self.sell(1, 100)

    value = {"every": "never", "shocks": [{"at": "500ms", "size": 7}]}
    record = play((Looks, links(feed="50ms")), Seller, value=[value])
    assert record.measures["Looks.ACME.main.1"] == {"at_499": 0, "at_501": 7}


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
