"""How long a client waits for an answer when the leading engine is killed."""

import asyncio
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks.flows import Flows
from benchmarks.targets import Target
from lab.chaos.rig import open_rig
from tickyard import Client

SCENARIO = '[[market]]\nsymbol = "X"\n[[account]]\nname = "a"\napi_key = "k"\nunlimited = true\n'
ROUNDS = 7


async def _measure(folder: Path) -> list[float]:
    waits = []
    async with (
        open_rig(folder, SCENARIO) as rig,
        Client(rig.url("gateway"), "k", feed_url=rig.url("feed")) as client,
    ):
        for _ in range(ROUNDS):
            await asyncio.gather(*(client.buy("X", 1, 9) for _ in range(2_000)))
            leader = await rig.leader()
            started = perf_counter()
            leader.kill()
            await client.buy("X", 1, 9)
            waits.append(perf_counter() - started)
            leader.start()
            await rig.healthy()
    return waits


def report(_: Flows) -> list[Target]:
    with tempfile.TemporaryDirectory() as folder:
        waits = asyncio.run(_measure(Path(folder)))
    print(f"\nFailover, {ROUNDS} times: median {median(waits):.2f} s, longest {max(waits):.2f} s")
    return [Target("longest failover", max(waits), most=3, unit="s")]
