"""How late injected delays and auction timers fire, by the exchange's own clock, under load.

The exchange runs in this process, where its links can be watched, and the load comes from another.
A third only sleeps, to show how late the machine itself wakes a process at the same time.
"""

import asyncio
import tempfile
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import uvloop

from benchmarks import sockets
from benchmarks.flows import Flows, Step
from benchmarks.parts.load import offer
from benchmarks.processes import fresh_process
from benchmarks.targets import Target, percentile, require
from engine.modes import new_engine
from engine.store.connection import connected
from engine.store.layout import Keys, decode_steps
from engine.store.reader import Reader
from protocol.journal.events import AuctionHeld
from tickyard.scenarios.loading import load_scenario
from tickyard.server.endpoint import Endpoint
from tickyard.server.exchange import Exchange, run_exchange

RATES, SECONDS, DELAY_US = (500, 5_000), 10, 5_000
CASES: dict[str, dict[str, object]] = {
    "a delay of 5 ms": {"account.alice.latency.order": f"{DELAY_US}us"},
    "fba every 10 ms": {"mode": "fba", "interval": "10ms"},
    "the end of an ama call": {"mode": "ama"},
}


def _send(url: str, steps: list[Step], rate: int) -> None:
    uvloop.run(offer(url, steps, rate))


def _only_sleep() -> list[int]:
    """Like the exchange's timers, it is due at set times, so a stall counts against several."""
    time.sleep(2)  # By then the exchange and its load have started.
    late, first_us = [], time.monotonic_ns() // 1000
    for due_us in range(first_us, first_us + (SECONDS - 2) * 10**6, DELAY_US + 1):
        time.sleep(max(0, due_us - time.monotonic_ns() // 1000) / 1e6)
        late.append(time.monotonic_ns() // 1000 - due_us)
    return late


@asynccontextmanager
async def _running(folder: Path, settings: dict[str, object]) -> AsyncIterator[Exchange]:
    (folder / "scenario.toml").write_text(sockets.SCENARIO)
    scenario = load_scenario(folder / "scenario.toml", None, settings)
    async with run_exchange(scenario, folder, Endpoint("127.0.0.1", 0)) as exchange:
        yield exchange


async def _auctions(exchange: Exchange, folder: Path) -> list[int]:
    """An auction is stamped with when it was due, and the journal has when it was run."""
    engine, late = new_engine(), []
    async with connected(exchange.redis_url) as redis:
        reader = Reader(redis, Keys())
        head = await reader.head()
        async for entry in reader.history(folder / "journal" / head.id, head.seq):
            for now_us, commands in decode_steps(entry.commands):
                for command in commands:
                    engine.apply(command, now_us)
                held = [event for event in engine.take_events() if type(event) is AuctionHeld]
                late += [now_us - event.ts_us for event in held]
    return late


async def _lateness(settings: dict[str, object], steps: list[Step], rate: int) -> list[int]:
    with tempfile.TemporaryDirectory() as name, fresh_process() as process:
        async with _running(Path(name), settings) as exchange:
            gauge = exchange.gateway.network.gauges["alice", "order"]
            gauge.taken_us = deque()
            await asyncio.wrap_future(process.submit(_send, exchange.url, steps, rate))
            if "mode" in settings:
                return await _auctions(exchange, Path(name))
            return [taken_us - DELAY_US for taken_us in gauge.taken_us]


def report(flows: Flows) -> list[Target]:
    print("\nLateness, seeded: how many; least, median and p99 in ms; a sleeper's p99")
    targets = []
    for name, settings in CASES.items():
        for rate in RATES:
            with fresh_process() as process:
                sleeper = process.submit(_only_sleep)
                late = uvloop.run(_lateness(settings, flows["seeded"][: SECONDS * rate], rate))
            floor = percentile(sleeper.result(), 99) / 1000
            require(min(late) >= 0, f"{name} came {-min(late)} us early")
            what = f"{name}, at {rate:,} orders a second"
            least, middle, high = (percentile(late, percent) / 1000 for percent in (0, 50, 99))
            print(f"  {what:<50}{len(late):7,} {least:6.2f} {middle:6.2f} {high:6.2f} {floor:6.2f}")
            targets.append(Target(f"p99 lateness of {what}", high, most=1, unit="ms"))
    return targets
