"""Freqtrade's own command, in live mode, with the printed configuration and a strategy."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import ccxt.pro
import native
from native import eventually

STRATEGY = """
import time
from pathlib import Path

from freqtrade.strategy import IStrategy


class Once(IStrategy):
    timeframe = "1m"
    startup_candle_count = 200
    stoploss = -0.05
    minimal_roi = {"0": 10}
    order_types = {
        "entry": "limit", "exit": "market", "stoploss": "limit", "stoploss_on_exchange": True
    }

    def populate_indicators(self, dataframe, metadata):
        return dataframe.assign(mean=dataframe["close"].rolling(200).mean())

    def populate_entry_trend(self, dataframe, metadata):
        is_chosen = metadata["pair"] == "BTC/USDT"
        return dataframe.assign(enter_long=(dataframe["mean"].notna() & is_chosen).astype(int))

    def populate_exit_trend(self, dataframe, metadata):
        return dataframe

    def confirm_trade_entry(self, *arguments, **options):
        return not Path("sell").exists()

    def custom_exit(self, *arguments, **options):
        return Path("sell").exists()

    def bot_loop_start(self, *arguments, **options):
        if Path("rest").exists():  # A signal in the middle of a commit breaks its database session.
            Path("resting").touch()
            time.sleep(1000)
"""


def closed_trades():
    with closing(sqlite3.connect("tradesv3.tickyard.sqlite")) as database:
        return database.execute("select close_profit_abs from trades where not is_open").fetchall()


async def round_trip():
    native.PATIENCE_S = 200
    urls = json.loads(Path("connection.json").read_text())["exchange"]["ccxt_config"]
    native.assert_local(ccxt.pro.binance(urls).urls["api"], least=34)
    Path("user_data/strategies").mkdir(parents=True)
    Path("user_data/strategies/once.py").write_text(STRATEGY)
    before = native.call("alice", "GET", "/v1/account")
    command = [sys.executable, "-m", "freqtrade", "trade", "-c", "connection.json", "-s", "Once"]
    with subprocess.Popen(command) as bot:
        try:
            (stop,) = await eventually(
                lambda: [o for o in native.call("alice", "GET", "/v1/orders") if "stop_price" in o]
            )
            bought = native.call("alice", "GET", "/v1/fills")
            assert (stop["side"], stop["qty"]) == ("sell", sum(fill["qty"] for fill in bought))
            assert 0.949 < float(stop["stop_price"]) / float(bought[0]["price"]) < 0.951
            Path("sell").touch()
            ((profit,),) = await eventually(closed_trades)
            Path("rest").touch()
            await eventually(Path("resting").exists)
        finally:
            bot.terminate()
    after = native.call("alice", "GET", "/v1/account")
    gained = Decimal(after["cash"]) - Decimal(before["cash"])
    print(f"Freqtrade's profit is {profit}, and the account's {gained}")
    assert [held["qty"] for held in after["positions"]] == [h["qty"] for h in before["positions"]]
    assert native.call("alice", "GET", "/v1/orders") == []
    assert abs(profit - float(gained)) < 1e-7


native.main(globals())
