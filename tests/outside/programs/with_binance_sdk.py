"""The SDK's models are generated from Binance's specification, so each answer is held to them."""

import asyncio
import logging

import native
from connection import client
from native import eventually
from pydantic import BaseModel

BTC = {"symbol": "BTCUSDT"}
LIMIT = {**BTC, "side": "BUY", "type": "LIMIT", "time_in_force": "GTC"}
COMPLAINTS = []

native.assert_local(
    client._rest_api_config.base_path,
    client._websocket_api_config.stream_url,
    client._websocket_streams_config.stream_url,
    least=3,
)


class Complaints(logging.Handler):
    """The SDK only logs an answer that does not fit its model."""

    def emit(self, record):
        COMPLAINTS.append(record.getMessage())


logging.getLogger().addHandler(Complaints(logging.WARNING))


def fitted(found):
    """Fails on a field that the specification lacks."""
    found = getattr(found, "actual_instance", found)
    if isinstance(found, list):
        return [fitted(each) for each in found]
    if isinstance(found, BaseModel):
        assert not getattr(found, "additional_properties", None), found
        for name in type(found).model_fields:
            fitted(getattr(found, name))
    assert not COMPLAINTS, COMPLAINTS
    return found


def data(response):
    return fitted(response.data())


def by_rest():
    rest = client.rest_api
    assert [each.symbol for each in data(rest.exchange_info()).symbols] == ["BTCUSDT", "ETHUSDT"]
    response = rest.new_order(**LIMIT, quantity=0.003, price=59000, new_client_order_id="first")
    made = data(response)
    counts = {(each.rateLimitType, each.interval): each.count for each in response.rate_limits}
    assert (made.status, counts["ORDERS", "SECOND"], counts["ORDERS", "DAY"]) == ("NEW", 1, 1)
    native.order("bob", "sell", "0.001", "59000")
    assert data(rest.get_order(**BTC, order_id=made.order_id)).status == "PARTIALLY_FILLED"
    assert [each.executed_qty for each in data(rest.get_open_orders())] == ["0.00100000"]
    cash = {each.asset: each for each in data(rest.get_account()).balances}["USDT"]
    assert (float(cash.free), float(cash.locked)) == native.balances()["USDT"]
    terms = {"quantity": 0.002, "price": 58000, "cancel_replace_mode": "STOP_ON_FAILURE"}
    both = data(rest.order_cancel_replace(**LIMIT, **terms, cancel_orig_client_order_id="first"))
    assert (both.cancel_response.status, both.new_order_response.status) == ("CANCELED", "NEW")
    assert data(rest.depth(**BTC)).bids == [["58000.00000000", "0.00200000"]]
    assert data(rest.ticker_book_ticker(**BTC)).bid_price == "58000.00000000"
    assert (
        data(rest.delete_order(**BTC, order_id=both.new_order_response.order_id)).status
        == "CANCELED"
    )
    assert [each.order_id for each in data(rest.my_trades(**BTC))] == [made.order_id]
    assert [each.status for each in data(rest.all_orders(**BTC))] == ["CANCELED"] * 2
    assert data(rest.account_commission(**BTC)).standard_commission.maker == "0.00100000"
    assert (
        data(rest.ticker24hr(**BTC)).last_price
        == data(rest.ticker_price(**BTC)).price
        == "59000.00000000"
    )
    assert data(rest.avg_price(**BTC)).mins == 5
    assert [each.id for each in data(rest.get_trades(**BTC))] == [1]
    assert [each.a for each in data(rest.agg_trades(**BTC))] == [1]
    assert len(data(rest.klines(**BTC, interval="1h", limit=3))) == 3


async def by_stream():
    api = await client.websocket_api.create_connection()
    streams = await client.websocket_streams.create_connection()
    events, public = [], {}
    subscription = await api.user_data_stream_subscribe_signature()
    subscription.stream.on("message", events.append)
    for kind, more in {
        "trade": {},
        "agg_trade": {},
        "ticker": {},
        "mini_ticker": {},
        "book_ticker": {},
        "avg_price": {},
        "diff_book_depth": {},
        "partial_book_depth": {"levels": "5"},
        "kline": {"interval": "1m"},
    }.items():
        stream = await getattr(streams, kind)(symbol="btcusdt", **more)
        stream.on("message", public.setdefault(kind, []).append)
    await eventually(lambda: public["kline"])

    made = data(await api.order_place(**LIMIT, quantity=0.003, price=59000)).result
    await asyncio.to_thread(native.order, "bob", "sell", "0.001", "59000")
    named = {**BTC, "order_id": made.order_id}
    assert data(await api.order_status(**named)).result.executed_qty == "0.00100000"
    assert len(data(await api.open_orders_status()).result) == 1
    assert data(await api.my_trades(**BTC)).result[0].commission == "0.05900000"
    assert data(await api.order_cancel(**named)).result.status == "CANCELED"
    held = {each.asset: each.free for each in data(await api.account_status()).result.balances}
    assert held["BTC"] == "0.10100000"

    def reports():
        found = [each for each in fitted(events) if type(each).__name__ == "ExecutionReport"]
        return [(each.i, each.x, each.X) for each in found]

    await eventually(lambda: len(reports()) == 3)
    steps = [("NEW", "NEW"), ("TRADE", "PARTIALLY_FILLED"), ("CANCELED", "CANCELED")]
    assert reports() == [(made.order_id, *step) for step in steps]
    await eventually(lambda: all(public.values()))
    assert all(isinstance(each, BaseModel) for seen in public.values() for each in fitted(seen))
    assert public["trade"][0].p == "59000.00000000"
    for connection in (api, streams):
        await connection.close_connection(close_session=True)


native.main(globals())
