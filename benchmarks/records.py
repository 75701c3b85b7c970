"""Made-up LOBSTER files, from a plain book that shares no code with the engine."""

from bisect import insort
from collections.abc import Iterator
from pathlib import Path
from random import Random

_CENT, _RESTING = 100, 150
Row = tuple[int, int, int, int, int]  # Type, order, size, price and direction.
Sides = dict[int, list[tuple[int, int]]]  # Price and size, the best first, by direction.


def events(seed: int, depth: int) -> Iterator[tuple[Row, Sides]]:
    """Every event of a wandering market, with the best levels after it."""
    random, centre = Random(seed), 1_000_000.0
    queues: dict[tuple[int, int], dict[int, int]] = {}  # Sizes by order, by direction and price.
    prices: dict[int, list[int]] = {1: [], -1: []}
    resting: list[tuple[int, int, int]] = []
    for number in range(1, 2**62):
        centre += random.gauss(0, 12) + (1_000_000 - centre) * 1e-5
        side, toss = random.choice((1, -1)), random.random()
        price = round((centre - side * random.expovariate(1 / 500)) / _CENT) * _CENT
        crosses = bool(prices[-side]) and side * (price - prices[-side][0]) >= 0
        if crosses or (toss < len(resting) / (2 * _RESTING)):
            if crosses:
                kind, side, price = 4, -side, prices[-side][0]
                order = next(iter(queues[side, price]))
            else:
                side, price, order = random.choice(resting)
                kind = 3
            left = queues[side, price][order]
            size = left if left == 1 or random.random() < 0.8 else random.randrange(1, left)
            kind = 2 if kind == 3 and size < left else kind
            queues[side, price][order] -= size
            if size == left:
                resting.remove((side, price, order))
                del queues[side, price][order]
                if not queues[side, price]:
                    prices[side].remove(price)
                    del queues[side, price]
        else:
            kind, order, size = 1, number, random.choice((20, 100, 100, 300))
            if (side, price) not in queues:
                insort(prices[side], price, key=lambda each: -side * each)
            queues.setdefault((side, price), {})[order] = size
            resting.append((side, price, order))
        best = {s: [(p, sum(queues[s, p].values())) for p in prices[s][:depth]] for s in (1, -1)}
        yield (kind, order, size, price, side), best


def write_lobster(
    folder: Path,
    rows: int,
    depth: int,
    seed: int = 1,
    day: str = "2020-01-02",
    every_s: float = 0.01,
) -> Path:
    """As LOBSTER does, it begins with a full book and leaves out all that is beyond `depth`."""
    paths = [
        folder / f"DEMO_{day}_34200000_57600000_{kind}_{depth}.csv"
        for kind in ("message", "orderbook")
    ]
    before, written = None, 0
    with paths[0].open("w") as messages, paths[1].open("w") as books:
        for number, (row, best) in enumerate(events(seed, depth)):
            if number > 10 * _RESTING and best != before:
                print(f"{34200 + written * every_s:.6f}", *row, sep=",", file=messages)
                asks, bids = (best[s] + [(-s * 9_999_999_999, 0)] * depth for s in (-1, 1))
                print(
                    *(n for at in range(depth) for n in (*asks[at], *bids[at])), sep=",", file=books
                )
                written += 1
                if written == rows:
                    break
            before = best
    return paths[0]


def repeat_lobster(messages: Path, books: Path, folder: Path, times: int) -> Path:
    """The same day over and over, with new IDs. Each begins a second after the last has ended."""
    rows = [line.split(",", 3) for line in messages.read_text().splitlines()]
    length, ids = float(rows[-1][0]) - float(rows[0][0]) + 1, max(int(row[2]) for row in rows) + 1
    with (folder / messages.name).open("w") as file:
        for day in range(times):
            for time, kind, order, rest in rows:
                file.write(
                    f"{float(time) + day * length:.9f},{kind},{int(order) + day * ids},{rest}\n"
                )
    (folder / books.name).write_bytes(books.read_bytes() * times)
    return folder / messages.name
