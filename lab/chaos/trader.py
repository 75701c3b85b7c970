"""A random trader on another protocol than the native one, with a record of what it was told."""

import asyncio
import traceback
from abc import ABC, abstractmethod
from collections import Counter
from contextlib import suppress
from decimal import Decimal
from itertools import count
from random import Random
from typing import ClassVar, NamedTuple

PACE_S = 0.04
_RECONNECT_S = 0.05
_MOST_RESTING = 30


class Order(NamedTuple):
    id: str
    buy: bool
    qty: int
    price: str
    is_ioc: bool


class Cancel(NamedTuple):
    id: str
    order: Order


class Fill(NamedTuple):
    trade_id: int
    serial: int  # The exchange's number for the order.
    buy: bool
    qty: int
    price: Decimal


class Broken(Exception):
    """The exchange has broken the protocol, so that the trader cannot go on."""


class Trader(ABC):
    protocol: ClassVar[str]

    def __init__(self, account: str, symbol: str, key: str, seed: int) -> None:
        self.account = account
        self.symbol = symbol
        self.key = key
        self.is_trading = True
        self.logins = 0
        self.accepted: set[tuple[str, int]] = set()  # Each order's ID, with its serial.
        self.unanswered: set[str] = set()
        self.fills: Counter[Fill] = Counter()
        self.position = 0  # As the exchange tells it, which is not by adding up `fills`.
        self.refusals: list[str] = []
        self.failure = ""
        self._random = Random(f"{seed}/{account}")
        self._ids = (f"o{number}" for number in count(1))
        self._placed: dict[str, Order] = {}
        self._resting: dict[str, Order] = {}
        self._pings = self._pongs = 0
        self._has_news = asyncio.Event()

    async def run(self, host: str, port: int) -> None:
        """Until it is cancelled, or has failed."""
        try:
            while True:
                with suppress(OSError):
                    await self._converse(host, port)
                await asyncio.sleep(_RECONNECT_S)
        except Exception as error:
            self.failure = str(error) if isinstance(error, Broken) else traceback.format_exc()
            self._has_news.set()

    async def ping(self) -> None:
        """Waits until it has been through the engine and back, and has heard all before that."""
        number = self._pings = self._pings + 1
        while self._pongs < number and not self.failure:
            self._has_news.clear()
            await self._has_news.wait()

    @abstractmethod
    async def _converse(self, host: str, port: int) -> None:
        """One connection, which may end with `OSError`."""

    def _pong(self, number: int) -> None:
        self._pongs = max(self._pongs, number)
        self._has_news.set()

    def _decide(self) -> Order | Cancel:
        """Its orders are well within its means, so the exchange has no reason to refuse one."""
        random, id, own = self._random, next(self._ids), list(self._resting.values())
        if own and (random.random() < 0.25 or len(own) > _MOST_RESTING):
            return Cancel(id, random.choice(own))
        buy, price = random.gauss(0, 100) > self.position, f"{random.gauss(100, 0.1):.2f}"
        order = Order(id, buy, random.randint(1, 20), price, random.random() < 0.2)
        self._placed[id] = order
        self.unanswered.add(id)
        return order

    def _hear_of(self, id: str, serial: int, is_open: bool) -> None:
        self.accepted.add((id, serial))
        self.unanswered.discard(id)
        if is_open and id in self._placed:
            self._resting[id] = self._placed[id]
        else:
            self._resting.pop(id, None)

    def _hear_refusal(self, id: str, why: str) -> None:
        self.unanswered.discard(id)
        self.refusals.append(why)
