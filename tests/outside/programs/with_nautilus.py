import asyncio

import native
from connection import data_clients, exec_clients
from native import eventually
from nautilus_trader.adapters.binance import (
    BinanceLiveDataClientFactory,
    BinanceLiveExecClientFactory,
)
from nautilus_trader.config import LoggingConfig, TradingNodeConfig
from nautilus_trader.live.node import TradingNode
from nautilus_trader.model.currencies import USDT
from nautilus_trader.model.enums import OrderSide
from nautilus_trader.model.identifiers import InstrumentId
from nautilus_trader.trading.strategy import Strategy

BTC = InstrumentId.from_str("BTCUSDT.BINANCE")


class FillAndCancel(Strategy):
    def __init__(self):
        super().__init__()
        self.taker = self.maker = None

    def on_start(self):
        self.subscribe_quote_ticks(BTC)
        self.subscribe_trade_ticks(BTC)
        self.subscribe_order_book_deltas(BTC)

    def on_quote_tick(self, quote):
        if self.taker is None and quote.bid_size > 0 and quote.ask_size > 0:
            coin = self.cache.instrument(BTC)
            qty, low = coin.make_qty(0.00123), coin.make_price(0.9 * float(quote.bid_price))
            self.taker = self.order_factory.market(BTC, OrderSide.BUY, qty)
            self.maker = self.order_factory.limit(BTC, OrderSide.BUY, qty, low, post_only=True)
            self.submit_order(self.taker)
            self.submit_order(self.maker)

    def on_order_accepted(self, event):
        if event.client_order_id == self.maker.client_order_id:
            self.cancel_order(self.maker)


async def fill_and_cancel():
    native.PATIENCE_S = 90
    configs = [data_clients["BINANCE"], exec_clients["BINANCE"]]
    native.assert_local([(each.base_url_http, each.base_url_ws) for each in configs], least=4)
    logging = LoggingConfig(log_level="WARNING")
    config = TradingNodeConfig(
        data_clients=data_clients, exec_clients=exec_clients, logging=logging, timeout_post_stop=1
    )
    node, strategy = TradingNode(config, asyncio.get_running_loop()), FillAndCancel()
    node.trader.add_strategy(strategy)
    node.add_data_client_factory("BINANCE", BinanceLiveDataClientFactory)
    node.add_exec_client_factory("BINANCE", BinanceLiveExecClientFactory)
    node.build()
    running = asyncio.create_task(node.run_async())
    await eventually(
        lambda: strategy.taker and strategy.taker.is_closed and strategy.maker.is_closed
    )
    assert (strategy.taker.status_string(), strategy.maker.status_string()) == (
        "FILLED",
        "CANCELED",
    )

    own = native.call("alice", "GET", f"/v1/orders/{strategy.taker.client_order_id}?status=any")
    assert abs(strategy.taker.avg_px - float(own["average_price"])) < 1e-6
    assert abs(float(strategy.taker.commissions()[0]) - float(own["fee"])) < 1e-7
    assert native.call("alice", "GET", "/v1/orders") == []
    account, cash = node.portfolio.account(BTC.venue), native.balances()["USDT"][0]
    await eventually(lambda: abs(float(account.balance_total(USDT)) - cash) < 1e-7)
    await eventually(lambda: node.cache.trade_tick(BTC) and node.cache.order_book(BTC).spread())
    await node.stop_async()
    await running


native.main(globals())
