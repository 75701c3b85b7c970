"""Market data, against the native feed and the trades themselves."""

import random
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise

from tests.gateway.binance.conftest import BTC, SPOT, equipped, limit, market, numbers
from tests.live import pick, start_exchange

WITH_HISTORY = SPOT + '[[value]]\nstart = "100"\nprocess = "geometric"\nhistory = "70d"\n'


async def test_a_book_kept_by_the_manuals_steps_equals_ours(spot):
    draw, depth = random.Random(1), await spot.frames("/ws/btcusdt@depth@100ms")
    for step in range(60):
        who, side = draw.choice([(spot.alice, "BUY"), (spot.bob, "SELL")])
        await who.place(limit(side, f"0.{draw.randint(10, 20)}", draw.randint(95, 105)))
        if step == 20:
            snapshot = await spot.public("depth", **BTC)
    final, seen = await spot.public("depth", **BTC), snapshot["lastUpdateId"]
    book = {"b": dict(snapshot["bids"]), "a": dict(snapshot["asks"])}
    while seen < final["lastUpdateId"]:
        if (event := await depth.event())["u"] > seen:
            assert event["U"] == seen + 1 or event["U"] <= seen == snapshot["lastUpdateId"]
            seen = event["u"]
            for letter, side in book.items():
                side.update(event[letter])
    ours = await spot.levels("/v1/book/BTCUSDT")
    for side, levels in zip(book.values(), ours, strict=True):
        kept = {Decimal(price): 100 * Decimal(qty) for price, qty in side.items() if float(qty)}
        assert kept == {Decimal(price): qty for price, qty in levels} != {}


async def test_klines_and_tickers_sum_up_the_trades_even_after_a_restart(tmp_path):
    async with start_exchange(tmp_path, SPOT) as spot:
        equipped(spot)
        assert (await spot.public("ticker/24hr", **BTC))["firstId"] == -1
        for resting, taking, qty, price in [
            ("SELL", "BUY", "0.1", 100),
            ("BUY", "SELL", "0.2", 90),
            ("SELL", "BUY", "0.3", 110),
        ]:
            await spot.bob.place(limit(resting, qty, price))
            await spot.alice.place(market(taking, quantity=qty))
        first_update = (await spot.public("depth", **BTC))["lastUpdateId"]
    async with start_exchange(tmp_path, SPOT) as spot:
        equipped(spot)
        assert (await spot.public("depth", **BTC))["lastUpdateId"] > first_update
        for interval in ("1s", "1m", "4h", "3d", "1w", "1M"):
            rows = await spot.public("klines", **BTC, interval=interval)
            sums = [sum(Decimal(row[at]) for row in rows) for at in (5, 7, 8, 9, 10)]
            assert sums == [Decimal("0.6"), 61, 3, Decimal("0.4"), 43], interval
        day = await spot.public("ticker/24hr", **BTC)
        assert numbers(day, "openPrice", "highPrice", "lowPrice", "lastPrice", "lastQty") == (
            100,
            110,
            90,
            110,
            0.3,
        )
        assert pick(day, "priceChangePercent", "weightedAvgPrice") == ("10.000", "101.66666666")
        assert pick(day, "firstId", "lastId", "count") == (1, 3, 3)
        assert (await spot.public("avgPrice", **BTC))["price"] == "101.66666666"
        assert [
            pick(each, "a", "m") for each in await spot.public("aggTrades", **BTC, fromId=2)
        ] == [(2, True), (3, False)]
        assert [each["quoteQty"] for each in await spot.public("trades", **BTC, limit=1)] == [
            "33.00000000"
        ]


async def test_the_day_is_the_sum_of_its_minutes(open_spot):
    spot = await open_spot(WITH_HISTORY.replace("70d", "2d"))
    day, minutes = await spot.public("ticker/24hr", **BTC), []
    for start in (day["openTime"] - 60_000, day["openTime"] + 999 * 60_000):
        minutes += await spot.public("klines", **BTC, interval="1m", startTime=start, limit=1000)
    before, *within = minutes
    assert pick(day, "prevClosePrice", "openPrice") == (before[4], within[0][1])
    assert day["highPrice"] == max((row[2] for row in within), key=float)
    assert Decimal(day["quoteVolume"]) == sum(Decimal(row[7]) for row in within) > 0


async def test_long_klines_follow_the_calendar(open_spot):
    spot = await open_spot(WITH_HISTORY)
    days = await spot.public("klines", **BTC, interval="1d")
    for route in ("ticker/price", "avgPrice"):
        assert (await spot.public(route, **BTC))["price"] == days[-1][4] == "100.00000000"
    for interval, is_start in (
        ("1w", lambda day: day.weekday() == 0),
        ("1M", lambda day: day.day == 1),
    ):
        rows = await spot.public("klines", **BTC, interval=interval)
        assert all(is_start(datetime.fromtimestamp(row[0] / 1000, UTC)) for row in rows)
        assert all(one[6] + 1 == other[0] for one, other in pairwise(rows))
        within = [day for day in days if rows[1][0] <= day[0] <= rows[1][6]]
        assert rows[1][1:5] == [
            within[0][1],
            max((d[2] for d in within), key=float),
            min((d[3] for d in within), key=float),
            within[-1][4],
        ]
        bounds = {"startTime": rows[1][0], "endTime": rows[1][0]}
        assert await spot.public("klines", **BTC, interval=interval, **bounds) == rows[1:2]


async def test_subscribing_and_the_closing_of_klines(spot):
    socket = await spot.frames("/ws/0")
    assert await socket.ask("SUBSCRIBE", ["btcusdt@kline_1s"]) == {"result": None, "id": 0}
    for method, params, code in [
        ("SUBSCRIBE", ["btcusdt@trade", "BTCUSDT@trade"], 2),
        ("subscribe", [], 2),
        ("GET_PROPERTY", ["colour"], 0),
        ("SET_PROPERTY", ["combined", "yes"], 1),
    ]:
        assert (await socket.ask(method, params))["error"]["code"] == code
    assert (await socket.ask("LIST_SUBSCRIPTIONS"))["result"] == ["btcusdt@kline_1s"]
    await socket.ask("SET_PROPERTY", ["combined", True])
    await spot.bob.place(limit("SELL", "0.1", "100"))
    await spot.alice.place(market("BUY", quantity="0.1"))
    closed = []
    while len(closed) < 2:
        kline = (await socket.event())["data"]["k"]
        closed += [kline] * kline["x"]
    assert [pick(each, "n", "f", "c") for each in closed] == [
        (1, 1, "100.00000000"),
        (0, -1, "100.00000000"),
    ]
    assert closed[1]["t"] == closed[0]["T"] + 1
    await socket.ask("SUBSCRIBE", ["btcusdt@trade"])
    await socket.ask("UNSUBSCRIBE", ["btcusdt@trade"])
    assert not spot.exchange.feed.directory.find("BTCUSDT", None).topics["trades"].subscribers


async def test_the_rules_follow_the_market(open_spot):
    spot = await open_spot(SPOT + 'band = "10%"\n')

    async def rules():
        (listed,) = (await spot.public("exchangeInfo"))["symbols"]
        return listed, {each["filterType"]: each for each in listed["filters"]}

    listed, filters = await rules()
    assert numbers(filters["PERCENT_PRICE_BY_SIDE"], "bidMultiplierUp", "askMultiplierDown") == (
        1.1,
        0.9,
    )
    assert (numbers(filters["LOT_SIZE"], "stepSize"), "LIMIT_MAKER" in listed["orderTypes"]) == (
        (0.01,),
        True,
    )
    await spot.bob.place(limit("SELL", "0.1", "100"))
    await spot.alice.place(market("BUY", quantity="0.1"))
    refusal = await spot.alice.refusal("POST order", **limit("BUY", "0.1", "89"))
    assert refusal == (-1013, "Filter failure: PERCENT_PRICE_BY_SIDE")
    await spot.ok(
        "PATCH", "/v1/admin/markets/BTCUSDT", "admin", json={"mode": "fba", "band": "50..150"}
    )
    await spot.ok("POST", "/v1/admin/markets/BTCUSDT/halt", "admin")
    listed, filters = await rules()
    assert (listed["status"], "LIMIT_MAKER" in listed["orderTypes"]) == ("HALT", False)
    assert numbers(filters["PRICE_FILTER"], "minPrice", "maxPrice") == (50, 150)
    assert (await spot.public("depth", **BTC, symbolStatus="TRADING"))["code"] == -1220


async def test_cash_never_takes_the_name_of_a_base(open_spot):
    spot = await open_spot(
        SPOT + '[[market]]\nsymbol = "USDTTRY"\nbase = "USDT"\nmode = "dealer"\n'
    )
    listed = (await spot.public("exchangeInfo"))["symbols"]
    assert [pick(each, "baseAsset", "quoteAsset") for each in listed] == [
        ("BTC", "USD"),
        ("USDT", "USD"),
    ]
    assert "LIMIT_MAKER" not in listed[1]["orderTypes"]
    maker = limit("BUY", "1", "9", symbol="USDTTRY", type="LIMIT_MAKER", timeInForce=None)
    assert (await spot.alice.refusal("POST order/test", **maker))[0] == -1014
