"""From launching `tickyard up`, with its default scenario and no data, to a stored order."""

from statistics import median
from time import perf_counter

import uvloop

from benchmarks.flows import Flows
from benchmarks.targets import Target
from tickyard import PrivateExchange
from tickyard.cli.options import DEFAULT_SCENARIO

ROUNDS = 7


async def _first_order(exchange: PrivateExchange) -> float:
    async with exchange.client() as client:
        market = client.welcome.markets[0]
        await client.buy(market.symbol, 1, market.tick, venue=market.venue)
        return perf_counter()


def report(_: Flows) -> list[Target]:
    waits = []
    for _round in range(ROUNDS):
        started = perf_counter()
        with PrivateExchange(DEFAULT_SCENARIO) as exchange:
            waits.append(uvloop.run(_first_order(exchange)) - started)
    print(f"\nStart to first order: median {median(waits):.2f} s, longest {max(waits):.2f} s")
    return [Target("start to first order", median(waits), most=2, unit="s")]
