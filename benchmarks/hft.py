"""The benchmark's bot in hftbacktest. It runs among the peers, and imports none of our code.

It reads the orders as a pickle, and writes back the seconds that each run took and the bot's fills.
"""

import pickle
import sys
from time import perf_counter
from typing import Any

import hftbacktest as h
import numpy as np
from hftbacktest.order import FILLED
from numba import njit

KINDS = {
    "add": h.ADD_ORDER_EVENT,
    "cancel": h.CANCEL_ORDER_EVENT,
    "modify": h.MODIFY_ORDER_EVENT,
    "fill": h.FILL_EVENT,
}
CENT, RUNS = 0.01, 4


@njit  # type: ignore[untyped-decorator]
def quote(test: Any, fills: Any) -> int:
    """Each fill is the second in which its order was placed, whether it bought, and the price."""
    second = count = 0
    goes_on = True
    while goes_on:
        goes_on = test.elapse(10**9) == 0
        orders = test.orders(0).values()
        while orders.has_next():
            order = orders.get()
            if order.status == FILLED:
                fills[count] = (order.order_id // 2, order.order_id % 2, order.exec_price_tick)
                count += 1
            elif order.cancellable:
                test.cancel(0, order.order_id, False)
        test.clear_inactive_orders(0)
        second, depth = second + 1, test.depth(0)
        if depth.best_bid > 0 and depth.best_ask > 0:
            test.submit_buy_order(0, 2 * second + 1, depth.best_bid, 1, h.GTC, h.LIMIT, False)
            test.submit_sell_order(0, 2 * second, depth.best_ask, 1, h.GTC, h.LIMIT, False)
    return count


def run(data: Any) -> tuple[float, list[list[int]]]:
    started, fills = perf_counter(), np.zeros((len(data), 3), np.int64)
    asset = h.BacktestAsset().data([data]).linear_asset(1).tick_size(CENT).lot_size(1)
    asset = asset.constant_order_latency(0, 0).trading_value_fee_model(0, 0)
    test = h.HashMapMarketDepthBacktest([asset.l3_fifo_queue_model().no_partial_fill_exchange()])
    count = quote(test, fills)
    test.close()
    return perf_counter() - started, fills[:count].tolist()


if __name__ == "__main__":
    rows = [
        (
            KINDS[kind] | (h.BUY_EVENT if buy else h.SELL_EVENT) | h.EXCH_EVENT | h.LOCAL_EVENT,
            *(1000 * ts_us, 1000 * ts_us, price, qty, order, 0, 0),
        )
        for ts_us, kind, order, buy, price, qty in pickle.load(sys.stdin.buffer)
    ]
    events = np.array(rows, h.event_dtype)
    results = [run(events) for _ in range(RUNS)]
    pickle.dump(([seconds for seconds, _ in results], results[-1][1]), sys.stdout.buffer)
