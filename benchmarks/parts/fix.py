"""Orders stored and acknowledged over FIX, beside the same orders over the native WebSocket."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from statistics import median
from time import perf_counter

import uvloop

from benchmarks import sockets
from benchmarks.flows import Flows, Step, Trades
from benchmarks.parts.book import run_book
from benchmarks.parts.wire import BATCHED_IN_FLIGHT, IN_FLIGHT, LENGTH, PER_FRAME
from benchmarks.targets import Target, median_ratio, require
from protocol.fix.codec import Framer, Message, fields_of, frame, time_text
from protocol.live.clock import wall_us
from tickyard import PrivateExchange

ROUNDS = 5
# An account of its own, so that the native orders are not also copied to a FIX session.
SCENARIO = sockets.SCENARIO + sockets.ACCOUNT.replace("alice", "firm")
_runs = count()


def _session(steps: Sequence[Step]) -> list[bytes]:
    """A Logon, the orders and cancels, a mass cancel and a Logout."""
    run, now, sides = next(_runs), time_text(wall_us()), dict[int, int]()
    bodies: list[tuple[str, dict[int, object]]] = [
        ("A", {98: 0, 108: 0, 141: "Y", 554: "firm-key"})
    ]
    for at, (number, buy, price, qty) in enumerate(steps):
        about = {55: "X", 54: sides.setdefault(number, 1 if buy else 2), 60: now}
        terms = {38: qty, 40: 2, 44: f"{price // 100}.{price % 100:02}"}
        if qty:
            bodies.append(("D", {11: f"{run}-{number}", **about, **terms}))
        else:
            bodies.append(("F", {11: f"{run}c{at}", 41: f"{run}-{number}", **about}))
    bodies += [("q", {11: f"end-{run}", 530: 7, 60: now}), ("5", {})]
    return [
        frame(fields_of({35: type, 34: number, 49: "firm", 52: now, 56: "TICKYARD", **body}))
        for number, (type, body) in enumerate(bodies, 1)
    ]


async def _flood(
    port: int, steps: Sequence[Step], per_write: int, in_flight: int
) -> tuple[float, bytes]:
    logon, *requests, end, logout = _session(steps)
    writes = [b"".join(requests[at : at + per_write]) for at in range(0, len(requests), per_write)]
    reader, writer = await asyncio.open_connection("127.0.0.1", port, limit=1 << 22)
    writer.write(logon)
    await reader.readuntil(b"\x0110=")
    heard, rest, sent, answered = [await reader.readexactly(4)], b"", 0, 0
    started = perf_counter()
    while answered < len(requests):
        while sent < len(writes) and (sent + 1) * per_write - answered <= in_flight:
            writer.write(writes[sent])
            sent += 1
        heard.append(await reader.read(1 << 22))
        require(bool(heard[-1]), "the FIX session ended")
        whole, _, rest = (rest + heard[-1]).rpartition(b"\x0110=")
        answered += whole.count(b"\x0135=") - whole.count(b"\x01150=F")
    rate = len(requests) / (perf_counter() - started)
    writer.write(end + logout)
    await reader.read()
    writer.close()
    return rate, b"".join(heard[1:])


def _trades_in(heard: bytes) -> Trades:
    fills = [m for m in Framer().feed(heard) if isinstance(m, Message) and m.get("150") == "F"]
    return sockets.paired([(fill.get("11"), fill.get("31"), fill.count("32")) for fill in fills])


async def _measure(name: str, steps: list[Step], exchange: PrivateExchange) -> list[Target]:
    expected = run_book(steps)[1]
    rates: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    ways = {"one at a time": (1, IN_FLIGHT), "100 at a time": (PER_FRAME, BATCHED_IN_FLIGHT)}
    for _ in range(ROUNDS):
        for way, sizes in ways.items():
            async with sockets.trading(exchange.url) as socket:
                rate, _ = await sockets.flood(socket, sockets.requests(steps), *sizes)
            rates[way, "native"].append(rate)
            rate, heard = await _flood(exchange.fix_port, steps, *sizes)
            require(_trades_in(heard) == expected, f"other trades over FIX, {name}")
            rates[way, "FIX"].append(rate)
    print(f"\nStored and acknowledged, {name}: {len(steps):,} orders and cancels")
    ratios = {way: median_ratio(rates[way, "FIX"], rates[way, "native"]) for way in ways}
    for (way, protocol), each in rates.items():
        ratio = f"{ratios[way]:6.2f} x native" * (protocol == "FIX")
        print(f"  {way}, {protocol:<8}{median(each):9,.0f} /s {ratio}")
    return [Target(f"stored over FIX against native, {name}", ratios["one at a time"], least=0.5)]


def report(flows: Flows) -> list[Target]:
    targets = []
    for name, steps in flows.items():
        with PrivateExchange(SCENARIO) as exchange:
            targets += uvloop.run(_measure(name, steps[:LENGTH], exchange))
    return targets
