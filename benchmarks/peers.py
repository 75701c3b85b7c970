"""The other order books, and SimPy. This runs in their own environment, so it imports none of ours.

Each book is called in the fastest way that we found, and gives its seconds and its trades: price,
quantity, incoming order and resting order. Jobs and results are pickles on the standard streams.
"""

import gc
import pickle
import sys
from collections.abc import Callable, Iterator
from random import Random
from time import perf_counter
from typing import Any, TypeAlias

import bourse
import cython_orderbook
import liquibook
import pyorderbook
import simpy

Steps: TypeAlias = list[tuple[int, bool, int, int]]
Run: TypeAlias = tuple[float, list[tuple[int, int, int, int]]]


def run_bourse(steps: Steps) -> Run:
    book = bourse.core.OrderBook(0, 1)
    place, cancel, set_time = book.place_order, book.cancel_order, book.set_time
    started = perf_counter()
    for number, buy, price, qty in steps:
        if qty:
            # bourse queues by its clock, and loses an order that shares a price and a time.
            set_time(number)
            place(buy, qty, 0, price)
        else:
            cancel(number)
    return perf_counter() - started, [trade[2:] for trade in book.get_trades()]


def run_liquibook(steps: Steps) -> Run:
    """It tells of trades only by calling back, which is slow, so a second run collects them."""
    fills = []

    class Listener(liquibook.OrderListener):  # type: ignore[misc]
        def on_fill(self, incoming: Any, resting: Any, qty: int, price: int) -> None:
            fills.append((price, qty, incoming.order_id_, resting.order_id_))

        on_accept = on_cancel = on_cancel_reject = lambda *_: None

    def play(book: Any) -> tuple[float, int]:
        orders: list[Any] = []
        new, place, cancel = liquibook.SimpleOrder, book.add, book.cancel
        started = perf_counter()
        for number, buy, price, qty in steps:
            if qty:
                orders.append(order := new(buy, price, qty))
                place(order)
            else:
                cancel(orders[number])
        return perf_counter() - started, orders[0].order_id_

    heard = liquibook.liquibook_book_OrderBook()
    heard.set_order_listener(listener := Listener())
    first = play(heard)[1]
    del heard, listener
    trades = [(price, qty, one - first, other - first) for price, qty, one, other in fills]
    return play(liquibook.liquibook_book_OrderBook())[0], trades


def run_cython_orderbook(steps: Steps) -> Run:
    book, new = cython_orderbook.OrderBook(), cython_orderbook.Order
    place, cancel = book.add_limit_order, book.cancel_order
    sides = cython_orderbook.OrderSide.ASK, cython_orderbook.OrderSide.BID
    ids = []
    started = perf_counter()
    for number, buy, price, qty in steps:
        if qty:
            place(order := new(side=sides[buy], price=price, original_quantity=qty))
            ids.append(order.order_id)
        else:
            cancel(ids[number])
    elapsed = perf_counter() - started
    numbers = {name: number for number, name in enumerate(ids)}
    return elapsed, [
        (trade.price, trade.quantity_filled, numbers[trade.aggressor_id], numbers[trade.filler_id])
        for trade in book.trade_log
    ]


def run_pyorderbook(steps: Steps) -> Run:
    book, sides = pyorderbook.Book(), (pyorderbook.ask, pyorderbook.bid)
    orders, trades = [], []
    started = perf_counter()
    for number, buy, price, qty in steps:
        if qty:
            orders.append(order := sides[buy]("X", price, qty))
            trades += book.match(order).trades
        elif orders[number].quantity:
            book.cancel(orders[number])
    elapsed = perf_counter() - started
    numbers = {order.id: number for number, order in enumerate(orders)}
    return elapsed, [
        (
            int(trade.fill_price),
            trade.fill_quantity,
            numbers[trade.incoming_order_id],
            numbers[trade.standing_order_id],
        )
        for trade in trades
    ]


def run_simpy(sizes: tuple[int, int]) -> float:
    """Events in a second, for processes that only sleep."""
    processes, sleeps = sizes
    world, random = simpy.Environment(), Random(1)

    def sleeper() -> Iterator[object]:
        for _ in range(sleeps):
            yield world.timeout(random.expovariate(1))

    for _ in range(processes):
        world.process(sleeper())
    started = perf_counter()
    world.run()
    return processes * sleeps / (perf_counter() - started)


JOBS: dict[str, Callable[[Any], object]] = {
    "bourse": run_bourse,
    "liquibook": run_liquibook,
    "cython-orderbook": run_cython_orderbook,
    "pyorderbook": run_pyorderbook,
    "SimPy": run_simpy,
}

if __name__ == "__main__":
    gc.set_threshold(*map(int, sys.argv[1:]))
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, argument = pickle.load(sys.stdin.buffer)
        gc.collect()
        pickle.dump(JOBS[name](argument), sys.stdout.buffer)
        sys.stdout.flush()
