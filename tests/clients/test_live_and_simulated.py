"""What a bot sees, and what it leaves behind, is the same live as in a simulation."""

from decimal import Decimal
from itertools import pairwise

import pytest

from protocol.network.scheduling import next_beat
from tests.clients.test_strategy import playing
from tests.lab.sim.stage import links, play
from tests.live import ONE_MARKET, eventually, order, start_exchange
from tickyard import Client, Strategy


class Maker(Strategy):
    def on_start(self):
        self.buy(50, 90)


class Flattener(Strategy):
    def on_start(self):
        self.started = True

    def on_stop(self):
        self.sell(10)


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
async def test_an_order_from_on_stop_trades(start, mode):
    market = {"symbol": "ACME", "mode": mode}
    record = play(Maker, (Flattener, links(order="30ms", report="5ms")), market=[market])
    assert [(trade.qty, trade.price) for trade in record.trades()] == [(10, 9000)]

    live = await start(f'{ONE_MARKET}mode = "{mode}"')
    await live.set_latency("alice", order="30ms", report="5ms")
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 50, "90"))
    async with playing(live, Flattener()) as bot:
        await eventually(lambda: hasattr(bot, "started"))
    assert (await live.get("/v1/account"))["cash"] == "1000900.00"


def test_a_run_ends_on_time_unless_on_stop_has_sent_something():
    never = [{"symbol": "ACME", "mode": "fba", "interval": "never"}]
    assert play(Maker, market=never).end_us == 1_000_000
    assert play(Maker, Flattener, market=never).end_us == 2_000_000
    assert play(Maker, (Flattener, links(order="3s"))).trades()[0].ts_us == 4_000_000


async def test_every_keeps_to_its_grid(live):
    class Ticker(Strategy):
        def on_start(self):
            self.times = [self.now_us]
            self.every("2ms", lambda: self.times.append(self.now_us))

    async with playing(live, Ticker()) as bot:
        await eventually(lambda: len(getattr(bot, "times", ())) > 300)
    behind_us = [at - bot.times[0] - 2_000 * beat for beat, at in enumerate(bot.times)]
    # A timer that counted from each late call would never make up for any of them.
    assert min(behind_us) >= 0
    assert sum(later < earlier for earlier, later in pairwise(behind_us)) > 30


def test_beats_that_are_over_a_second_late_are_skipped():
    assert next_beat(0, 300_000, now_us=900_000) == 300_000
    assert next_beat(0, 300_000, now_us=60_000_000) == 59_100_000


async def test_a_deposit_reaches_the_bot_even_across_a_restart(tmp_path):
    async def deposit(live, amount):
        await live.ok("POST", "/v1/admin/accounts/alice/cash", "admin", json={"amount": amount})

    async with start_exchange(tmp_path) as live:
        port, client = int(live.url.rpartition(":")[2]), Client(live.url, "alice-key")
        await client.connect()
        await deposit(live, "0.5")
        await client.until(lambda: client.holdings.cash == Decimal("1000000.5"))
    async with start_exchange(tmp_path) as elsewhere:
        await deposit(elsewhere, "-100")
    async with start_exchange(tmp_path, port=port):
        assert (await client.buy("ACME", 1, 9)).seq == 1
        assert client.holdings.cash == Decimal("999900.5")
        await client.close()


def test_the_message_rate_holds_in_a_simulation():
    class Burst(Strategy):
        def on_start(self):
            for _ in range(8):
                self.buy(1, 9)

    record = play(Burst, limits={"message_rate": 5})
    times = [event.ts_us for event in record.events if type(event).__name__ == "Accepted"]
    assert times == [0] * 5 + [200_000, 400_000, 600_000]


def test_a_cut_feed_loses_what_was_on_it_and_opens_again():
    heard = []

    class Listener(Strategy):
        def on_start(self):
            self.after("240ms", lambda: self.sell(1, 90))  # Its trade is on the link at the cut.
            self.after("400ms", lambda: self.sell(2, 90))

        def on_trade(self, trade):
            heard.append(trade.qty)

        def on_stop(self):
            heard.append(self.book.bids())

    play(Maker, (Listener, links(feed={"delay": "50ms", "disconnect_every": "300ms"})))
    assert heard == [2, [(90, 47)]]
