"""`tickyard match` on a million rows, beside a plain `csv` read and write of them."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks.flows import Flows, Step, seeded
from benchmarks.parts.book import run_book
from benchmarks.processes import fresh_process
from benchmarks.targets import Target, in_turns, median_ratio, require
from lab.files.orders import COLUMNS

ROWS, ROUNDS = 1_000_000, 3


def _row(at: int, step: Step) -> tuple[object, ...]:
    number, buy, price, qty = step
    time_ms, account = f"{at * 0.125:.3f}", f"trader{number % 10}"
    if not qty:
        return time_ms, "cancel", number, account, "", "", "", ""
    return time_ms, "new", number, account, "buy" if buy else "sell", f"{price / 100:.2f}", qty, ""


def _write(orders: Path) -> int:
    """Returns how many trades the rows make."""
    steps = seeded(ROWS)
    with orders.open("w", newline="") as file:
        csv.writer(file).writerows([COLUMNS, *(_row(*each) for each in enumerate(steps))])
    return len(run_book(steps)[1])


def _copy(orders: Path, out: Path) -> float:
    started = perf_counter()
    with orders.open(newline="") as source, out.open("w", newline="") as copy:
        csv.writer(copy).writerows(csv.reader(source))
    return perf_counter() - started


def _match(orders: Path, out: Path, trades: int, megabytes: list[float]) -> float:
    """The whole command, with its start."""
    command = [sys.executable, "-m", "tickyard", "match", str(orders), "--self-trade", "allow"]
    started = perf_counter()
    with out.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    seconds = perf_counter() - started
    megabytes.append(usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
    require(out.read_text().count("\n") == trades + 1, "`match` made other trades than the book")
    return seconds


def report(_: Flows) -> list[Target]:
    megabytes: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        orders, out = Path(folder, "orders.csv"), Path(folder, "out.csv")
        with fresh_process() as process:  # A child's peak memory starts from its parent's.
            trades = process.submit(_write, orders).result()
        runs = {
            "csv": lambda: _copy(orders, out),
            "match": lambda: _match(orders, out, trades, megabytes),
        }
        seconds = in_turns(runs, ROUNDS)
    print(f"\nA file of {ROWS:,} orders and cancels, which make {trades:,} trades")
    for who, each in seconds.items():
        print(f"  {who:<18}{median(each):6.2f} s")
    ratio = median_ratio(seconds["match"], seconds["csv"])
    return [
        Target("match against a csv read and write", ratio, most=6),
        Target("the memory of match", max(megabytes), most=200, unit="MB"),
    ]
