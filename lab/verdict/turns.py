"""Inflicts one fault at a time on a running program, and waits while it may yet recover."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from random import Random

from clients.operator import Operator
from lab.service import Service
from lab.verdict.conduct import Conduct
from lab.verdict.duplicates import duplicates
from lab.verdict.program import Program
from protocol.errors import TickyardError
from protocol.live.clock import wall_us
from protocol.live.trace import MAX_TRACE_BYTES, TraceReader
from protocol.settings.faults import OF_AN_ORDER

# These come last in a round, since a program that they leave deaf would meet no later feed_gap.
_DEAFENING = ("disconnect", "silence", "restart")
_LOOK_EVERY_S = 0.02
_LEAST_TRIES, _MOST_TRIES = 2, 5


class Ended(Exception):
    """The program has ended by itself."""


def one_round(kinds: Sequence[str], random: Random) -> Iterator[str]:
    yield from sorted(random.sample(sorted(kinds), len(kinds)), key=_DEAFENING.__contains__)


class Stage:
    def __init__(
        self,
        exchange: Service,
        operator: Operator,
        account: str,
        program: Program,
        conduct: Conduct,
        reader: TraceReader,
        patience_s: float,
    ) -> None:
        self._exchange = exchange
        self._operator = operator
        self._account = account
        self._program = program
        self._conduct = conduct
        self._reader = reader
        self._patience_s = patience_s

    def catch_up(self) -> None:
        for seen in self._reader.news():
            self._conduct.add(seen)
        if self._reader.size >= MAX_TRACE_BYTES:
            raise TickyardError("the program did more than one run can record; shorten --duration")

    async def wait(self, most_s: float, until: Callable[[], object] = lambda: False) -> bool:
        """Returns whether the condition came true. Raises `Ended`."""
        give_up = time.monotonic() + most_s
        while True:
            self.catch_up()
            self._exchange.check_alive()
            if self._program.status is not None:
                raise Ended
            if until():
                return True
            if time.monotonic() >= give_up:
                return False
            await asyncio.sleep(_LOOK_EVERY_S)

    async def let_orders_pass(self, how_many: int) -> None:
        """So that even a slow program shows its habits."""
        orders, enough = self._conduct.orders, len(self._conduct.orders) + how_many
        await self.wait(self._patience_s, lambda: len(orders) >= enough)

    async def inflict(self, kind: str, beat_s: float, random: Random) -> None:
        """It takes about `beat_s`, and longer if the program is slow."""
        half_s = beat_s / 2
        half = f"{half_s:.3f}s"
        if kind in OF_AN_ORDER:
            for tries in count(1):
                if not await self._strike_an_order(kind):
                    return
                await self._recover(max(half_s, 1.0))
                if kind != "lost_answer" or self._has_tried_enough(tries):
                    return
                await self.let_orders_pass(2)
        if kind == "rate_limit":
            lasts_s: float = max(2, round(0.75 * beat_s))
            if await self._strike_an_order(kind, orders=1, lasts=f"{lasts_s}s", keyless=True):
                await self.wait(lasts_s)
        elif kind in ("outage", "latency"):
            is_met, lasts_s = self._is_met(kind), half_s + (kind == "latency")
            await self._inject(kind, lasts=half, keyless=True)
            await self.wait(lasts_s)
            if not is_met() and await self._strike_an_order(kind, orders=1, lasts=half):
                await self.wait(lasts_s)
        elif kind == "halt":
            await self._inject(kind, lasts=half)
            await self.wait(half_s)
        elif kind == "price_gap":
            await self._inject(kind, size=random.choice(["+5%", "-5%"]))
        elif kind == "restart":
            await self._restart()
        else:
            await self._strike_streams(kind)
        await self._recover(half_s)

    def _has_tried_enough(self, tries: int) -> bool:
        """A repeat that could be chance is confirmed or not by further tries."""
        certain = [charge.is_certain for charge in duplicates(self._conduct)]
        return tries >= (_MOST_TRIES if certain and not any(certain) else _LEAST_TRIES)

    async def _inject(self, kind: str, **options: object) -> None:
        await self._operator.inject(self._account, kind, **options)

    def _is_met(self, kind: str) -> Callable[[], bool]:
        met, before = self._conduct.met, len(self._conduct.met)
        return lambda: any(fault == kind for _, fault in met[before:])

    async def _strike_an_order(self, kind: str, **options: object) -> bool:
        is_met, orders = self._is_met(kind), self._conduct.orders
        await self._inject(kind, **options)
        self.catch_up()
        before = len(orders)  # If several more pass, it cannot befall their protocol.
        await self.wait(self._patience_s, lambda: is_met() or len(orders) > before + 3)
        if not is_met():
            await self._operator.clear_faults(self._account)
        return is_met()

    async def _strike_streams(self, kind: str) -> None:
        is_met = self._is_met(kind)
        await self._inject(kind, **({"lasts": "365d"} if kind == "silence" else {}))
        if kind == "feed_gap" and self._conduct.lapses.follows_a_book():
            await self.wait(self._patience_s, is_met)
        await self._recover(0)
        await self._operator.clear_faults(self._account)
        await self.wait(0.1)

    async def _restart(self) -> None:
        self._exchange.kill()
        self.catch_up()
        self._conduct.met += [(wall_us(), "restart")] * self._conduct.lapses.streams()
        lapses = self._conduct.lapses.kill(wall_us())
        self._exchange.start()
        await self._exchange.healthy()
        for lapse in lapses:
            lapse.back_us = wall_us()

    async def _recover(self, rest_s: float) -> None:
        """Until the program has mended every lapse, or has had all its time to."""
        lapses, patience_us = self._conduct.lapses, round(self._patience_s * 1e6)

        def is_over() -> bool:
            return all(wall_us() - each.since_us > patience_us for each in lapses.unmended)

        await self.wait(min(rest_s, 0.1))
        await self.wait(2 * self._patience_s, is_over)
        await self.wait(rest_s)
        await self.wait(self._patience_s, is_over)
