"""The engine's port for a gateway or a feed in another process.

Requests go into a stream, and everything comes back by following the journal. So nothing can be
told that is not stored, and a change of engine is only a pause.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from itertools import count
from typing import Any

import msgspec

from engine import port
from engine.port import Batch, Listener, Query
from engine.release import Turn, announce, release
from engine.remote.messages import Announce, Ask, Request, Submit, WhatIf
from engine.replica import Replica
from engine.store.connection import FAULTS, answering, patiently, reconnect
from engine.store.layout import Broadcast, Entry, Reply, Told, decode_events
from engine.store.reader import Reader
from protocol.api import risk, trading, watching
from protocol.api.codec import MSGPACK
from protocol.errors import Damaged, Refused
from protocol.journal.commands import Command
from protocol.journal.events import Declined, Event
from protocol.journal.history import FillRow, OrderRow
from protocol.journal.notices import Notice, ValueSet, topic
from protocol.live.futures import settle
from protocol.money import without_exponents

_PRESENT_MS = 3_000
_WHAT_IF_S = 75
_log = logging.getLogger("tickyard")
_decode_told = msgspec.msgpack.Decoder(Told).decode
_ANSWERS: dict[type, Any] = {
    port.AskAccount: tuple[trading.Account, list[trading.OpenOrder]],
    port.AskAccounts: list[trading.Account],
    port.AskScores: dict[str, Decimal],
    port.AskRaces: list[watching.Race],
    port.AskOrder: list[trading.OrderStatus],
    port.AskClosedOrders: list[trading.OrderStatus],
    port.AskFills: list[trading.Fill],
    port.AskOrderRows: list[OrderRow],
    port.AskFillRows: list[FillRow],
    port.AskWallet: port.Wallet,
    port.Instruction: port.Outcome,
    port.OpenSession: port.Opening,
    port.Delivery: None,
    risk.AskCascade: risk.Cascade,
    risk.AskThreshold: risk.Threshold,
    risk.AskCurve: risk.Curve,
}

# The number makes a repeat harmless. The first try may have been stored and its answer lost, or it
# may have hung in the network, and arrive long after the second.
_SEND = """#!lua
if tonumber(redis.call('GET', KEYS[2]) or 0) < tonumber(ARGV[2]) then
  redis.call('XADD', KEYS[1], '*', 'origin', ARGV[1], 'requests', ARGV[3])
  redis.call('SET', KEYS[2], ARGV[2], 'EX', 86400)
end
"""


class RemotePort:
    def __init__(self, reader: Reader, origin: str) -> None:
        self.listeners: list[Listener] = []
        self._reader = reader
        self._origin = origin
        self._seq = 0
        self._tokens = count(1)
        self._waiting: dict[int, Callable[[Reply, list[Event]], None]] = {}
        self._outbox: list[Request] = []
        self._has_mail = asyncio.Event()
        self._problem: str | None = None

    async def start(self) -> None:
        """Brings the listeners to the stored state. No engine need be running."""
        replica, history = Replica(self._reader), list[Event]()
        await replica.load(history)
        self._seq, state = replica.seq, replica.state()
        for listener in self.listeners:
            listener.start(state, history)
        for notice in replica.notices:
            if not isinstance(notice, ValueSet):
                _log.info("the operator's setting overrides the scenario's: %s", topic(notice))
            announce(notice, self.listeners)

    async def follow(self) -> None:
        """Raises `Missing` after falling so far behind that the journal has been trimmed."""
        while True:
            entries = await self._reader.after(self._seq)
            for entry in entries:
                self._release(entry)
                self._seq = entry.seq
            if not entries:
                await self._check_quiet()

    async def send(self) -> None:
        redis, keys = self._reader.redis, self._reader.keys
        script = redis.register_script(_SEND)
        for number in count(1):
            await self._has_mail.wait()
            self._has_mail.clear()
            requests, self._outbox = self._outbox, []
            args: list[Any] = [self._origin, number, MSGPACK.encode(requests)]
            await patiently(partial(script, [keys.requests, keys.sent(self._origin)], args))

    async def stay_present(self) -> None:
        redis, key = self._reader.redis, self._reader.keys.presence(self._origin)
        while True:
            await patiently(lambda: redis.set(key, 1, px=_PRESENT_MS), self._trouble)
            self._problem = None
            await asyncio.sleep(0.3)

    def submit(
        self, commands: Sequence[Command], done: Callable[[list[Event]], None] | None = None
    ) -> None:
        def answered(reply: Reply, events: list[Event]) -> None:
            if done is not None:
                done(events if reply.refusal is None else [Declined(0, *reply.refusal)])

        self._post(Submit(0, commands), answered)

    def ask(self, query: Query, done: Callable[[Any], None]) -> None:
        model = _ANSWERS[type(query)]
        self._post(Ask(0, query), lambda reply, _: done(_outcome(reply, model)))

    def broadcast(self, notice: Notice) -> None:
        self._post(Announce(0, notice), lambda *_: None)

    async def what_if(self, question: risk.Question) -> risk.Answer:
        future: asyncio.Future[Reply] = asyncio.Future()
        request = WhatIf(0, question)
        self._post(request, lambda reply, _: settle(future, reply))
        try:
            reply = await asyncio.wait_for(future, _WHAT_IF_S)
        except TimeoutError:
            raise Refused("unavailable", "the engine did not answer; ask again") from None
        finally:
            self._waiting.pop(request.token, None)
        outcome: risk.Answer | Refused = _outcome(reply, _ANSWERS[type(question)])
        if isinstance(outcome, Refused):
            raise outcome
        return outcome

    async def problem(self) -> str | None:
        redis = self._reader.redis
        if problem := await answering(redis) or self._problem:
            return problem
        try:
            if await redis.exists(self._reader.keys.lease):
                return None
            await redis.set(self._reader.keys.presence("probe"), 1, px=1)
        except FAULTS as error:
            return f"Redis is not storing: {error}"
        return "no engine holds the lease"

    async def _check_quiet(self) -> None:
        reader = self._reader
        if (await reader.reached())[1] < self._seq:
            raise Damaged("Redis has lost orders that it had stored")
        if not await patiently(lambda: reader.redis.exists(reader.keys.lease)):
            await reconnect(reader.redis)  # This may be a primary that has been replaced.

    def _trouble(self, error: Exception) -> None:
        self._problem = f"Redis is not storing: {error}"

    def _post(self, request: Request, answered: Callable[[Reply, list[Event]], None]) -> None:
        request.token = next(self._tokens)
        self._waiting[request.token] = answered
        self._outbox.append(request)
        self._has_mail.set()

    def _release(self, entry: Entry) -> None:
        events = decode_events(entry.events)
        told = _decode_told(entry.told) if entry.told else Told([len(events)], [])
        bounds, turns = [0, *told.ends], []
        for note in told.notes:
            if isinstance(note, Broadcast):
                turns.append(Turn(note.after, partial(announce, note.notice, self.listeners), True))
            elif note.origin == self._origin and note.token in self._waiting:
                own = events[bounds[note.after - note.commands] : bounds[note.after]]
                action = partial(self._waiting.pop(note.token), note, own)
                turns.append(Turn(note.after, action, strict=not note.commands))
        release(Batch(events, told.ends), turns, self.listeners)


def _outcome(reply: Reply, model: Any) -> Any:
    if reply.refusal is not None:
        return Refused(*reply.refusal)
    return without_exponents(msgspec.msgpack.decode(reply.body, type=model))
