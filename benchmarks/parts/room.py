"""What a hundred players with open pages add to the time in which an order is answered.

Two cores cannot draw a hundred pages, so each is a stand-in that asks what a player's page asks.
The dashboard's tests check that a real page asks just that.
"""

import asyncio
import json
from contextlib import AsyncExitStack
from multiprocessing import get_context
from multiprocessing.connection import Connection
from random import Random
from statistics import median
from time import perf_counter

import httpx
import uvloop
from websockets.asyncio.client import ClientConnection

from benchmarks.flows import Flows
from benchmarks.sockets import open_socket
from benchmarks.targets import Target, median_ratio, percentile, require
from tickyard import PrivateExchange

PLAYERS, ROUNDS, ROUND_S, ORDERS_A_SECOND, TRADES_EVERY_S = 100, 15, 4.0, 200, 5.0
SOCKETS = ("/dashboard/feed", "/dashboard/scoreboard", "/v1/trade")


def hellos(key: str) -> list[dict[str, str] | None]:
    """What a page says on each of its sockets."""
    watch = {"key": key, "symbol": "ACME", "venue": "main", "span": "1m"}
    return [watch, None, {"type": "login", "api_key": key}]


async def _read(socket: ClientConnection, frames: list[int]) -> None:
    while True:
        await socket.recv(decode=False)
        frames[0] += 1


async def _trade(url: str, key: str, random: Random) -> None:
    """As from the ticket: it cancels its orders, or places one near the value of 100."""
    host, port = url.removeprefix("http://").split(":")
    while True:
        await asyncio.sleep(random.expovariate(1 / TRADES_EVERY_S))
        price, side = f"{100 + random.randint(-8, 8) / 20:.2f}", random.choice(["buy", "sell"])
        order = json.dumps({"symbol": "ACME", "side": side, "qty": 5, "price": price})
        method, body = ("DELETE", "") if random.random() < 0.3 else ("POST", order)
        reader, writer = await asyncio.open_connection(host, int(port))
        head = f"{method} /v1/orders HTTP/1.1\r\nHost: {host}\r\nAuthorization: Bearer {key}\r\n"
        writer.write(
            f"{head}Connection: close\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        )
        await reader.read()
        writer.close()


async def _pages(url: str, keys: list[str], trading: bool, parent: Connection) -> None:
    frames, tasks = [0], []
    async with AsyncExitStack() as stack:
        for key in keys:
            for path, hello in zip(SOCKETS, hellos(key), strict=True):
                socket = await stack.enter_async_context(open_socket(url + path))
                if hello is not None:
                    await socket.send(json.dumps(hello))
                tasks.append(asyncio.create_task(_read(socket, frames)))
            if trading:
                tasks.append(asyncio.create_task(_trade(url, key, Random())))
        await asyncio.sleep(1)
        frames[0] = 0
        parent.send(None)
        await asyncio.to_thread(parent.recv)
        parent.send(-1 if any(task.done() for task in tasks) else frames[0])
        for task in tasks:
            task.cancel()


def _run_pages(url: str, keys: list[str], trading: bool, parent: Connection) -> None:
    uvloop.run(_pages(url, keys, trading, parent))


async def _answer_ms(url: str, key: str) -> list[float]:
    """Each is timed from when it was due, so that a stall counts for every order that it holds."""
    async with open_socket(f"{url}/v1/trade") as socket:
        await socket.send(json.dumps({"type": "login", "api_key": key}))
        await socket.recv()
        times, began, behind_s = [], perf_counter(), 0.0
        for number in range(int(ROUND_S * ORDERS_A_SECOND)):
            due = began + number / ORDERS_A_SECOND
            await asyncio.sleep(max(0, due - perf_counter()))
            order = {"type": "new", "id": f"{began}-{number}", "symbol": "ACME", "side": "buy"}
            sent = perf_counter()
            await socket.send(json.dumps(order | {"qty": 1, "price": "1", "tif": "ioc"}))
            while '"accepted"' not in (frame := str(await socket.recv())):
                require('"rejected"' not in frame, frame)
            times.append(1000 * (behind_s + perf_counter() - sent))
            behind_s = max(0, perf_counter() - due - 1 / ORDERS_A_SECOND)
        return times


def _with_pages(url: str, key: str, keys: list[str], trading: bool) -> list[float]:
    context = get_context("spawn")
    here, there = context.Pipe()
    (process := context.Process(target=_run_pages, args=(url, keys, trading, there))).start()
    try:
        require(here.poll(60), "the pages did not open")
        here.recv()
        times = uvloop.run(_answer_ms(url, key))
        here.send(None)
        require(here.recv() > 3.5 * len(keys) * ROUND_S, "the pages did not get their frames")
        process.join(10)
    finally:
        process.kill()
    return times


def report(_: Flows) -> list[Target]:
    with PrivateExchange("classroom") as exchange, httpx.Client(base_url=exchange.url) as http:
        admin = {"Authorization": f"Bearer {exchange.admin_token}"}
        code = http.put("/v1/admin/room", json={"seats": PLAYERS + 1}, headers=admin).json()["code"]
        joined = [{"code": code, "name": f"Player {number}"} for number in range(PLAYERS + 1)]
        key, *keys = (http.post("/v1/join", json=each).json()["api_key"] for each in joined)
        http.post("/v1/admin/rounds/start", json={"duration": "1h"}, headers=admin)
        runs: dict[str, list[list[float]]] = {"no pages": [], "pages": [], "pages that trade": []}
        for _round in range(ROUNDS):
            runs["no pages"].append(uvloop.run(_answer_ms(exchange.url, key)))
            runs["pages"].append(_with_pages(exchange.url, key, keys, False))
            runs["pages that trade"].append(_with_pages(exchange.url, key, keys, True))
    p99 = {name: [percentile(times, 99) for times in own] for name, own in runs.items()}
    print(f"\nAn order's answer in a room of {PLAYERS}, in ms: median, p99, and the range of p99")
    for name, own in runs.items():
        each = f"{min(p99[name]):.2f} to {max(p99[name]):.2f}"
        print(f"  {name:17}{median(map(median, own)):6.2f}{median(p99[name]):6.2f}   {each}")
    return [
        Target(
            f"p99 with {PLAYERS} {name}, against none", median_ratio(own, p99["no pages"]), most=2
        )
        for name, own in list(p99.items())[1:]
    ]
