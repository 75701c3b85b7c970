"""One market's book updates, sent to more and more subscribers."""

import asyncio
from contextlib import AsyncExitStack
from statistics import median
from time import perf_counter

import httpx
import uvloop
from websockets.asyncio.client import ClientConnection

from benchmarks import sockets
from benchmarks.flows import Flows, Step
from benchmarks.targets import Target, require
from tickyard import PrivateExchange

LENGTHS, ROUNDS = {1: 50_000, 100: 10_000, 1_000: 2_000}, 3  # Commands, by subscribers.


async def _updates(socket: ClientConnection, last: asyncio.Future[int]) -> None:
    """Reads up to the end of a round, which the answer to a last subscription marks."""
    count, frame = 0, b""
    while b'"type":"status"' not in frame:
        frame = await socket.recv(decode=False)
        count += frame.count(b'"type":"update"')
    require(count == await last, f"a subscriber had {count} of {await last} updates")


async def _round(exchange: PrivateExchange, steps: list[Step], subscribers: int) -> list[float]:
    """Updates a second, and the exchange's processor time for each in microseconds."""
    process = sockets.process_of(exchange)
    async with AsyncExitStack() as stack:
        http = await stack.enter_async_context(httpx.AsyncClient(trust_env=False))
        trader = await stack.enter_async_context(sockets.trading(exchange.url))
        feeds = []
        for _ in range(subscribers):
            feeds.append(
                await stack.enter_async_context(sockets.open_socket(f"{exchange.url}/v1/feed"))
            )
            await feeds[-1].send('{"type":"subscribe","channel":"book","symbol":"X"}')
            await feeds[-1].recv()

        async def seq() -> int:
            return int((await http.get(f"{exchange.url}/v1/book/X?depth=1")).json()["seq"])

        first, messages, made = await seq(), sockets.requests(steps), asyncio.Future[int]()
        readers = asyncio.gather(*(_updates(feed, made) for feed in feeds))
        started, used = perf_counter(), sum(process.cpu_times()[:2])
        await sockets.flood(trader, messages, 100, 500)
        made.set_result(await seq() - first)
        for feed in feeds:
            await feed.send('{"type":"subscribe","channel":"status","symbol":"X"}')
        await readers
        seconds, used = perf_counter() - started, sum(process.cpu_times()[:2]) - used
    return [made.result() / seconds, 1e6 * used / made.result()]


def report(flows: Flows) -> list[Target]:
    print("\nFan-out, seeded: subscribers, updates/s, deliveries/s; the exchange's us for each")
    for subscribers, length in LENGTHS.items():
        with PrivateExchange(sockets.SCENARIO) as exchange:
            steps = flows["seeded"][:length]
            rounds = [uvloop.run(_round(exchange, steps, subscribers)) for _ in range(ROUNDS)]
        rate, cost = map(median, zip(*rounds, strict=True))
        print(f"  {subscribers:5,} {rate:8,.0f} {rate * subscribers:10,.0f}", end="")
        print(f" {cost:8.1f} {cost / subscribers:6.2f}")
    return []
