import asyncio
from decimal import Decimal

import native
from binance import AsyncClient, BinanceSocketManager, Client
from binance.base_client import BaseClient
from binance.exceptions import BinanceAPIException

BTC = {"symbol": "BTCUSDT"}


def urls(*owners):
    return [getattr(each, name) for each in owners for name in dir(each) if name.endswith("_URL")]


def connect():
    """The configuration ends by making a client, which calls at once."""
    make = Client.__init__

    def checked(self, *arguments):
        native.assert_local(urls(BaseClient, BinanceSocketManager), least=33)
        make(self, *arguments)

    Client.__init__ = checked
    import connection

    return connection


def by_rest():
    client = connect().client
    assert client.get_symbol_info("BTCUSDT")["baseAsset"] == "BTC"
    assert client.create_test_order(**BTC, side="BUY", type="MARKET", quantity="0.001") == {}
    made = client.order_limit_buy(**BTC, quantity="0.003", price="59000")
    assert (made["status"], made["fills"]) == ("NEW", [])
    native.order("bob", "sell", "0.001", "59000")
    named = {**BTC, "orderId": made["orderId"]}
    assert client.get_order(**named)["status"] == "PARTIALLY_FILLED"
    assert [each["orderId"] for each in client.get_open_orders()] == [made["orderId"]]
    assert client.get_order_book(**BTC)["bids"] == [["59000.00000000", "0.00200000"]]
    cash = client.get_asset_balance("USDT")
    assert (float(cash["free"]), float(cash["locked"])) == native.balances()["USDT"]
    ended = client.cancel_order(**named)
    assert (ended["status"], ended["cummulativeQuoteQty"]) == ("CANCELED", "59.00000000")
    (trade,) = client.get_my_trades(**BTC)
    assert (trade["orderId"], trade["commission"]) == (made["orderId"], "0.05900000")
    assert [each["status"] for each in client.get_all_orders(**BTC)] == ["CANCELED"]
    klines = client.get_historical_klines("BTCUSDT", "1m", "2 days ago UTC")
    assert {b[0] - a[0] for a, b in zip(klines, klines[1:], strict=False)} == {60_000}  # noqa: RUF007
    assert (len(klines) // 10, klines[-1][4]) in [(n, "59000.00000000") for n in (287, 288)]
    for call, code in (
        (lambda: client.cancel_order(**named), -2011),
        (client.futures_account, -1020),
    ):
        try:
            call()
        except BinanceAPIException as error:
            assert error.code == code, error
        else:
            raise AssertionError(f"no {code}")


async def by_stream():
    connection = connect()
    client = await AsyncClient.create(connection.API_KEY, connection.API_SECRET)
    sockets = BinanceSocketManager(client)
    native.assert_local(urls(client, sockets), least=33)
    async with sockets.user_socket() as user, sockets.multiplex_socket(["btcusdt@trade"]) as public:

        async def next_report():
            while (event := await user.recv())["e"] != "executionReport":
                assert event["e"] == "outboundAccountPosition", event
            return tuple(event[letter] for letter in "ixXlz")

        id = (await client.order_limit_sell(**BTC, quantity="0.003", price="61000"))["orderId"]
        assert await next_report() == (id, "NEW", "NEW", "0.00000000", "0.00000000")
        native.order("bob", "buy", "0.001", "61000")
        assert await next_report() == (id, "TRADE", "PARTIALLY_FILLED", "0.00100000", "0.00100000")
        assert (await public.recv())["data"]["p"] == "61000.00000000"
        assert (await client.ws_get_order(**BTC, orderId=id))["executedQty"] == "0.00100000"
        await client.ws_cancel_order(**BTC, orderId=id)
        assert await next_report() == (id, "CANCELED", "CANCELED", "0.00000000", "0.00100000")
        held = {
            each["a"]: (Decimal(each["f"]), Decimal(each["l"])) for each in (await user.recv())["B"]
        }
        assert held["BTC"] == (Decimal("0.099"), 0)
    await asyncio.wait_for(client.close_connection(), native.PATIENCE_S)


native.main(globals())
