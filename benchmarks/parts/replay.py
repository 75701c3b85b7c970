"""A backtest on a recorded day: beside a plain parse, beside hftbacktest, and ten days long."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from statistics import median

import psutil

import tickyard
from benchmarks.flows import SAMPLES, Flows
from benchmarks.peer_process import peers_python
from benchmarks.records import repeat_lobster, write_lobster
from benchmarks.targets import Target, in_turns, median_ratio, require
from lab.replay.follower import Follower
from lab.replay.recording import find_recording
from protocol.journal import events

_HERE = Path(__file__).parents[1]
BOT, ROUNDS = _HERE / "quoter.py", 5


def _day(folder: Path) -> tuple[Path, Path]:
    if archive := next(SAMPLES.glob("lobster/*AMZN*.zip"), None):
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(folder)
    else:
        print("LOBSTER's sample of AMZN is not at hand, so the day is made up.")
        write_lobster(folder, 150_000, depth=5, every_s=0.15)
    return next(folder.glob("*message*.csv")), next(folder.glob("*orderbook*.csv"))


def _parse(messages: Path, books: Path) -> float:
    """The yardstick. It keeps nothing."""
    started = time.perf_counter()
    with messages.open() as lines:
        for line in lines:
            seconds, *rest = line.split(",")
            float(seconds), [int(cell) for cell in rest]
    with books.open() as lines:
        for line in lines:
            [int(cell) for cell in line.split(",")]
    return time.perf_counter() - started


def _simulate(messages: Path) -> float:
    started = time.perf_counter()
    tickyard.simulate(messages, bot=BOT)
    return time.perf_counter() - started


def _start(*words: object, cache: Path | None = None) -> psutil.Popen:
    command = [sys.executable, "-m", "tickyard", *map(str, words), "--bot", str(BOT)]
    env = os.environ | ({"TICKYARD_CACHE_DIR": str(cache)} if cache else {})
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    return psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=env)


def _command(messages: Path, cache: Path | None = None) -> float:
    started = time.perf_counter()
    require(_start("sim", messages, cache=cache).wait() == 0, "tickyard sim failed")
    return time.perf_counter() - started


def _comparison(messages: Path, out: Path) -> float:
    """The megabytes of its largest process."""
    megabytes = 0.0
    with _start("compare", messages, "--runs", 1, "--out", out) as process:
        # The peak that the system reports for a child can be its parent's, so we look ourselves.
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in [process, *process.children(recursive=True)]:
                    megabytes = max(megabytes, each.memory_info().rss / 1e6)
            time.sleep(0.1)
    require(process.returncode == 0, "tickyard compare failed")
    return megabytes


def _orders(messages: Path) -> Iterator[tuple[int, str, int, bool, float, int]]:
    """The repaired day, order by order, as hftbacktest's queue model needs it. Time starts at 0."""
    follower, first_us = Follower(find_recording(messages)), None
    resting: dict[int, tuple[bool, float]] = {}
    for _, happened in follower.run():
        for event in happened:
            first_us = event.ts_us if first_us is None else first_us
            at = event.ts_us - first_us
            if isinstance(event, events.Accepted) and event.tif == "gtc":
                resting[event.number] = (event.buy, event.price / 1e4)
                yield at, "add", event.number, *resting[event.number], event.qty
            elif isinstance(event, events.Amended):
                yield at, "modify", event.number, *resting[event.number], event.left
            elif isinstance(event, events.Cancelled):
                yield at, "cancel", event.number, *resting.pop(event.number), 0
            elif isinstance(event, events.Traded):
                sides = {"sell": (event.buy_number, event.buy_left)}
                number, left = sides.get(event.taker, (event.sell_number, event.sell_left))
                yield at, "fill", number, *resting[number], event.qty
                yield at, "modify" if left else "cancel", number, *resting[number], left


def _beside_hftbacktest(messages: Path) -> Target:
    command, orders = [str(peers_python()), "-I", str(_HERE / "hft.py")], list(_orders(messages))
    seconds, fills = pickle.loads(subprocess.check_output(command, input=pickle.dumps(orders)))
    trades, theirs = tickyard.simulate(messages, bot=BOT).trades, set(map(tuple, fills))
    columns = (trades[name] for name in ("ts_us", "buyer", "seller", "price"))
    ours = {
        (ts_us // 10**6, buyer.startswith("quoter"), round(100 * price)): ts_us
        for ts_us, buyer, seller, price in zip(*columns, strict=True)
        if buyer.startswith("quoter") or seller.startswith("quoter")
    }
    require(bool(ours and theirs), "the bot was never filled")
    # hftbacktest passes over an order at a level that the record has just emptied.
    last = {(at, buy): round(100 * p) for at, kind, _, buy, p, _ in orders if kind == "fill"}
    passed = [
        (second, buy, cents)
        for (second, buy, cents), at in ours.items()
        if (cents - last.get((at, buy), cents)) * (1 if buy else -1) > 0
    ]
    print(
        f"hftbacktest, given the converted orders: first run {seconds[0]:.2f} s, "
        f"further runs {median(seconds[1:]):.3f} s\n"
        f"Fills: {len(theirs):,} its, {len(ours):,} ours, {len(ours.keys() & theirs):,} alike in "
        f"second, side and price. Of our others, {len({*passed} - theirs):,} are where the record "
        "traded at a worse price than the bot's"
    )
    share = 100 * len(ours.keys() & theirs) / len(theirs)
    return Target("hftbacktest's fills that we give too", share, least=99, unit="%")


def report(_: Flows) -> list[Target]:
    print("\nA bot that quotes once a second through a recorded day")
    with tempfile.TemporaryDirectory() as name:
        folder, caches = Path(name), count()
        os.environ["TICKYARD_CACHE_DIR"] = str(folder / "cache")
        messages, books = _day(folder)
        targets = [_beside_hftbacktest(messages)]
        runs = {
            "parse": lambda: _parse(messages, books),
            "first command": lambda: _command(messages, folder / str(next(caches))),
            "further command": lambda: _command(messages),
            "further simulate()": lambda: _simulate(messages),
        }
        times = in_turns(runs, ROUNDS)
        print(", ".join(f"{who} {median(own):.2f} s" for who, own in times.items()))
        for who, most in (("first command", 8), ("further command", 3), ("further simulate()", 3)):
            ratio = median_ratio(times[who], times["parse"])
            targets.append(Target(f"a backtest against a plain parse, {who}", ratio, most=most))
        (folder / "ten").mkdir()
        ten_days = repeat_lobster(messages, books, folder / "ten", 10)
        for who in ("first command", "further command"):
            ratio = _command(ten_days) / median(times[who])
            targets.append(Target(f"ten days against one, {who}", ratio, most=11))
        megabytes = _comparison(ten_days, folder / "out")
    return [
        *targets,
        Target("compare on ten days, largest process", megabytes, most=1000, unit="MB"),
    ]
