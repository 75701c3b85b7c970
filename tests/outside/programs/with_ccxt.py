import asyncio
import json
import time
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
import ccxt
import ccxt.pro
import native
from native import eventually

BTC = "BTC/USDT"
TASKS = []
CONFIG = json.loads(Path("connection.json").read_text())


def connect(kind=ccxt.binance, **changes):
    exchange = kind(CONFIG | {"enableRateLimit": False} | changes)
    native.assert_local(*(exchange.urls[each] for each in ("api", "test", "demo")), least=3 * 34)
    return exchange


@asynccontextmanager
async def streaming():
    async with connect(ccxt.pro.binance) as exchange:
        await exchange.load_markets()
        yield exchange


def pick(found, *names):
    return tuple(found[name] for name in names)


def refused(kind, call, *arguments, **options):
    try:
        call(*arguments, **options)
    except ccxt.BaseError as error:
        assert type(error) is kind, repr(error)
        return str(error)
    raise AssertionError(f"no {kind.__name__}")


def follow(watch, *arguments):
    """Keeps a stream alive. A call can miss a message, so the tests read ccxt's own caches."""

    async def loop():
        while True:
            try:
                await watch(*arguments)
            except ccxt.NetworkError:
                await asyncio.sleep(0.1)

    TASKS.append(asyncio.create_task(loop()))


def streamed(exchange, order):
    cached = [each for each in exchange.orders or () if each["id"] == order["id"]]
    return cached and pick(cached[0], "status", "filled")


def market_data():
    exchange = connect()
    market = exchange.load_markets()[BTC]
    assert list(exchange.markets) == [BTC, "ETH/USDT"]
    assert pick(market, "spot", "margin", "active") == (True, False, True)
    assert pick(market["precision"], "amount", "price") == (0.00001, 0.01)
    assert market["limits"]["cost"]["min"] == 5
    assert abs(exchange.fetch_time() - 1000 * time.time()) < 30_000
    assert (exchange.publicGetPing(), exchange.fetch_status()["status"]) == ({}, "ok")
    assert pick(exchange.fetch_trading_fees()[BTC], "maker", "taker") == (0.001, 0.001)
    assert pick(exchange.fetch_trading_fee(BTC), "maker", "taker") == (0.001, 0.001)

    for side, units, price in [("sell", "0.02", "60010"), ("sell", "0.01", "60020")]:
        native.order("bob", side, units, price)
    native.order("bob", "buy", "0.03", "59990")
    native.order("alice", "buy", "0.005")
    native.order("alice", "sell", "0.001")
    book = exchange.fetch_order_book(BTC)
    assert pick(book, "bids", "asks") == ([[59990, 0.029]], [[60010, 0.015], [60020, 0.01]])
    for method in ("publicGetAggTrades", "publicGetTrades", "publicGetHistoricalTrades"):
        trades = exchange.fetch_trades(BTC, params={"fetchTradesMethod": method})
        told = [pick(each, "id", "side", "price", "amount") for each in trades]
        assert told == [("1", "buy", 60010, 0.005), ("2", "sell", 59990, 0.001)]
    ticker = exchange.fetch_ticker(BTC)
    assert pick(ticker, "last", "bid", "ask", "askVolume") == (59990, 59990, 60010, 0.015)
    assert exchange.fetch_tickers()[BTC]["last"] == 59990
    assert exchange.fetch_last_prices([BTC])[BTC]["price"] == 59990
    assert exchange.fetch_bids_asks([BTC])[BTC]["bid"] == 59990

    hours = exchange.fetch_ohlcv(BTC, "1h", limit=100)
    own = native.call("bob", "GET", f"/v1/candles/BTCUSDT?interval=1h&since_us={hours[0][0]}000")
    prices = [[float(each[name]) for name in ("open", "high", "low", "close")] for each in own]
    assert [row[1:5] for row in hours] == prices[:100]
    assert exchange.fetch_ohlcv(BTC, "1h", hours[10][0], 5) == hours[10:15]
    for timeframe in exchange.timeframes:
        assert exchange.fetch_ohlcv(BTC, timeframe)[-1][4] == 59990, timeframe

    for switch in ("set_sandbox_mode", "enable_demo_trading"):
        other = connect()
        getattr(other, switch)(True)
        native.assert_local(other.urls["api"], least=34)
        assert other.fetch_ticker(BTC)["last"] == 59990


def orders():
    exchange = connect()
    native.order("bob", "sell", "0.004", "60000")
    native.order("bob", "sell", "0.002", "60001")
    made = exchange.create_limit_buy_order(BTC, 0.01, 60001, {"clientOrderId": "mine"})
    assert pick(made, "status", "filled", "remaining", "cost") == ("open", 0.006, 0.004, 360.002)
    assert [pick(each, "price", "amount") for each in made["trades"]] == [
        (60000, 0.004),
        (60001, 0.002),
    ]
    assert made["fee"] == {"currency": "USDT", "cost": 0.360002}
    native.order("bob", "sell", "0.001", "59000")
    assert pick(exchange.fetch_order(made["id"], BTC), "status", "filled") == ("open", 0.007)
    assert [each["clientOrderId"] for each in exchange.fetch_open_orders(BTC)] == ["mine"]
    balance = exchange.fetch_balance()
    for asset, (free, locked) in native.balances().items():
        assert pick(balance[asset], "free", "used") == (free, locked), asset
    assert balance["USDT"]["used"] > 180

    moved = exchange.edit_order(made["id"], BTC, "limit", "buy", 0.002, 59000)
    assert pick(exchange.fetch_order(made["id"], BTC), "status", "filled") == ("canceled", 0.007)
    assert pick(exchange.cancel_order(moved["id"], BTC), "status", "price") == ("canceled", 59000)
    mine = exchange.fetch_my_trades(BTC)
    assert [pick(each, "order", "takerOrMaker") for each in mine] == [
        (made["id"], role) for role in ("taker", "taker", "maker")
    ]
    assert len(exchange.fetch_order_trades(made["id"], BTC)) == 3
    assert exchange.fetch_my_trades(BTC, since=mine[0]["timestamp"], limit=1) == mine[:1]

    native.order("bob", "sell", "0.05", "60000")
    native.order("bob", "buy", "0.05", "59900")
    by_cost = exchange.create_market_buy_order_with_cost(BTC, 100)
    assert pick(by_cost, "status", "filled", "cost") == ("closed", 0.00166, 99.6)
    assert exchange.create_order(BTC, "market", "buy", 0.001, 60000)["filled"] == 0.001
    assert exchange.create_market_sell_order(BTC, 0.001)["average"] == 59900
    for tif, filled in (("FOK", 0), ("IOC", 0.04734)):
        ended = exchange.create_limit_buy_order(BTC, 0.1, 60000, {"timeInForce": tif})
        assert pick(ended, "status", "filled") == ("expired", filled)
    maker = exchange.create_post_only_order(BTC, "limit", "sell", 0.001, 61000)
    stop = exchange.create_order(BTC, "limit", "sell", 0.002, 59000, {"stopLossPrice": 59950})
    assert pick(exchange.fetch_order(stop["id"], BTC), "status", "triggerPrice") == ("open", 59950)
    exchange.create_market_sell_order(BTC, 0.001)
    assert pick(exchange.fetch_order(stop["id"], BTC), "status", "average") == ("closed", 59900)
    again = exchange.create_limit_buy_order(BTC, 0.001, 50000, {"clientOrderId": "mine"})
    assert exchange.fetch_order(None, BTC, {"clientOrderId": "mine"})["id"] == again["id"]
    assert [each["id"] for each in exchange.cancel_all_orders(BTC)] == [maker["id"], again["id"]]
    assert native.call("alice", "GET", "/v1/orders") == []
    every = exchange.fetch_orders(BTC)
    assert len(every) == len(native.call("alice", "GET", "/v1/orders?status=closed")) == 11
    assert len(exchange.fetch_closed_orders(BTC)) == 5
    assert len(exchange.fetch_canceled_orders(BTC)) == 4


def errors():
    exchange = connect()
    buy, sell = exchange.create_limit_buy_order, exchange.create_limit_sell_order
    native.order("bob", "sell", "0.01", "60000")
    exchange.create_market_buy_order(BTC, 0.001)
    refused(ccxt.InsufficientFunds, buy, BTC, 100, 50000)
    refused(ccxt.InsufficientFunds, sell, BTC, 100, 70000)
    refused(ccxt.OrderImmediatelyFillable, buy, BTC, 0.001, 60000, {"postOnly": True})
    refused(ccxt.OrderImmediatelyFillable, sell, BTC, 0.001, 60000, {"stopLossPrice": 61000})
    assert "NOTIONAL" in refused(ccxt.BadRequest, buy, BTC, 0.00001, 50000)
    buy(BTC, 0.001, 50000, {"clientOrderId": "one"})
    refused(ccxt.InvalidOrder, buy, BTC, 0.001, 50000, {"clientOrderId": "one"})
    refused(ccxt.OrderNotFound, exchange.cancel_order, "7", BTC)
    refused(ccxt.OrderNotFound, exchange.fetch_order, "7", BTC)
    refused(ccxt.BadSymbol, exchange.publicGetDepth, {"symbol": "DOGEUSDT"})
    assert "futures" in refused(ccxt.BadRequest, exchange.fetch_balance, {"type": "future"})
    assert "margin" in refused(ccxt.BadRequest, exchange.fetch_balance, {"type": "margin"})
    assert "OCO" in refused(ccxt.BadRequest, exchange.privatePostOrderListOco, {})
    refused(ccxt.AuthenticationError, connect(secret="wrong").privateGetAccount)
    refused(ccxt.AuthenticationError, connect(apiKey="wrong").privateGetAccount)
    refused(ccxt.InvalidNonce, connect(options={"timeDifference": 60_000}).privateGetAccount)

    native.call("admin", "POST", "/v1/admin/markets/BTCUSDT/halt")
    refused(ccxt.MarketClosed, buy, BTC, 0.001, 50000, {"postOnly": True})
    native.call("admin", "POST", "/v1/admin/markets/BTCUSDT/resume")
    native.call("admin", "POST", "/v1/admin/accounts/alice/kill")
    refused(ccxt.AccountSuspended, buy, BTC, 0.001, 50000)
    native.call("admin", "POST", "/v1/admin/accounts/alice/revive")

    # ccxt gives up, and the order is still carried out.
    native.call("admin", "PUT", "/v1/admin/accounts/alice/latency", {"report": "3s"})
    exchange.timeout = 1000
    refused(ccxt.RequestTimeout, buy, BTC, 0.001, 50000, {"clientOrderId": "late"})
    assert [each["id"] for each in native.call("alice", "GET", "/v1/orders")] == ["late"]

    exchange.timeout = 30_000
    hammer = lambda: [exchange.fetch_order_book(BTC, 5000) for _ in range(100)]  # noqa: E731
    refused(ccxt.DDoSProtection, hammer)  # Its class for every 429.
    headers = exchange.last_response_headers
    assert 1 <= int(headers["Retry-After"]) <= 60
    assert int(headers["X-MBX-USED-WEIGHT-1M"]) > 6000


async def streams():
    async with streaming() as exchange:
        for name in ("trades", "orders", "my_trades", "ohlcv", "ticker"):
            follow(getattr(exchange, f"watch_{name}"), BTC)
        follow(exchange.watch_bids_asks, [BTC])
        follow(exchange.watch_balance)
        assert len(await exchange.watch_tickers()) == 2
        # This version of ccxt reads that answer as a futures account's, so only `info` has it.
        assert (await exchange.fetch_balance_ws())["info"]["balances"][0]["free"] == "0.10000000"
        while not (exchange.trades and exchange.bidsasks and exchange.myTrades):
            native.order("bob", "sell", "0.0001", "60000")
            await exchange.create_order_ws(BTC, "market", "buy", 0.0001)
            await asyncio.sleep(0.2)

        made = await exchange.create_order_ws(BTC, "limit", "buy", 0.003, 59000)
        native.order("bob", "sell", "0.001", "59000")
        await eventually(lambda: streamed(exchange, made) == ("open", 0.001))
        assert (await exchange.fetch_order_ws(made["id"], BTC))["remaining"] == 0.002
        assert [each["id"] for each in await exchange.fetch_open_orders_ws(BTC)] == [made["id"]]
        assert (await exchange.fetch_my_trades_ws(BTC))[-1]["order"] == made["id"]
        await eventually(lambda: exchange.bidsasks[BTC]["bidVolume"] == 0.002)
        cash = native.balances()["USDT"]
        await eventually(lambda: pick(exchange.balance["spot"]["USDT"], "free", "used") == cash)
        assert (await exchange.cancel_order_ws(made["id"], BTC))["status"] == "canceled"
        await eventually(lambda: streamed(exchange, made) == ("canceled", 0.001))
        await eventually(lambda: exchange.balance["spot"]["USDT"]["used"] == 0)
        mine = exchange.myTrades[-1]
        assert pick(mine, "price", "amount", "takerOrMaker") == (59000, 0.001, "maker")
        assert mine["fee"] == {"cost": 0.059, "currency": "USDT"}
        await eventually(lambda: pick(exchange.trades[BTC][-1], "price", "side") == (59000, "sell"))
        await eventually(
            lambda: BTC in exchange.ohlcvs and exchange.ohlcvs[BTC]["1m"][-1][4] == 59000
        )
        await eventually(lambda: exchange.tickers[BTC]["last"] == 59000)

        first = await exchange.create_order_ws(BTC, "limit", "buy", 0.001, 58000)
        second = await exchange.edit_order_ws(first["id"], BTC, "limit", "buy", 0.001, 58001)
        assert (await exchange.fetch_order_book(BTC))["bids"] == [[58001, 0.001]]
        assert [each["id"] for each in await exchange.cancel_all_orders_ws(BTC)] == [second["id"]]
        assert (await exchange.fetch_orders_ws(BTC))[-1]["status"] == "canceled"
        assert (await exchange.fetch_ohlcv_ws(BTC))[-1][4] == 59000
        try:
            await exchange.create_order_ws(BTC, "limit", "buy", 100, 50000)
        except ccxt.InsufficientFunds:
            return
        raise AssertionError("it was affordable")


class OurBook:
    """The native feed, wound forward to any one update."""

    async def start(self, session):
        self.socket = await session.ws_connect(native.NATIVE["url"] + "/v1/feed")
        await self.socket.send_json({"type": "subscribe", "channel": "book", "symbol": "BTCUSDT"})
        self.waiting, self.seq, self.sides = [], -1, {"bids": {}, "asks": {}}
        await self.at(0)

        async def read(path, name):
            return (await (await session.get(native.NATIVE["url"] + path)).json())[name]

        # The two count alike, from different starts. Each look narrows down the difference.
        self.offset, most = 0, float("inf")
        while self.offset < most:
            before = await read("/v1/book/BTCUSDT?depth=1", "seq")
            theirs = await read("/api/v3/depth?symbol=BTCUSDT&limit=1", "lastUpdateId")
            after = await read("/v1/book/BTCUSDT?depth=1", "seq")
            self.offset, most = max(self.offset, theirs - after), min(most, theirs - before)
        return self

    async def at(self, seq):
        while self.seq < seq:
            self.waiting = self.waiting or await self.socket.receive_json()
            update = self.waiting.pop(0)
            self.seq = update["seq"]
            for name, side in self.sides.items():
                side.update({float(price): float(qty * native.LOT) for price, qty in update[name]})
        return [
            sorted(([price, qty] for price, qty in side.items() if qty), reverse=name == "bids")
            for name, side in self.sides.items()
        ]


async def compare_books(exchange, is_over):
    """Every level, after every update. Returns how many it compared."""
    async with aiohttp.ClientSession() as session:
        ours, compared = await OurBook().start(session), 0
        while not is_over(compared):
            try:
                book = await exchange.watch_order_book(BTC)
            except ccxt.NetworkError:
                assert not compared
                continue
            theirs = [[level[:2] for level in book[side]] for side in ("bids", "asks")]
            if (seq := book["nonce"] - ours.offset) >= ours.seq:
                assert theirs == await ours.at(seq)
                compared += all(theirs)
    return compared


async def local_book():
    async with streaming() as exchange:
        until = time.monotonic() + 60
        compared = await compare_books(
            exchange, lambda count: time.monotonic() > until and count > 50
        )
    trades = native.call("bob", "GET", "/v1/markets")[0]["trades"]
    print(f"{compared} books were equal, through {trades} trades")
    assert trades > 20


async def restarted():
    async with streaming() as exchange:
        follow(exchange.watch_orders, BTC)
        await compare_books(exchange, lambda count: count > 5)
        before = (await exchange.watch_order_book(BTC))["nonce"]
        resting = await exchange.create_limit_buy_order(BTC, 0.001, 30000)
        done = await exchange.create_market_buy_order(BTC, 0.001)
        known = await exchange.fetch_orders(BTC), await exchange.fetch_my_trades(BTC)
        assert [each["id"] for each in known[0]] == [resting["id"], done["id"]]

        await asyncio.to_thread(native.restart)
        await compare_books(exchange, lambda count: count > 20)
        assert (await exchange.watch_order_book(BTC))["nonce"] > before
        assert (await exchange.fetch_orders(BTC), await exchange.fetch_my_trades(BTC)) == known
        later = resting
        while later is resting or not streamed(exchange, later):  # Until the user stream is back.
            later = await exchange.create_limit_buy_order(BTC, 0.001, 20000)
            await asyncio.sleep(0.3)
        assert int(later["id"]) > int(done["id"])
        await exchange.cancel_order(resting["id"], BTC)
        await eventually(lambda: streamed(exchange, resting) == ("canceled", 0))


native.main(globals())
