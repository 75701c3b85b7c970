"""Measures the round trip of an order with the async client.

python examples/round_trip.py URL API_KEY
"""

import asyncio
import statistics
import sys
import time

from tickyard import Client


async def main(url: str, api_key: str) -> None:
    async with Client(url, api_key) as client:
        market = client.welcome.markets[0]
        times_ms = []
        for _ in range(50):
            started = time.perf_counter()
            order = await client.buy(market.symbol, 1, market.tick, venue=market.venue)
            times_ms.append(1000 * (time.perf_counter() - started))
            await client.cancel(order.id)
        print(f"fastest {min(times_ms):.2f} ms, median {statistics.median(times_ms):.2f} ms")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    asyncio.run(main(*sys.argv[1:]))
