"""Our book and our whole core beside bourse's book, on the same flow and with the same trades."""

import gc
from collections.abc import Callable
from decimal import Decimal
from statistics import median
from time import perf_counter
from typing import TypeAlias

import bourse

from benchmarks.flows import Step
from engine.core.bare import BareBook
from engine.modes import new_engine
from protocol import commands, events
from protocol.markets import MarketSettings

Trades: TypeAlias = list[tuple[int, int, int, int]]
ROUNDS = 9


def run_bourse(steps: list[Step]) -> tuple[float, Trades]:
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


def run_book(steps: list[Step]) -> tuple[float, Trades]:
    book = BareBook()
    place, cancel = book.place, book.cancel
    started = perf_counter()
    for number, buy, price, qty in steps:
        if qty:
            place(number, buy, price, qty)
        else:
            cancel(number)
    return perf_counter() - started, book.trades


def run_core(steps: list[Step]) -> tuple[float, Trades]:
    """With buying power, positions and events. The commands are made beforehand."""
    engine = new_engine()
    engine.apply(commands.SetMarket(MarketSettings(symbol="X")), 0)
    for name in ("seller", "buyer"):
        engine.apply(commands.SetAccount(name, Decimal(10**9), Decimal("0.1")), 0)
    owners: dict[int, str] = {}
    todo: list[commands.Command] = []
    for number, buy, price, qty in steps:
        if qty:
            owners[number] = "buyer" if (number & 1) else "seller"
            order = (owners[number], str(number), "X", "", buy, price * 10**7, qty)
            todo.append(commands.Place(*order, self_trade="allow"))
        else:
            todo.append(commands.Cancel(owners[number], str(number)))
    apply, started = engine.apply, perf_counter()
    for command in todo:
        apply(command, 0)
    elapsed = perf_counter() - started
    trades = []
    for event in engine.take_events():
        if isinstance(event, events.Traded):
            ids = int(event.buy_id), int(event.sell_id)
            trades.append((event.price, event.qty, max(ids), min(ids)))
    return elapsed, trades


def compare(name: str, steps: list[Step]) -> bool:
    """Prints the medians of the rounds. Returns whether our book is at least level."""
    runs: dict[str, Callable[[list[Step]], tuple[float, Trades]]]
    runs = {"bourse": run_bourse, "our book": run_book, "our whole core": run_core}
    seconds: dict[str, list[float]] = {who: [] for who in runs}
    expected = run_bourse(steps)[1]
    for _ in range(ROUNDS):
        for who, run in runs.items():
            gc.collect()
            elapsed, trades = run(steps)
            if trades != expected:
                raise SystemExit(f"{who} made other trades than bourse on the {name} flow")
            seconds[who].append(elapsed)
    print(f"\n{name} flow: {len(steps):,} orders and cancels, the same {len(expected):,} trades")
    ratios = {
        who: median(peer / own for peer, own in zip(seconds["bourse"], times, strict=True))
        for who, times in seconds.items()
    }
    for who, times in seconds.items():
        rate = len(steps) / median(times) / 1e6
        print(f"  {who:<16}{rate:6.2f} M/s {ratios[who]:6.2f} x bourse")
    return ratios["our book"] >= 1
