"""Latency under a steady offered load, timed from when each order was due and not when it left."""

import asyncio
from contextlib import closing
from functools import partial
from typing import NamedTuple

import uvloop

from benchmarks import sockets
from benchmarks.flows import Flows, Step
from benchmarks.targets import Target, percentile
from protocol.live.clock import Clock
from protocol.live.futures import settle
from tickyard import PrivateExchange

RATES, SECONDS = (1_000, 5_000, 10_000, 20_000, 30_000, 40_000, 60_000, 80_000), 5


class Offered(NamedTuple):
    """Microseconds for each request, and the frames that came back."""

    due: list[int]
    answered: list[int]
    frames: list[bytes]


async def offer(url: str, steps: list[Step], rate: int) -> Offered:
    """One request in a frame. Sending does not wait for answers."""
    messages, seen = sockets.requests(steps), Offered([], [], [])

    async def listen() -> None:
        while len(seen.answered) < len(messages):
            seen.frames.append(await socket.recv(decode=False))
            seen.answered.extend([clock.now_us()] * sockets.answers(seen.frames[-1]))

    with closing(Clock()) as clock:
        async with sockets.trading(url) as socket, asyncio.TaskGroup() as tasks:
            tasks.create_task(listen())
            first_us = clock.now_us() + 10_000
            for index, message in enumerate(messages):
                due_us = first_us + index * 1_000_000 // rate
                if due_us > clock.now_us() or index % 50 == 0:
                    waking: asyncio.Future[None] = asyncio.Future()
                    clock.call_at(due_us, partial(settle, waking, None))
                    await waking
                seen.due.append(due_us)
                await socket.send(message, text=True)
    return seen


def report(flows: Flows) -> list[Target]:
    print(
        "\nLatency from when an order was due, seeded: offered, achieved; median, p99, most in ms"
    )
    for rate in RATES:
        with PrivateExchange(sockets.SCENARIO) as exchange:
            seen = uvloop.run(offer(exchange.url, flows["seeded"][: SECONDS * rate], rate))
        waits = [(end - due) / 1000 for due, end in zip(seen.due, seen.answered, strict=True)]
        achieved = 1e6 * len(waits) / (seen.answered[-1] - seen.due[0])
        figures = (f"{percentile(waits, percent):8.1f}" for percent in (50, 99, 100))
        print(f"  {rate:7,} {achieved:7,.0f}", *figures)
        if achieved < 0.95 * rate:
            break
    return []
