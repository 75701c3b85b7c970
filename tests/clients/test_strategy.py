import asyncio
from contextlib import asynccontextmanager, suppress
from decimal import Decimal

import pytest

from clients.settings import check_callbacks, configure
from tests.live import ONE_MARKET, eventually, order
from tickyard import MarketMaker, Sniper, Strategy, TickyardError, ZeroIntelligence, run_strategy

VALUE = '\n[[value]]\nevery = "never"\n'


@asynccontextmanager
async def playing(live, strategy, name="alice"):
    task = asyncio.create_task(run_strategy(strategy, live.url, f"{name}-key", seed=1))
    try:
        await eventually(lambda: hasattr(strategy, "_host") or task.done())
        yield strategy
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class Recorder(Strategy):
    def __init__(self):
        self.heard = []

    def on_start(self):
        self.heard.append(("start", self.book.bid))
        self.after("1ms", lambda: self.sell(3, self.to_tick(100.004, "sell")))

    def on_fill(self, fill):
        self.heard.append(("fill", fill.price, self.position, len(self.orders)))

    def on_trade(self, trade):
        self.heard.append(("trade", trade.qty))

    def on_stop(self):
        self.sell(1)


async def test_callbacks_timers_and_the_last_order(live):
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 5, "99"))
    async with playing(live, Recorder()) as bot:
        await eventually(lambda: bot.book.ask)
        await live.ok("POST", "/v1/orders", "bob", json=order("c", "buy", 2))
        await eventually(lambda: len(bot.heard) == 3)
    assert set(bot.heard) == {("start", 99), ("fill", Decimal("100.01"), -2, 1), ("trade", 2)}
    assert (await live.get("/v1/account"))["positions"][0]["qty"] == -3


@pytest.mark.parametrize("delay", [None, "1ms"])
async def test_an_exception_in_a_callback_or_timer_ends_the_run(live, delay):
    class Broken(Strategy):
        def on_start(self):
            self.after(delay, lambda: 1 / 0) if delay else 1 / 0

    with pytest.raises(ZeroDivisionError):
        await run_strategy(Broken(), live.url, "alice-key")


async def test_a_misspelt_market_cancels_nothing(live):
    await live.ok("POST", "/v1/orders", json=order("a", "buy", 5, "99"))
    with pytest.raises(TickyardError, match="did you mean 'ACME'"):
        await run_strategy(Strategy(), live.url, "alice-key", symbol="ACNE")
    assert len(await live.get("/v1/orders")) == 1


def test_callbacks_that_would_never_run_are_named(caplog):
    class Mistaken(Strategy):
        async def on_value(self, value): ...

    class Misspelt(Strategy):
        def on_trades(self, trade): ...

    with pytest.raises(TickyardError, match="on_value must be a plain def"):
        check_callbacks(Mistaken)
    with pytest.raises(TickyardError, match="on_trades is no callback; rename it on_trade"):
        check_callbacks(Misspelt)
    check_callbacks(MarketMaker)
    assert caplog.messages == []


def test_settings_are_checked_and_converted():
    assert configure(MarketMaker, {"size": "7", "half_spread": 1}).size == 7
    with pytest.raises(TickyardError, match="did you mean 'size'"):
        configure(MarketMaker, {"sise": 7})
    with pytest.raises(TickyardError, match="rate"):
        configure(ZeroIntelligence, {"rate": 0})


@pytest.mark.parametrize(("mode", "sniped"), [("cda", True), ("ama", False)])
async def test_a_slow_maker_is_sniped_only_in_continuous_trading(start, mode, sniped):
    # The call is far longer than any pause of a busy machine, and ends when the maker cancels.
    live = await start(f'{ONE_MARKET}mode = "{mode}"\ncall = "20s"\nlimit = "20s"{VALUE}')
    async with playing(live, MarketMaker()) as maker, playing(live, Sniper(), "bob") as sniper:
        await eventually(lambda: sniper.book.ask and sniper._value)
        await live.set_latency("alice", feed="500ms")
        await live.ok("PUT", "/v1/admin/values/ACME", "admin", json={"value": "101"})
        await eventually(
            lambda: (maker.book.bid or 0) > 100 and not sniper.position and not sniper._open
        )
        bob = await live.get("/v1/account", "bob")
    assert bob["seq"] >= 2
    assert Decimal(bob["profit"]) > 15 if sniped else Decimal(bob["profit"]) == 0


async def test_zero_intelligence_traders_trade_near_the_value(start):
    live = await start(ONE_MARKET + VALUE)
    trades = await live.watcher("trades")
    async with (
        playing(live, MarketMaker(), "bob"),
        playing(live, configure(ZeroIntelligence, {"rate": 300})),
    ):
        seen = await trades.take(30)
    assert {trade["taker"] for trade in seen} == {"buy", "sell"}
    assert all(abs(float(trade["price"]) - 100) < 0.3 for trade in seen)


class Bidder(Strategy):
    def on_start(self):
        self.buy(1, 9, id=f"bid-{id(self)}")


async def test_a_bot_takes_only_its_own_orders_with_it(live):
    async def left():
        return {each["id"] for each in await live.get("/v1/orders")}

    await live.ok("POST", "/v1/orders", json=order("by hand", "buy", 1, stop_price="200"))
    async with playing(live, Bidder()) as staying:
        async with playing(live, Bidder()):
            await eventually(lambda: len(staying.orders) == 3)
        await eventually(lambda: len(staying.orders) < 3)
        assert await left() == {"by hand", f"bid-{id(staying)}"}


@pytest.mark.parametrize(
    ("price", "side", "valid"),
    [
        (-5, None, None),
        (0, "sell", None),
        ("nan", None, None),
        ("0.009", "buy", None),
        ("0.004", None, "0.01"),
        ("0.004", "sell", "0.01"),
        ("0.019", "buy", "0.01"),
    ],
)
async def test_to_tick_makes_up_no_price(live, price, side, valid):
    async with playing(live, Strategy()) as bot:
        if valid is None:
            with pytest.raises(TickyardError, match=str(price)):
                bot.to_tick(price, side)
        else:
            assert bot.to_tick(price, side) == Decimal(valid)


async def test_a_built_in_bot_leaves_the_accounts_other_orders_alone(start):
    live = await start(ONE_MARKET + VALUE)
    await live.ok("POST", "/v1/orders", json=order("by hand", "sell", 1, stop_price="50"))
    async with playing(live, MarketMaker()) as bot:
        await eventually(lambda: len(bot.orders) > 1)
        await live.ok("PUT", "/v1/admin/values/ACME", "admin", json={"value": "120"})
        await eventually(lambda: (bot.book.bid or 0) > 110)
        prices = [each["price"] for each in await live.get("/v1/orders")]
    assert (prices.count(None), min(map(float, filter(None, prices))) > 110) == (1, True)


async def test_a_position_from_before_its_start_is_no_profit_of_the_bots(start):
    class Idle(Strategy):
        seen = None

        def on_value(self, news):
            self.seen = (news.value, self.profit)

    live = await start(ONE_MARKET + VALUE)
    await live.ok("POST", "/v1/orders", "bob", json=order("s", "sell", 10, "90"))
    await live.ok("POST", "/v1/orders", json=order("b", "buy", 10))
    async with playing(live, Idle()) as bot:
        assert await eventually(lambda: bot.seen) == (100, 0)
        await live.ok("PUT", "/v1/admin/values/ACME", "admin", json={"value": "101"})
        await eventually(lambda: bot.seen == (101, 10))
