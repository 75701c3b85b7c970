"""How late injected delays and auction timers fire, in a running exchange under load."""

import msgspec
import uvloop

from benchmarks import sockets
from benchmarks.flows import Flows, Step
from benchmarks.load import offer
from benchmarks.targets import Target, percentile, require
from engine.modes import new_engine
from engine.store.connection import connected
from engine.store.embedded import running_at
from engine.store.layout import Keys, decode_steps
from engine.store.reader import Reader
from protocol.events import AuctionHeld
from tickyard import PrivateExchange

RATES, SECONDS, DELAY_US = (500, 5_000), 8, 5_000


async def _delays(exchange: PrivateExchange, steps: list[Step], rate: int) -> list[int]:
    """From the client's send to the engine's stamp, less the delay. So the socket counts too."""
    exchange.set_latency(order=f"{DELAY_US}us")
    seen = await offer(exchange, steps, rate)
    reports = [each for frame in seen.frames for each in msgspec.json.decode(frame)]
    stamps = [each["ts_us"] for each in reports if each["type"] != "fill"]
    return [stamp - sent - DELAY_US for sent, stamp in zip(seen.sent, stamps, strict=True)]


async def _auctions(exchange: PrivateExchange, steps: list[Step], rate: int) -> list[int]:
    """An auction is stamped with when it was due, and the journal has when it was run."""
    await offer(exchange, steps, rate)
    engine, late, folder = new_engine(), [], exchange._folder
    async with connected(await running_at(folder / "redis") or "") as redis:
        reader = Reader(redis, Keys())
        head = await reader.head()
        async for entry in reader.history(folder / "journal" / head.id, head.seq):
            for now_us, commands in decode_steps(entry.commands):
                for command in commands:
                    engine.apply(command, now_us)
                held = [event for event in engine.take_events() if type(event) is AuctionHeld]
                late += [now_us - event.ts_us for event in held]
    return late


def report(flows: Flows) -> list[Target]:
    print("\nLateness in ms, seeded: how many; least, median, p99")
    targets = []
    for name, rules, measure in (
        ("a delay of 5 ms", "", _delays),
        ("fba every 10 ms", 'mode = "fba"\ninterval = "10ms"', _auctions),
        ("the end of an ama call", 'mode = "ama"', _auctions),
    ):
        for rate in RATES:
            with PrivateExchange(sockets.SCENARIO + rules) as exchange:
                late = uvloop.run(measure(exchange, flows["seeded"][: SECONDS * rate], rate))
            require(min(late) >= 0, f"{name} came {-min(late)} us early")
            what = f"{name}, at {rate:,} orders a second"
            least, middle, high = (percentile(late, percent) / 1000 for percent in (0, 50, 99))
            print(f"  {what:<50}{len(late):7,} {least:6.2f} {middle:6.2f} {high:6.2f}")
            targets.append(Target(f"p99 lateness of {what}", high, most=1, unit="ms"))
    return targets
