"""Lots, fees, stops and spot accounts, as a client and an operator meet them."""

import asyncio
import csv
from contextlib import AsyncExitStack
from decimal import Decimal

import pytest

import tickyard
from lab.chaos.rig import open_rig
from lab.experiment import rows_of
from lab.sim.run import run
from tests.live import Live, eventually, order, pick, start_exchange
from tests.live import tickyard as command
from tickyard.scenarios.loading import load_scenario

SPOT = """
admin_token = "admin-key"
currency = "USDT"
seed = 1

[[account]]
name = "alice"
api_key = "alice-key"
short = false
cash = "1000"

[[account]]
name = "bob"
api_key = "bob-key"
maker_fee = "-1bp"

[[market]]
symbol = "ACME"
base = "BTC"
lot = "0.00001"
min_notional = 5
maker_fee = "0.05%"
taker_fee = "0.1%"
auction_fee = "2bp"
"""


async def place(live, who, *what, **more):
    return (await live.call("POST", "/v1/orders", who, json=order(*what, **more))).json()


async def trade_and_leave_a_stop(live):
    """Alice buys 0.01 BTC at 60,000, and protects 0.004 of it."""
    await place(live, "bob", "ask", "sell", 1_000, "60000")
    await place(live, "bob", "bid", "buy", 1_000, "59000")
    await place(live, "alice", "buy", "buy", 1_000)
    return await place(live, "alice", "stop", "sell", 400, stop_price="59000")


async def fire_it(live):
    await place(live, "bob", "push", "sell", 10, "59000", self_trade="allow")


async def test_money_lots_and_fees_add_up_for_the_client_redis_and_the_house(start):
    live = await start(SPOT)
    alice, watcher = await live.client(), await live.watcher("orders")
    (accepted,) = await trade_and_leave_a_stop(live)
    assert pick(accepted, "stop_price", "number") == ("59000.00", None)
    account = await live.get("/v1/account")
    assert pick(account, "cash", "fees", "profit") == ("399.40", "0.60", "-0.60")
    assert pick(account["positions"][0], "qty", "average_price", "lot") == (
        1000,
        "60000.00",
        "0.00001",
    )
    assert [pick(each, "asset", "free", "locked") for each in account["balances"]] == [
        ("USDT", "399.40", "0.00"),
        ("BTC", "0.006", "0.004"),
    ]
    stored = await live.redis().hgetall("tickyard:v1:{main}:account:alice")
    assert (stored[b"fees"], stored[b"locked:ACME"]) == (b"0.60", b"0.004")
    await fire_it(live)
    await alice.until(lambda: not alice.holdings.orders and alice.holdings.seq == 5)
    accounts = {
        a["name"]: Decimal(a["cash"]) for a in await live.get("/v1/admin/accounts", "admin")
    }
    assert alice.holdings.cash == accounts["alice"] == Decimal("635.164")
    assert (accounts["house:fees"], sum(accounts.values())) == (Decimal("0.75771"), 1_001_000)
    await place(live, "bob", "last", "sell", 10, "70000")
    shown = []
    while not any(each["price"] == "70000.00" for each in shown):
        shown += (await watcher.next())["orders"]
    assert {each["number"] for each in shown} == {1, 2, 6}


@pytest.mark.parametrize(
    ("what", "more", "code", "words"),
    [
        (
            ("buy", 8, "60000"),
            {},
            "min_notional",
            "worth 4.80, and the minimum is 5: at this price, a qty of 9",
        ),
        (("sell", 601, "70000"), {}, "not_held", "601 of ACME needed, 600 free and 400 locked"),
        (("buy", 798, "50000"), {}, None, ""),
        (("buy", 1000, "39940"), {}, "buying_power", "399.7994 needed, 399.40 free"),
        (
            ("sell", 10),
            {"stop_price": "60000"},
            "would_trigger",
            "below the last trade, which is 60000",
        ),
        (("sell", 10), {"stop_price": "59000.001"}, "off_tick", "stop_price 59000.001 is off"),
        (("sell", 10), {"stop_price": "-1"}, "bad_price", "stop_price must be above 0"),
        (("sell", 10, "70000"), {"take_profit": True}, "bad_request", "needs a stop_price"),
        (("buy", 10, "50000"), {"reduce_only": True}, "reduce_only", "no short position"),
    ],
)
def test_a_refusal_says_why(tmp_path, what, more, code, words):
    class Alice(tickyard.Strategy):
        def on_start(self):
            self.after(1, lambda: self.buy(1_000))
            self.after(2, lambda: self.sell(400, stop_price=59_000))
            self.after(3, lambda: getattr(self, what[0])(*what[1:], **more))

        def on_rejected(self, report):
            self._host.note("refused", (report.code, report.message))

    class Bob(tickyard.Strategy):
        def on_start(self):
            self.sell(1_000, 60_000)

    seats = "".join(f'[[bot]]\nstrategy = "0:{n}"\naccount = "{n}"\n' for n in ("alice", "bob"))
    (tmp_path / "s.toml").write_text(SPOT + seats)
    classes = {"0:alice": Alice, "0:bob": Bob}
    record = run(load_scenario(tmp_path / "s.toml", classes=classes), 1, strategies=classes)
    answers = [(note.what[0], words in note.what[1]) for note in record.notes["refused"]]
    assert answers == [(code, True)] * bool(code)


@pytest.mark.parametrize("every", [3, 50_000])
async def test_it_all_survives_a_restart_and_shows_in_audit_and_export(tmp_path, every):
    paths = [
        "/v1/account",
        "/v1/orders",
        "/v1/fills",
        "/v1/orders?status=closed",
        "/v1/trades/ACME",
    ]
    async with start_exchange(tmp_path, SPOT, snapshot_every=every) as live:
        await trade_and_leave_a_stop(live)
        before = [await live.get(path) for path in paths]
    async with start_exchange(tmp_path, SPOT, snapshot_every=every) as live:
        assert [await live.get(path) for path in paths] == before
        await fire_it(live)
        stop = await live.get("/v1/orders/stop?status=any")
        assert pick(stop, "status", "triggered", "average_price", "fee") == (
            "filled",
            True,
            "59000.00",
            "0.236",
        )
        (day,) = await live.get("/v1/candles/ACME?interval=1d&limit=1")
        assert pick(day, "low", "close") == ("59000.00", "59000.00")
    where = ("--data-dir", tmp_path / "data")
    assert "The store is sound" in (await asyncio.to_thread(command, "audit", *where)).stdout
    await asyncio.to_thread(command, "export", *where, "--out", tmp_path)
    trades, orders, positions = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        for name in ("trades", "orders", "positions")
    )
    assert pick(trades[0], "lot", "buy_fee", "sell_fee") == ("0.00001", "0.60", "-0.06")
    assert [pick(row, "event", "stop_price") for row in orders if row["id"] == "stop"] == [
        ("accepted", "59000.00"),
        ("triggered", ""),
    ]
    assert pick(positions[0], "account", "qty", "fees") == ("alice", "600", "0.836")
    with pytest.raises(
        tickyard.TickyardError, match=r"stored with a lot of 0\.00001, which cannot"
    ):
        async with start_exchange(tmp_path, SPOT.replace("0.00001", "0.001")):
            pass


async def test_with_the_services_apart(tmp_path):
    async with AsyncExitStack() as stack:
        options = ["--lease", "600ms", "--snapshot-every", "4"]
        rig = await stack.enter_async_context(open_rig(tmp_path, SPOT, engine_options=options))
        live, feed = Live(rig.url("gateway"), stack), Live(rig.url("feed"), stack)
        await trade_and_leave_a_stop(live)
        (await rig.leader()).kill()
        rig.services["feed"].kill()
        rig.services["feed"].start()

        async def is_back():
            return (await live.call("GET", "/v1/fills")).status_code == 200

        await eventually(is_back)
        await fire_it(live)
        assert [pick(fill, "id", "fee") for fill in await live.get("/v1/fills")] == [
            ("buy", "0.60"),
            ("stop", "0.236"),
        ]
        assert [each["id"] for each in await live.get("/v1/orders?status=closed")] == [
            "buy",
            "stop",
        ]
        await rig.services["feed"].healthy()

        async def has_all():
            return [trade["qty"] for trade in await feed.get("/v1/trades/ACME")] == [1_000, 10, 400]

        assert await eventually(has_all)


async def test_a_margin_call_names_the_price_of_a_unit_and_fees_can_change(start):
    held = 'margin = "0.1"\npositions = [{ symbol = "ACME", qty = 1000, price = 60000 }]'
    live = await start(SPOT.replace("short = false", held))
    alice = await live.trader()
    assert alice.welcome["account"]["positions"][0]["trigger_price"] == "54000.00"
    await live.ok("PATCH", "/v1/admin/markets/ACME", "admin", json={"taker_fee": 0.002})
    assert (
        await live.call("PATCH", "/v1/admin/markets/ACME", "admin", json={"lot": 1})
    ).status_code == 400
    await place(live, "bob", "bid", "buy", 2_000, "53000")
    await place(live, "bob", "push", "sell", 10, "53000", self_trade="allow")
    assert pick(await alice.next(), "trigger_price", "last_price") == ("54000.00", "53000.00")
    assert (await alice.until("fill"))["fee"] == "2.00"
    assert (await live.get("/v1/admin/closures", "admin"))[0]["trigger_price"] == "54000.00"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"taker_fee": "101%"}, "taker_fee of 101% is above 100%"),
        ({"account.bob.maker_fee": "-20000bp"}, "below -100%"),
        ({"maker_fee": "cheap"}, "must be like '0.1%', '2bp' or an amount"),
        ({"tick": "0.00001"}, "tick and the lot do not go together: .* more than 9 decimals"),
        ({"lot": "0"}, "lot must be above 0"),
        ({"currency": "BTC"}, "the asset BTC appears 2 times"),
        ({"account.alice.positions": '[{symbol="ACME", qty=-1, price=5}]'}, "short position"),
        ({"account.alice.positions": '[{symbol="ACME", qty=1}]'}, "needs a price, or a"),
    ],
)
def test_bad_settings_are_named(tmp_path, changes, words):
    (tmp_path / "s.toml").write_text(SPOT)
    with pytest.raises(tickyard.TickyardError, match=words):
        load_scenario(tmp_path / "s.toml", None, changes)


@pytest.mark.parametrize("mode", ["cda", "fba", "ama", "dealer"])
def test_the_crypto_crowd_follows_its_value_and_pays_the_house(mode):
    results = tickyard.simulate("crypto", mode=mode, duration="20s")
    traders = rows_of(results.traders)
    for symbol in ("BTCUSDT", "ETHUSDT"):
        profits = {row["trader"]: row["profit"] for row in traders if row["symbol"] == symbol}
        trades = [row for row in rows_of(results.trades) if row["symbol"] == symbol]
        value = [row["value"] for row in rows_of(results.values) if row["symbol"] == symbol][-1]
        assert len(trades) > 30
        assert trades[-1]["price"] == pytest.approx(value, rel=0.002)
        assert sum(profits.values()) == pytest.approx(0, abs=1e-3)
        if mode != "dealer":  # There the house also trades.
            fees = sum(trade["buy_fee"] + trade["sell_fee"] for trade in trades)
            assert (profits["(house)"], fees > 0) == (pytest.approx(fees), True)
