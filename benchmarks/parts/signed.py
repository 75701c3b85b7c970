"""Signed orders through Binance's API, stored and answered, beside a bare FastAPI route."""

import asyncio
import hmac
import re
import subprocess
import sys
from collections import defaultdict
from statistics import median
from time import perf_counter, time
from urllib.parse import urlencode

import msgspec
import uvloop

from benchmarks import sockets
from benchmarks.flows import Flows
from benchmarks.targets import Target, median_ratio, require
from tickyard import PrivateExchange

ROUNDS, ORDERS, IN_FLIGHT = 7, 4_000, 32
SCENARIO = f'{sockets.SCENARIO}base = "X"\n'
_BARE = "bare FastAPI route"
_LENGTH = re.compile(rb"content-length: (\d+)")


def _signed(secret: str, count: int, more: dict[str, str]) -> list[dict[str, str]]:
    """Buys and sells at one price, so that every second order trades."""
    common = {"symbol": "X", "type": "LIMIT", "timeInForce": "GTC", "quantity": "1", "price": "100"}
    common |= {"recvWindow": "60000", "timestamp": str(int(1000 * time())), **more}
    orders = [dict(sorted({**common, "side": side}.items())) for side in ("BUY", "SELL")]
    for order in orders:
        order["signature"] = hmac.digest(secret.encode(), urlencode(order).encode(), "sha256").hex()
    return orders * (count // 2)


async def by_rest(port: int, secret: str, count: int) -> tuple[float, list[bytes]]:
    """The rate, and the answers."""
    head = "POST /api/v3/order HTTP/1.1\r\nHost: 127.0.0.1\r\nX-MBX-APIKEY: alice-key\r\n"
    bodies = map(urlencode, _signed(secret, count, {}))
    waiting = iter([f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode() for body in bodies])
    answers = []

    async def call_in_turn() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for request in waiting:
            writer.write(request)
            (length,) = _LENGTH.findall(await reader.readuntil(b"\r\n\r\n"))
            answers.append(await reader.readexactly(int(length)))
        writer.close()

    started = perf_counter()
    await asyncio.gather(*(call_in_turn() for _ in range(IN_FLIGHT)))
    return count / (perf_counter() - started), answers


async def by_socket(url: str, secret: str, count: int) -> tuple[float, list[bytes]]:
    frames = [
        msgspec.json.encode({"id": id, "method": "order.place", "params": order})
        for id, order in enumerate(_signed(secret, count, {"apiKey": "alice-key"}))
    ]
    answers = []
    async with sockets.open_socket(f"{url}/ws-api/v3") as socket:
        started = perf_counter()
        for at in range(count + IN_FLIGHT):
            if at >= IN_FLIGHT:
                answers.append(await socket.recv(decode=False))
            if at < count:
                await socket.send(frames[at], text=True)
        return count / (perf_counter() - started), answers


def all_traded(answers: list[bytes]) -> bool:
    rested, filled = (sum(word in each for each in answers) for word in (b'"NEW"', b'"FILLED"'))
    return rested == filled == len(answers) / 2


async def _measure(exchange: PrivateExchange, bare_port: int) -> None:
    port, secret = int(exchange.url.rpartition(":")[2]), exchange.api_secret()
    rates: defaultdict[str, list[float]] = defaultdict(list)
    for _ in range(ROUNDS):
        rates[_BARE].append((await by_rest(bare_port, secret, ORDERS))[0])
        for way, (rate, answers) in {
            "REST": await by_rest(port, secret, ORDERS),
            "WebSocket API": await by_socket(exchange.url, secret, ORDERS),
        }.items():
            require(all_traded(answers), f"not every signed order traded, by {way}")
            rates[way].append(rate)
    print(f"\nSigned orders, stored and answered: {ORDERS:,} with {IN_FLIGHT} in flight")
    for way, each in rates.items():
        print(f"  {way:<20}{median(each):9,.0f} /s {median_ratio(each, rates[_BARE]):6.2f} x bare")


def report(flows: Flows) -> list[Target]:
    command = [sys.executable, "-m", "benchmarks.bare_route"]
    with (
        PrivateExchange(SCENARIO) as exchange,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as bare,
    ):
        assert bare.stdout is not None
        uvloop.run(_measure(exchange, int(bare.stdout.readline())))
    return []
