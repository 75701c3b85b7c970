"""An order's life, and how it looks from the other protocol."""

import asyncio
import random
from decimal import Decimal

import pytest

from tests.gateway.binance.conftest import (
    BTC,
    HEAD,
    MARKET,
    SPOT,
    Signer,
    equipped,
    limit,
    market,
    numbers,
)
from tests.live import eventually, pick, start_exchange

FBA = SPOT + 'mode = "fba"\ninterval = "never"\n'


def native(side, qty, price=None, **more):
    return {"json": {**BTC, "side": side, "qty": qty, "price": price, **more}}


def clear(spot):
    return spot.ok("POST", "/v1/admin/markets/BTCUSDT/clear", "admin")


async def test_part_fills_by_rest_and_by_the_stream(spot):
    stream = await spot.alice.listen()
    await spot.bob.place(limit("SELL", "0.3", "99"))
    made = await spot.alice.place(limit("BUY", "1", "100", newClientOrderId="mine"))
    assert made == {
        "symbol": "BTCUSDT",
        "orderId": 10_000_000_001,
        "orderListId": -1,
        "clientOrderId": "mine",
        "transactTime": made["workingTime"],
        "price": "100.00000000",
        "origQty": "1.00000000",
        "executedQty": "0.30000000",
        "origQuoteOrderQty": "0.00000000",
        "cummulativeQuoteQty": "29.70000000",
        "status": "PARTIALLY_FILLED",
        "timeInForce": "GTC",
        "type": "LIMIT",
        "side": "BUY",
        "workingTime": made["transactTime"],
        "selfTradePreventionMode": "EXPIRE_MAKER",
        "fills": [
            {
                "price": "99.00000000",
                "qty": "0.30000000",
                "commission": "0.05940000",
                "commissionAsset": "USDT",
                "tradeId": 1,
            }
        ],
    }
    late = await spot.alice.listen()
    await spot.bob.place(market("SELL", quantity="0.2"))
    ended = await spot.alice.ok(
        "DELETE order", **BTC, origClientOrderId="mine", newClientOrderId="why"
    )
    assert pick(ended, "status", "origClientOrderId", "clientOrderId") == (
        "CANCELED",
        "mine",
        "why",
    )
    assert numbers(ended, "executedQty", "cummulativeQuoteQty") == (0.5, 49.7)
    reports = [
        ("NEW", "NEW", "mine", "", "0.00000000", "0", False),
        ("TRADE", "PARTIALLY_FILLED", "mine", "", "29.70000000", "0.05940000", False),
        ("TRADE", "PARTIALLY_FILLED", "mine", "", "49.70000000", "0.02000000", True),
        ("CANCELED", "CANCELED", "why", "mine", "49.70000000", "0", False),
    ]
    assert await stream.reports(4, "xXcCZnm") == reports
    assert await late.reports(2, "xXcCZnm") == reports[2:]
    held = [(each["a"], *numbers(each, "f", "l")) for each in (await stream.event())["B"]]
    assert held == [("BTC", 10.5, 0), ("USDT", 98950.2206, 0)]
    shown = (await spot.alice.ok("GET account"))["balances"]
    assert [(each["asset"], *numbers(each, "free", "locked")) for each in shown] == held
    await spot.ok("POST", "/v1/admin/accounts/alice/cash", "admin", json={"amount": "-50"})
    assert pick(await stream.event(), "e", "a", "d") == ("balanceUpdate", "USDT", "-50.00000000")
    assert (await stream.event())["B"] == [{"a": "USDT", "f": "98900.22060000", "l": "0.00000000"}]


async def test_each_protocol_sees_and_cancels_the_others_orders(spot):
    stream = await spot.alice.listen()
    await spot.ok("POST", "/v1/orders", **native("buy", 10, "90", id="native one", post_only=True))
    await spot.ok("PATCH", "/v1/orders/native one", json={"qty": 20})
    await spot.alice.place(limit("SELL", "0.1", "110", newClientOrderId="theirs"))
    first, second = await spot.alice.ok("GET openOrders")
    assert pick(first, "clientOrderId", "type", "origQty") == (
        "native one",
        "LIMIT_MAKER",
        "0.20000000",
    )
    await spot.alice.ok("DELETE order", **BTC, orderId=first["orderId"])
    assert [pick(each, "id", "qty") for each in await spot.get("/v1/orders")] == [("theirs", 10)]
    await spot.ok("DELETE", "/v1/orders/theirs")
    assert (await spot.alice.ok("GET order", **BTC, orderId=second["orderId"]))[
        "status"
    ] == "CANCELED"
    assert await stream.reports(5, "x") == [
        (x,) for x in ("NEW", "REPLACED", "NEW", "CANCELED", "CANCELED")
    ]
    assert await spot.alice.refusal("DELETE openOrders", **BTC) == (-2011, "Unknown order sent.")


async def test_ids_can_be_used_again_and_outlast_a_restart(tmp_path):
    for every in (3, 1000):  # From a snapshot, and from the journal alone.
        (folder := tmp_path / str(every)).mkdir()
        async with start_exchange(folder, SPOT, snapshot_every=every) as spot:
            equipped(spot)
            opened = await spot.ok("POST", "/v1/admin/accounts", "admin", json={"name": "carol"})
            keys = pick(opened, "api_key", "api_secret")
            for _ in range(2):
                await spot.alice.place(limit("BUY", "0.1", "90", newClientOrderId="again"))
                await spot.bob.place(market("SELL", quantity="0.1"))
            await spot.alice.place(limit("BUY", "0.1", "80", newClientOrderId="again"))
            carols = await Signer(spot, "", *keys).place(limit("BUY", "0.1", "70"))
            before = [
                await spot.alice.ok(f"GET {what}", **BTC) for what in ("allOrders", "myTrades")
            ]
            assert [each["clientOrderId"] for each in before[0]] == ["again"] * 3
        stored = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
        assert (b"carol" in stored, keys[1].encode() in stored) == (True, False)
        async with start_exchange(folder, SPOT) as spot:
            alice = equipped(spot).alice
            assert [
                await alice.ok(f"GET {what}", **BTC) for what in ("allOrders", "myTrades")
            ] == before
            twin = limit("BUY", "0.1", "80", newClientOrderId="again")
            assert await alice.refusal("POST order", **twin) == (-2010, "Duplicate order sent.")
            ended = await alice.ok("DELETE order", **BTC, origClientOrderId="again")
            assert ended["orderId"] == before[0][-1]["orderId"]
            assert (await alice.place(twin))["orderId"] > ended["orderId"]
            await Signer(spot, "", *keys).ok("DELETE order", **BTC, orderId=carols["orderId"])


async def test_each_way_for_an_order_to_end(spot):
    stream, alice = await spot.alice.listen(), spot.alice
    await spot.bob.place(limit("BUY", "0.2", "100"))
    await alice.place(market("SELL", quantity="0.1"))
    stop = await alice.place(market("SELL", quantity="0.1", type="STOP_LOSS", stopPrice="95"))
    assert "status" not in stop
    named = {**BTC, "orderId": stop["orderId"]}
    assert pick(await alice.ok("GET order", **named), "isWorking", "workingTime") == (False, -1)
    await spot.bob.place(limit("BUY", "0.15", "95"))
    assert (await alice.place(limit("SELL", "1", "95", timeInForce="FOK")))["status"] == "EXPIRED"
    assert len((await alice.place(market("SELL", quantity="0.2")))["fills"]) == 2
    fired = await alice.ok("GET order", **named)
    assert pick(fired, "status", "executedQty", "isWorking") == ("EXPIRED", "0.05000000", True)
    await alice.place(limit("SELL", "0.1", "100"))
    own = await alice.place(limit("BUY", "0.1", "100", selfTradePreventionMode="EXPIRE_TAKER"))
    assert own["status"] == "EXPIRED_IN_MATCH"
    reports = await stream.reports(14, "ixXw")
    assert [each[1:] for each in reports if each[0] == stop["orderId"]] == [
        ("NEW", "NEW", False),
        ("NEW", "NEW", True),
        ("TRADE", "PARTIALLY_FILLED", False),
        ("EXPIRED", "EXPIRED", False),
    ]
    assert reports[-1][1:3] == ("TRADE_PREVENTION", "EXPIRED_IN_MATCH")


async def test_cancel_and_replace(spot):
    async def replace(id, mode, price, **more):
        terms = limit(
            "BUY", "900", price, cancelReplaceMode=mode, cancelOrigClientOrderId=id, **more
        )
        response = await spot.alice.call("POST order/cancelReplace", **terms, newClientOrderId="a")
        body = response.json()
        results = (
            pick(body.get("data", body), "cancelResult", "newOrderResult")
            if "Filter" not in response.text
            else ()
        )
        return response.status_code, body.get("code"), *results

    assert await replace("x", "STOP_ON_FAILURE", "99") == (400, -2022, "FAILURE", "NOT_ATTEMPTED")
    assert await replace("x", "ALLOW_FAILURE", "99") == (409, -2021, "FAILURE", "SUCCESS")
    # The new order needs both the funds and the ID of the old one.
    assert await replace("a", "STOP_ON_FAILURE", "98") == (200, None, "SUCCESS", "SUCCESS")
    assert await replace("a", "STOP_ON_FAILURE", "98.001") == (400, -1013)
    only = {"cancelRestrictions": "ONLY_PARTIALLY_FILLED"}
    assert await replace("a", "ALLOW_FAILURE", "97", **only) == (400, -2022, "FAILURE", "FAILURE")
    assert await spot.levels("/v1/book/BTCUSDT") == ([["98.00", 90_000]], [])
    assert await replace("a", "STOP_ON_FAILURE", "200") == (409, -2021, "SUCCESS", "FAILURE")
    assert await spot.get("/v1/orders") == []


async def test_an_amount_buys_the_most_that_it_can(spot):
    draw = random.Random(1)
    empty = await spot.alice.refusal("POST order", **market("BUY", quoteOrderQty="50"))
    assert empty == (-2010, "Order book liquidity is less than symbol minimum quantity.")
    for side, other, sign in (("BUY", "sell", 1), ("SELL", "buy", -1)) * 3:
        levels = [(100 + sign * at, draw.randint(6, 20)) for at in range(6)]
        for price, qty in levels:
            await spot.ok("POST", "/v1/orders", "bob", **native(other, qty, str(price)))
        await spot.ok("POST", "/v1/orders", **native(other, 10, "100"))  # Her own does not count.
        amount, lots = (
            draw.randint(6, 34),
            [Decimal(p) / 100 for p, qty in levels for _ in range(qty)],
        )
        most = max(n for n in range(len(lots)) if sum(lots[:n]) <= amount)
        made = await spot.alice.place(market(side, quoteOrderQty=amount))
        assert (made["status"], float(made["origQuoteOrderQty"])) == ("FILLED", amount)
        assert Decimal(made["cummulativeQuoteQty"]) == sum(lots[:most])
        for who in ("alice", "bob"):
            await spot.ok("DELETE", "/v1/orders", who)
    await spot.bob.place(limit("SELL", "0.1", "100"))
    short = await spot.alice.place(market("BUY", quoteOrderQty="50"))
    assert pick(short, "status", "cummulativeQuoteQty") == ("EXPIRED", "10.00000000")


@pytest.mark.parametrize(
    "rules", ['mode = "fba"\ninterval = "never"', 'mode = "ama"\ncall = "1h"\nlimit = "1h"']
)
async def test_an_order_is_new_until_its_auction(open_spot, rules):
    spot = await open_spot(f'{SPOT}auction_fee = "0.5%"\n{rules}\n')
    stream = await spot.alice.listen()
    await spot.bob.place(limit("SELL", "0.2", "100"))
    made = await spot.alice.place(market("BUY", quantity="0.3"))
    assert pick(made, "status", "fills") == ("NEW", [])
    assert (await spot.alice.refusal("POST order", **limit("BUY", "1", "9", timeInForce="FOK")))[
        0
    ] == -1014
    await clear(spot)
    assert await stream.reports(3) == [
        ("NEW", "NEW"),
        ("TRADE", "PARTIALLY_FILLED"),
        ("EXPIRED", "EXPIRED"),
    ]
    (trade,), (fees,) = (
        await spot.alice.ok("GET myTrades", **BTC),
        await spot.alice.ok("GET /sapi/v1/asset/tradeFee"),
    )
    assert float(trade["commission"]) == 20 * float(fees["takerCommission"]) == 0.1


async def test_nothing_shows_a_sealed_book(open_spot):
    spot = await open_spot(FBA)
    await spot.bob.place(limit("SELL", "1", "100", newClientOrderId="shown"))
    await clear(spot)

    async def seen():
        made = await spot.alice.place(market("BUY", quoteOrderQty="50"))
        await spot.alice.ok("DELETE openOrders", **BTC)
        public = [await spot.public(path, **BTC) for path in ("depth", "ticker/bookTicker")]
        return made["orderId"], made["origQty"], public

    id, *before = await seen()
    await spot.bob.place(limit("SELL", "1", "50"))
    await spot.bob.ok("DELETE order", **BTC, origClientOrderId="shown")
    assert await seen() == (id + 2, *before)
    assert before[0] == "0.50000000"


async def test_pages_of_orders_and_trades(open_spot):
    spot = await open_spot(SPOT + MARKET.replace("BTC", "ETH"))
    ids = [(await spot.alice.place(limit("BUY", "0.2", 90 + at)))["orderId"] for at in range(5)]
    await spot.alice.place(limit("BUY", "1", "10", symbol="ETHUSDT"))
    for _ in range(5):
        await spot.bob.place(market("SELL", quantity="0.1"))

    async def page(what, **params):
        found = await spot.alice.ok(f"GET {what}", **BTC, **params)
        return [each.get("id", each["orderId"]) for each in found]

    assert [await page("allOrders"), await page("openOrders")] == [ids, ids[:3]]
    assert await page("allOrders", limit=2) == ids[3:]
    assert await page("allOrders", orderId=ids[2], limit=2) == ids[2:4]
    assert await page("allOrders", orderId=0) == ids
    assert [await page("myTrades", limit=2), await page("myTrades", fromId=2, limit=2)] == [
        [4, 5],
        [2, 3],
    ]
    assert await page("myTrades", orderId=ids[3]) == [3, 4]
    for what, name, when in (("allOrders", "orderId", "updateTime"), ("myTrades", "id", "time")):
        every = await spot.alice.ok(f"GET {what}", **BTC)
        time = every[2][when]
        assert await page(what, startTime=time, endTime=time) == [
            e[name] for e in every if e[when] == time
        ]
    assert ids[2] in await page("allOrders", orderId=ids[4], startTime=time)
    for route in ("GET order", "DELETE order"):
        assert (await spot.alice.refusal(route, **BTC, orderId=ids[0], origClientOrderId="x"))[
            0
        ] == -2039
    assert (await spot.alice.refusal("GET myTrades", **BTC, startTime=1, endTime=10**9))[0] == -1127
    assert (await spot.alice.refusal("GET order", symbol="ETHUSDT", orderId=ids[0]))[0] == -2013


async def test_requests_cross_the_links(open_spot):
    spot, clock = await open_spot(SPOT), asyncio.get_running_loop().time

    async def takes(work):
        started = clock()
        await work
        return clock() - started

    stream = await spot.alice.listen()
    await spot.set_latency("alice", order="100ms", report="150ms")
    placing = asyncio.create_task(takes(spot.alice.place(limit("BUY", "0.1", "90"))))
    assert await takes(stream.reports(1)) >= 0.25
    assert await placing >= 0.25
    assert await takes(spot.alice.refusal("POST order")) >= 0.25
    assert (await spot.alice.refusal("GET account", recvWindow=90))[0] == -1021
    await spot.ok("PUT", "/v1/admin/latency", "admin", json={"public_feed": "200ms"})
    assert await takes(spot.public("depth", **BTC)) >= 0.2
    best = await spot.frames("/ws/btcusdt@bookTicker")
    assert (
        await takes(asyncio.gather(spot.bob.place(limit("BUY", "0.1", "91")), best.event())) >= 0.2
    )
    spot.exchange.gateway.trader("alice").disconnect()
    await stream.socket.wait_closed()
    await eventually(lambda: not spot.exchange.gateway.trader("alice").followers)


async def test_other_names_venues_and_sizes(open_spot):
    markets = (
        '[[market]]\nsymbol = "{}"\nbase = "sat"\ntick = "1"\nlot = "0.000000001"\nvenue = "{}"\n'
    )
    accounts = HEAD.replace("BTCUSDT", "ACME").replace("short = false", "").replace("1000,", "1,")
    plain = '[[market]]\nsymbol = "ACME"\n'
    spot = await open_spot(
        accounts + plain + markets.format("sat-eur", "east") + markets.format("sat-eur", "main")
    )
    (listed,) = (await spot.public("exchangeInfo"))["symbols"]
    assert pick(listed, "symbol", "baseAsset", "quoteAsset") == ("SAT-EUR", "SAT", "EUR")
    stream = await spot.alice.listen()
    await spot.ok(
        "POST", "/v1/orders", json={"symbol": "ACME", "side": "buy", "qty": 1, "price": "1"}
    )
    await spot.alice.place(limit("SELL", "0.000000003", "7", symbol="SAT-EUR_EAST"))
    assert await stream.reports(1, "sq") == [("SAT-EUR_EAST", "0.000000003")]
    assert await spot.levels("/v1/book/sat-eur?venue=east") == ([], [["7", 3]])
    assert len(await spot.alice.ok("GET openOrders")) == 1


OWN_AUCTION = """
from tickyard import AuctionMechanism

class Own(AuctionMechanism):
    def on_order(self, order):
        self.admit(order)
"""


@pytest.mark.parametrize(
    ("rules", "rate"),
    [
        ('mode = "own.py:Own"\nauction_fee = "1%"', 0.01),
        ('mode = "fba"\ninterval = "never"', 0.0015),
        ('mode = "fba"\ninterval = "never"\nauction_fee = "0.02"', 0.02),
    ],
    ids=["a plug-in", "the mean", "for each lot"],
)
async def test_the_rates_that_are_shown_are_those_that_are_paid(open_spot, tmp_path, rules, rate):
    (tmp_path / "own.py").write_text(OWN_AUCTION)
    spot = await open_spot(f"{SPOT}{rules}\n")
    await spot.bob.place(limit("SELL", "1", "100"))
    await spot.alice.place(limit("BUY", "1", "100"))
    await clear(spot)
    (trade,) = await spot.alice.ok("GET myTrades", **BTC)
    shown = (await spot.alice.ok("GET account/commission", **BTC))["standardCommission"]
    assert (
        numbers(shown, "maker", "taker") == (rate, rate) == (float(trade["commission"]) / 100,) * 2
    )


async def test_an_amount_is_not_exceeded_when_the_auction_is_dearer_than_was_shown(open_spot):
    spot = await open_spot(FBA)
    await spot.bob.place(limit("SELL", "10", "10", newClientOrderId="s"))
    await clear(spot)
    await spot.ok("PATCH", "/v1/orders/s", "bob", json={"price": "50"})
    made = await spot.alice.place(market("BUY", quoteOrderQty="100"))
    await clear(spot)
    found = await spot.alice.ok("GET order", **BTC, orderId=made["orderId"])
    assert (found["status"], *numbers(found, "executedQty", "cummulativeQuoteQty")) == (
        "FILLED",
        2,
        100,
    )
