"""A spot exchange, and a plain client of Binance's API. The real clients are in tests/outside."""

import asyncio
import hmac
import json
import time
from itertools import count
from urllib.parse import urlencode

import pytest

from tests.live import PATIENCE_S

ACCOUNT = """
[[account]]
name = "{0}"
api_key = "{0}-key"
api_secret = "{0}-secret"
short = false
cash = "100000"
positions = [{{ symbol = "BTCUSDT", qty = 1000, price = "100" }}]
"""
MARKET = """
[[market]]
symbol = "BTCUSDT"
base = "BTC"
lot = "0.01"
min_notional = "5"
maker_fee = "0.1%"
taker_fee = "0.2%"
"""
HEAD = 'admin_token = "admin-key"\nseed = 1\n' + ACCOUNT.format("alice") + ACCOUNT.format("bob")
SPOT = HEAD + MARKET
BTC = {"symbol": "BTCUSDT"}


def sign(text, secret):
    return hmac.digest(secret.encode(), text.encode(), "sha256").hex()


def now_ms():
    return time.time_ns() // 10**6


def limit(side, quantity, price, **more):
    terms = {"type": "LIMIT", "timeInForce": "GTC", "quantity": quantity, "price": price}
    return {**BTC, "side": side, **terms, **more}


def market(side, **more):
    return {**BTC, "side": side, "type": "MARKET", **more}


def numbers(found, *names):
    return tuple(float(found[name]) for name in names)


class Signer:
    def __init__(self, live, name, key=None, secret=None):
        self.live, self.key, self.secret = live, key or f"{name}-key", secret or f"{name}-secret"

    def stamped(self, params):
        given = {"timestamp": now_ms(), "recvWindow": 60_000, **params}
        return {name: value for name, value in given.items() if value is not None}

    async def call(self, route, **params):
        (method, path), query = route.split(), urlencode(self.stamped(params))
        url = f"{'/api/v3/' * (path[0] != '/')}{path}?{query}&signature={sign(query, self.secret)}"
        return await self.live.http.request(method, url, headers={"X-MBX-APIKEY": self.key})

    async def ok(self, route, **params):
        response = await self.call(route, **params)
        assert response.status_code == 200, response.text
        return response.json()

    async def refusal(self, route, **params):
        response = await self.call(route, **params)
        assert response.status_code >= 400, response.text
        return response.json()["code"], response.json()["msg"]

    def place(self, terms):
        return self.ok("POST order", **terms)

    def signed(self, **params):
        params = self.stamped({"apiKey": self.key, **params})
        text = "&".join(f"{name}={value}" for name, value in sorted(params.items()))
        return {**params, "signature": sign(text, self.secret)}

    async def listen(self):
        socket = await self.live.frames("/ws-api/v3")
        answer = await socket.ask("userDataStream.subscribe.signature", self.signed())
        assert answer["result"] == {"subscriptionId": 0}
        return socket


class Frames:
    """A socket with one message in each frame."""

    def __init__(self, socket):
        self.socket, self.ids, self.events = socket, count(), []

    async def receive(self):
        async with asyncio.timeout(PATIENCE_S):
            return json.loads(await self.socket.recv())

    async def ask(self, method, params=None):
        id = next(self.ids)
        await self.socket.send(json.dumps({"id": id, "method": method, "params": params}))
        while "id" not in (message := await self.receive()):
            self.events.append(message)
        assert message["id"] == id
        return message

    async def event(self, kind=None):
        while True:
            message = self.events.pop(0) if self.events else await self.receive()
            event = message.get("event", message)
            if kind is None or event.get("e") == kind:
                return event

    async def reports(self, how_many, letters="xX"):
        found = [await self.event("executionReport") for _ in range(how_many)]
        return [tuple(each[letter] for letter in letters) for each in found]


def equipped(live):
    async def frames(path):
        return Frames((await live.socket(path)).socket)

    async def public(path, **params):
        return (await live.http.get(f"/api/v3/{path}", params=params)).json()

    live.frames, live.public = frames, public
    live.alice, live.bob = Signer(live, "alice"), Signer(live, "bob")
    return live


@pytest.fixture
def open_spot(start):
    async def open_spot(scenario=SPOT, **options):
        return equipped(await start(scenario, **options))

    return open_spot


@pytest.fixture
async def spot(open_spot):
    return await open_spot()
