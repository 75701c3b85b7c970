"""The faults of a chaos run. The seed fixes their order and their sizes, but not their timing."""

import asyncio
import os
import signal
from collections.abc import Iterator
from contextlib import suppress
from random import Random
from typing import NamedTuple

from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from clients.connection import socket_url
from clients.operator import Operator
from lab.chaos.rig import Rig, paused
from protocol.api.codec import JSON
from protocol.api.marketdata import Subscribe

_LINK_FAULTS: dict[str, dict[str, object]] = {
    "spike": {"delay": "1ms..5ms", "spike": {"chance": 0.2, "delay": "50ms..300ms"}},
    "stall": {"delay": "1ms", "stall": {"every": "400ms", "lasts": "300ms"}},
    "drop": {"delay": "1ms..20ms", "disconnect_every": "250ms"},
}


class Fault(NamedTuple):
    kind: str
    target: str
    seconds: float


def plan(seed: int, targets: list[str], accounts: list[str]) -> Iterator[Fault]:
    """Shuffled rounds. Each has every kind of fault, and kills every process twice."""
    random = Random(seed)
    while True:
        faults = [Fault("kill", target, 0) for target in targets * 2]
        faults += [Fault("pause", target, random.uniform(0.2, 1.6)) for target in targets]
        faults += [Fault(kind, random.choice(accounts), 0.6) for kind in _LINK_FAULTS]
        faults.append(Fault("slow reader", "feed", 0.5))
        random.shuffle(faults)
        yield from faults


async def inflict(fault: Fault, rig: Rig, operator: Operator, symbols: list[str]) -> None:
    if fault.kind in _LINK_FAULTS:
        links = dict.fromkeys(("order", "report", "feed"), _LINK_FAULTS[fault.kind])
        await operator.set_latency(fault.target, **links)
        await asyncio.sleep(fault.seconds)
        await operator.set_latency(fault.target)
    elif fault.kind == "slow reader":
        await _read_nothing(rig.url("feed"), symbols, fault.seconds)
    elif fault.target == "redis":
        pid = await rig.redis_pid()
        if fault.kind == "kill":
            os.kill(pid, signal.SIGKILL)
        else:
            async with paused(pid):
                await asyncio.sleep(fault.seconds)
    else:
        service = await rig.leader() if fault.target == "engine" else rig.services[fault.target]
        if fault.kind == "kill":
            service.kill()
            service.start()
        else:
            async with paused(service.pid):
                await asyncio.sleep(fault.seconds)


async def _read_nothing(url: str, symbols: list[str], seconds: float) -> None:
    """Asks for snapshot after snapshot and reads none, so that a backlog builds up at once."""
    requests = JSON.encode([Subscribe("orders", symbol) for symbol in symbols] * 300).decode()
    with suppress(WebSocketException, OSError):
        opening = connect(socket_url(url, "/v1/feed"), proxy=None, max_queue=1, close_timeout=0)
        async with opening as socket:
            for _ in range(5):
                await socket.send(requests)
                await asyncio.sleep(seconds / 5)
