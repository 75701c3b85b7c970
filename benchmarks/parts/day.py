"""Memory after a day's orders of the default scenario, against that at its start.

It takes some minutes, so `make bench` runs it only when it is named.
"""

import asyncio
import json
from collections import defaultdict
from contextlib import AsyncExitStack
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.flows import Flows
from benchmarks.targets import Target, require
from lab.crowd import wait_for_crowd
from lab.service import TICKYARD, Service, free_ports
from lab.sim.run import run
from protocol.journal import events
from tickyard import CancelAll, Client, New, Operator, Rejected
from tickyard.cli.options import DEFAULT_SCENARIO
from tickyard.scenarios.loading import BUILT_IN, load_scenario

SAMPLE_S, DAY_S = 300, 86_400
Request = events.Accepted | events.AllCancelled


def _requests() -> list[Request]:
    """What the crowd sends in a few simulated minutes."""
    scenario = load_scenario(BUILT_IN[DEFAULT_SCENARIO], changes={"sim.duration": f"{SAMPLE_S}s"})
    return [event for event in run(scenario, 1).events if isinstance(event, Request)]


def _megabytes(exchange: Service) -> float:
    """Of the exchange, its Redis and its bots. Pages that a fork shares count once."""
    family = [parent := psutil.Process(exchange.pid), *parent.children(recursive=True)]
    return float(sum(each.memory_full_info().pss for each in family) / 1e6)


async def _send(url: str, keys: dict[str, str], requests: list[Request]) -> None:
    """The same minutes again and again, by the bots' own accounts and with new IDs."""
    refused: defaultdict[str, int] = defaultdict(int)

    def hear(message: object) -> None:
        if type(message) is Rejected:
            refused[message.code] += 1

    async with AsyncExitStack() as stack:
        clients = {
            name: await stack.enter_async_context(
                Client(url, keys[name], msgpack=True, on_message=hear)
            )
            for name in {request.account for request in requests}
        }
        markets = next(iter(clients.values())).welcome.markets
        for _ in range(DAY_S // SAMPLE_S):
            for number, each in enumerate(requests, 1):
                client = clients[each.account]
                if isinstance(each, events.AllCancelled):
                    client.send(CancelAll(client.new_id()))
                else:
                    market = markets[each.market]
                    price: Decimal | None = each.price * market.tick or None
                    terms = (market.symbol, "buy" if each.buy else "sell", each.qty, price)
                    client.send(New(client.new_id(), *terms, tif=each.tif))  # type: ignore[arg-type]
                if number % 2_000 == 0:
                    await asyncio.gather(*(each.drain(200) for each in clients.values()))
        await asyncio.gather(*(each.drain() for each in clients.values()))
    require(not refused, f"orders were refused: {dict(refused)}")


async def _measure(folder: Path) -> tuple[float, float]:
    requests, (port,) = _requests(), free_ports(1)
    command = [*TICKYARD, "up", "--data-dir", str(folder), "--set", "bot.account.unlimited=true"]
    exchange, url = Service("exchange", command, port, folder / "log"), f"http://127.0.0.1:{port}"
    async with AsyncExitStack() as stack:
        stack.callback(exchange.kill)
        exchange.start()
        await exchange.healthy()
        kept = json.loads((folder / "keys.json").read_text())
        operator = await stack.enter_async_context(Operator(url, kept["admin_token"]))
        await wait_for_crowd(operator)
        before = _megabytes(exchange)
        for name in {bot.name for bot in await operator.bots()}:
            await operator.stop_bots(name)
        while any(bot.connected for bot in await operator.bots()):
            await asyncio.sleep(0.1)
        await _send(url, kept["api_keys"], requests)
        orders = sum(isinstance(each, events.Accepted) for each in requests) * DAY_S // SAMPLE_S
        after = _megabytes(exchange)
    print(f"{before:.0f} MB at the start, and {after:.0f} MB after {orders:,} orders", flush=True)
    return before, after


def report(_: Flows) -> list[Target]:
    print("\nA day of the default scenario")
    with TemporaryDirectory() as folder:
        before, after = asyncio.run(_measure(Path(folder)))
    return [
        Target("memory after a day of the default scenario", after, most=350, unit="MB"),
        Target("the same against its start", after / before, most=2),
    ]
