"""Memory and restart time after ten million commands, against those after one million.

It takes some minutes, so `make bench` runs it only when it is named.
"""

import asyncio
from decimal import Decimal
from statistics import median
from time import perf_counter

import psutil

from benchmarks.flows import Flows
from benchmarks.targets import Target
from tickyard import Cancel, New, PrivateExchange

SCENARIO = '[[market]]\nsymbol = "X"\n[[account]]\nname = "alice"\nunlimited = true\n'
RESTING, SAMPLES, BETWEEN_SAMPLES = 10_000, 5, 30_000


async def _send(exchange: PrivateExchange, first: int, last: int) -> None:
    """Each order is followed by the cancel of an earlier one, so as many stay resting."""
    prices = [Decimal(9_000 + number) / 100 for number in range(500)]
    async with exchange.client(msgpack=True, on_message=lambda _: None) as client:
        for number in range(first // 2, last // 2):
            client.send(New(f"{number:08d}", "X", "buy", 1, prices[number % 500]))
            if number >= RESTING:
                client.send(Cancel(f"{number - RESTING:08d}"))
            if number % 500 == 0:
                await client.drain(4_000)
        await client.drain()
        if len(client.holdings.orders) != RESTING:
            raise SystemExit(f"{len(client.holdings.orders)} orders rest, not {RESTING}")


def _stage(exchange: PrivateExchange, first: int, last: int) -> tuple[float, float]:
    """Memory is read after the long run. Restarts are spread over the cycle of snapshots."""
    reached = last - (SAMPLES - 1) * BETWEEN_SAMPLES
    asyncio.run(_send(exchange, first, reached))
    megabytes = sum(each.memory_info().rss for each in psutil.Process().children(True)) / 1e6
    restarts = []
    for sample in range(SAMPLES):
        if sample:
            asyncio.run(_send(exchange, reached, reached := reached + BETWEEN_SAMPLES))
        started = perf_counter()
        exchange.restart()
        restarts.append(perf_counter() - started)
    print(f"{last:>11,} commands: {megabytes:.0f} MB, restart {median(restarts):.2f} s", flush=True)
    return megabytes, median(restarts)


def report(_: Flows) -> list[Target]:
    print("\nEndurance")
    with PrivateExchange(SCENARIO) as private:
        early, late = _stage(private, 0, 10**6), _stage(private, 10**6, 10**7)
    return [
        Target(f"{name} after ten million commands against one", after / before, most=1.5)
        for name, before, after in zip(("memory", "restart"), early, late, strict=True)
    ]
