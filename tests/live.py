"""A running exchange, and plain sockets to talk to it with."""

import asyncio
import json
import subprocess
import sys
from collections import deque
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import httpx
from redis.asyncio import Redis
from websockets.asyncio.client import connect

from tickyard import Client
from tickyard.scenarios.loading import load_scenario
from tickyard.server.endpoint import Endpoint
from tickyard.server.exchange import run_exchange

PATIENCE_S = 30
TLS = httpx.create_ssl_context(trust_env=False)  # Else each client reads every certificate anew.
TICKYARD = str(Path(sys.executable).with_name("tickyard"))
ACCOUNTS = """
admin_token = "admin-key"
seed = 1

[[account]]
name = "alice"
api_key = "alice-key"

[[account]]
name = "bob"
api_key = "bob-key"
"""
ONE_MARKET = ACCOUNTS + '\n[[market]]\nsymbol = "ACME"\n'


def order(id, side, qty, price=None, **more):
    priced = {} if price is None else {"price": price}
    return {"type": "new", "id": id, "symbol": "ACME", "side": side, "qty": qty, **priced, **more}


def pick(message, *names):
    return tuple(message[name] for name in names)


def tickyard(*arguments, cwd=None, env=None):
    command = [TICKYARD, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=120)


async def eventually(check):
    """Polls `check`, which may be async, until it gives something true."""
    async with asyncio.timeout(PATIENCE_S):
        while True:
            result = check()
            if result := await result if asyncio.iscoroutine(result) else result:
                return result
            await asyncio.sleep(0.01)


class Socket:
    def __init__(self, socket):
        self.socket = socket
        self.unread = deque()

    async def send(self, message):
        await self.socket.send(message if isinstance(message, str | bytes) else json.dumps(message))

    async def next(self):
        async with asyncio.timeout(PATIENCE_S):
            while not self.unread:
                frame = json.loads(await self.socket.recv())
                assert isinstance(frame, list)
                self.unread.extend(frame)
        return self.unread.popleft()

    async def take(self, count):
        return [await self.next() for _ in range(count)]

    async def ask(self, message):
        await self.send(message)
        return await self.next()

    async def until(self, type):
        while (message := await self.next())["type"] != type:
            pass
        return message


class Live:
    def __init__(self, url, stack, exchange=None):
        self.url = url
        self.stack = stack
        self.exchange = exchange
        self.http = httpx.AsyncClient(base_url=url, trust_env=False, timeout=PATIENCE_S, verify=TLS)
        stack.push_async_callback(self.http.aclose)

    async def socket(self, route, **options):
        url = self.url.replace("http", "ws") + route
        opening = connect(url, proxy=None, close_timeout=0.1, **options)
        return Socket(await self.stack.enter_async_context(opening))

    async def trader(self, name="alice", **login):
        socket = await self.socket("/v1/trade")
        socket.welcome = await socket.ask({"type": "login", "api_key": f"{name}-key", **login})
        assert socket.welcome["type"] == "welcome"
        return socket

    async def watcher(self, channel, name=None, symbol="ACME", **more):
        socket = await self.socket("/v1/feed")
        if name:
            await socket.ask({"type": "login", "api_key": f"{name}-key"})
        request = {"type": "subscribe", "channel": channel, "symbol": symbol, **more}
        socket.first = await socket.ask(request)
        return socket

    async def client(self, name="alice", url=None, **options):
        client = Client(url or self.url, name and f"{name}-key", **options)
        return await self.stack.enter_async_context(client)

    async def call(self, method, path, who="alice", **options):
        headers = {"Authorization": f"Bearer {who}-key"} if who else {}
        return await self.http.request(method, path, headers=headers, **options)

    async def ok(self, method, path, who="alice", **options):
        response = await self.call(method, path, who, **options)
        assert response.status_code == 200, response.text
        return response.json()

    async def get(self, path, who="alice"):
        return await self.ok("GET", path, who)

    async def levels(self, path="/v1/book/ACME"):
        return pick(await self.get(path, None), "bids", "asks")

    async def set_latency(self, name, **links):
        await self.ok("PUT", f"/v1/admin/accounts/{name}/latency", "admin", json=links)

    def redis(self):
        redis = Redis.from_url(self.exchange.redis_url)
        self.stack.push_async_callback(redis.aclose)
        return redis


@asynccontextmanager
async def start_exchange(folder, scenario=ONE_MARKET, port=0, fix_port=None, **options):
    path = folder / "scenario.toml"
    path.write_text(scenario)
    running = run_exchange(
        load_scenario(path),
        folder / "data",
        Endpoint("127.0.0.1", port, ["friend.test"], ["http://friend.test"], fix_port=fix_port),
        **options,
    )
    async with running as exchange, AsyncExitStack() as stack:
        yield Live(exchange.url, stack, exchange)
