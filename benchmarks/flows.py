"""Order flow for the benchmarks: new limit orders and cancels, which every order book takes."""

import os
from heapq import heappop, heappush
from pathlib import Path
from random import Random
from typing import TypeAlias

from lab.replay import messages
from lab.replay.recording import find_recording

# An order's number, counted from 0, then buy, ticks and quantity. A quantity of 0 is a cancel.
Step: TypeAlias = tuple[int, bool, int, int]
Flows: TypeAlias = dict[str, list[Step]]
Trades: TypeAlias = list[tuple[int, int, int, int]]  # Ticks, quantity, incoming, resting.
SAMPLES = Path(os.environ.get("TICKYARD_SAMPLE_DATA", Path(__file__).parents[2] / "shared/data"))


def both(lobster: Path | None) -> Flows:
    """Without a file, the recorded flow is LOBSTER's sample of AAPL, where that is at hand."""
    lobster = lobster or next(SAMPLES.glob("lobster/AAPL*message*.csv"), None)
    if lobster is None:
        print("There is no recorded flow; give a LOBSTER message file with --lobster.")
        return {"seeded": seeded(200_000)}
    return {"seeded": seeded(200_000), lobster.name.partition("_")[0]: recorded(lobster)}


def seeded(length: int, seed: int = 1) -> list[Step]:
    """A wandering price, power-law depth, about 8% crossing orders, and 95% cancelled later."""
    random, middle, number = Random(seed), 50_000.0, 0
    steps: list[Step] = []
    cancels: list[tuple[int, int]] = []
    while len(steps) < length:
        if cancels and cancels[0][0] <= number:
            steps.append((heappop(cancels)[1], False, 0, 0))
            continue
        middle += random.gauss(0, 0.05)
        buy, depth = random.random() < 0.5, min(2_000, int(random.paretovariate(0.7)))
        if random.random() < 0.08:
            depth = -random.randint(1, 3)
        price = round(middle) + (-depth if buy else depth)
        steps.append((number, buy, price, random.choice((10, 50, 100, 100, 200, 500))))
        if random.random() < 0.95:
            heappush(cancels, (number + 1 + int(random.expovariate(1 / 500)), number))
        number += 1
    return steps


def recorded(path: Path) -> list[Step]:
    """A LOBSTER message file's adds and deletes, with each execution as an incoming order."""
    steps: list[Step] = []
    numbers: dict[int, int] = {}
    placed = 0
    for message in find_recording(path).messages():
        known = message.order in numbers
        if message.kind == messages.ADD:
            numbers[message.order] = placed
            steps.append((placed, message.buy, message.price // 100, message.qty))
            placed += 1
        elif message.kind == messages.DELETE and known:
            steps.append((numbers.pop(message.order), False, 0, 0))
        elif message.kind == messages.EXECUTE and known:
            steps.append((placed, not message.buy, message.price // 100, message.qty))
            steps.append((placed, False, 0, 0))
            placed += 1
    return steps
