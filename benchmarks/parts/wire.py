"""Orders stored and acknowledged over WebSocket, beside a bare echo and a bare append to Redis."""

import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter

import uvloop
from redis import Redis
from websockets.asyncio.client import ClientConnection

from benchmarks import sockets
from benchmarks.flows import Flows, Step
from benchmarks.parts.book import run_book
from benchmarks.targets import Target, median_ratio, percentile, require
from engine.store.embedded import embedded_redis
from tickyard import PrivateExchange

ROUNDS, LENGTH, TRIPS = 7, 100_000, 2_000
IN_FLIGHT, PER_FRAME, BATCHED_IN_FLIGHT = 512, 100, 5_000


async def _throughput(
    name: str, steps: list[Step], exchange: PrivateExchange, echo_url: str
) -> list[Target]:
    expected = run_book(steps)[1]
    rates: defaultdict[str, list[float]] = defaultdict(list)
    ways = {"one per frame": (1, IN_FLIGHT), "100 per frame": (PER_FRAME, BATCHED_IN_FLIGHT)}
    for _ in range(ROUNDS):
        async with sockets.open_socket(echo_url) as socket:
            rate, _ = await sockets.flood(socket, sockets.requests(steps), 1, IN_FLIGHT)
            rates["echo"].append(rate)
        for way, sizes in ways.items():
            async with sockets.trading(exchange.url) as socket:
                rate, heard = await sockets.flood(socket, sockets.requests(steps), *sizes)
            require(sockets.trades_in(heard) == expected, f"other trades over the wire, {name}")
            rates[way].append(rate)
    print(f"\nStored and acknowledged, {name}: {len(steps):,} orders and cancels")
    ratios = {way: median_ratio(each, rates["echo"]) for way, each in rates.items()}
    for way, each in rates.items():
        print(f"  {way:<18}{median(each):9,.0f} /s {ratios[way]:6.2f} x echo")
    return [
        Target(f"stored, {way}, against the echo, {name}", ratios[way], least=least)
        for way, least in zip(ways, (1.1, 4), strict=True)
    ]


async def _trips(
    socket: ClientConnection, messages: list[bytes], then: Callable[[bytes], object]
) -> list[float]:
    times_ms = []
    for message in messages:
        started = perf_counter()
        await socket.send(message, text=True)
        while not sockets.answers(await socket.recv(decode=False)):
            pass
        then(message)
        times_ms.append(1000 * (perf_counter() - started))
    return times_ms


async def _round_trip(
    name: str, steps: list[Step], exchange: PrivateExchange, echo_url: str, redis: Redis
) -> list[Target]:
    def append(message: bytes) -> object:
        return redis.xadd("floor", {"message": message})

    seen: defaultdict[str, list[list[float]]] = defaultdict(list)
    for _ in range(ROUNDS):
        async with sockets.open_socket(echo_url) as socket:
            seen["echo"].append(await _trips(socket, sockets.requests(steps), id))
            seen["echo and append"].append(await _trips(socket, sockets.requests(steps), append))
        async with sockets.trading(exchange.url) as socket:
            seen["ours"].append(await _trips(socket, sockets.requests(steps), id))
    at = {(who, p): [percentile(each, p) for each in seen[who]] for who in seen for p in (50, 99)}
    print(f"\nRound trip with one in flight, {name}: median and p99")
    for who in seen:
        print(f"  {who:<18}{median(at[who, 50]):6.2f} ms {median(at[who, 99]):6.2f} ms")
    return [
        Target(
            f"round trip {word} against echo and append, {name}",
            median_ratio(at["ours", percent], at["echo and append", percent]),
            most=most,
        )
        for word, percent, most in (("median", 50, 1.5), ("p99", 99, 3))
    ]


async def _measure(flows: Flows, echo_url: str, folder: Path) -> list[Target]:
    targets = []
    async with embedded_redis(folder) as url:
        with Redis.from_url(url) as redis:
            for name, steps in flows.items():
                with PrivateExchange(sockets.SCENARIO) as exchange:
                    targets += await _round_trip(name, steps[:TRIPS], exchange, echo_url, redis)
                    targets += await _throughput(name, steps[:LENGTH], exchange, echo_url)
    return targets


def report(flows: Flows) -> list[Target]:
    command = [sys.executable, "-m", "benchmarks.echo"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as echo,
    ):
        assert echo.stdout is not None
        url = f"http://127.0.0.1:{int(echo.stdout.readline())}"
        return uvloop.run(_measure(flows, url, Path(folder)))
