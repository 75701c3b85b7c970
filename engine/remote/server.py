"""The leading engine's side of the streams: takes gateways' requests, each exactly once."""

import asyncio
import logging
from functools import partial
from typing import Any

import msgspec

from engine.remote.messages import Announce, Ask, Request, Submit, WhatIf
from engine.sequencer import Sequencer
from engine.store.connection import patiently
from engine.store.journal import Journal
from engine.store.layout import Reply
from protocol.api.codec import MSGPACK
from protocol.errors import Refused
from protocol.journal.commands import ForgetGateway

_decode = msgspec.msgpack.Decoder(list[Request]).decode
_LOOK_EVERY_S = 0.5
_log = logging.getLogger("tickyard")


class Server:
    def __init__(self, sequencer: Sequencer, journal: Journal) -> None:
        self._sequencer = sequencer
        self._redis, self._keys = journal.reader.redis, journal.reader.keys
        self._journal = journal
        self._cursor = journal.cursor
        self._accounts = sequencer.engine.context.accounts
        self._questions: set[asyncio.Task[None]] = set()
        self.fatal: str | None = None  # The request that made the engine fail, if one did.

    async def serve(self) -> None:
        redis, keys = self._redis, self._keys
        fatal = await patiently(lambda: redis.hget(keys.meta, "fatal"))
        try:
            while self._sequencer.failure is None:
                streams: Any = {keys.requests: self._cursor}
                found = await patiently(partial(redis.xread, streams, 50, 500))
                for name, fields in (item for _, page in found or () for item in page):
                    self._cursor = name.decode()
                    self._take(fields[b"origin"].decode(), fields[b"requests"], name == fatal)
                    self._sequencer.consumed(self._cursor)
                    if self._sequencer.failure is not None:
                        self.fatal = self._cursor
                        break
            await asyncio.Future()
        finally:
            for task in self._questions:
                task.cancel()

    async def watch_gateways(self) -> None:
        """A gateway that has died cannot say that its connections have ended, so we say it."""
        suspects: set[str] = set()
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            if await self._journal.check():
                suspects.clear()  # No gateway can show that it is alive just now.
                continue
            absent = {
                origin
                for origin in self._sequencer.engine.gateways()
                if not await patiently(partial(self._redis.exists, self._keys.presence(origin)))
            }
            # Twice, since after an outage of Redis itself every gateway is absent for a moment.
            if gone := sorted(absent & suspects):
                self._sequencer.submit([ForgetGateway(origin) for origin in gone])
            suspects = absent

    def _take(self, origin: str, data: bytes, fatal: bool) -> None:
        for request in _decode(data):
            reply = Reply(0, origin, request.token)
            if fatal or not self._is_for_us(request):
                why = "it made an engine fail" if fatal else "the engine has no such account"
                _log.error("a gateway's request was skipped: %s", why)
                reply.refusal = ("unavailable", f"the request was skipped: {why}")
            elif isinstance(request, Submit):
                self._sequencer.submit(request.commands)
                reply.commands = len(request.commands)
            elif isinstance(request, Ask):
                reply.body = MSGPACK.encode(self._sequencer.answer(request.query))
            elif isinstance(request, Announce):
                self._sequencer.broadcast(request.notice)
            else:
                task = asyncio.create_task(self._work_out(request, reply))
                self._questions.add(task)
                task.add_done_callback(self._questions.discard)
                continue
            self._sequencer.note(reply)

    def _is_for_us(self, request: Request) -> bool:
        """A gateway may have been started with another scenario."""
        if isinstance(request, Submit) and request.commands:
            name = getattr(request.commands[0], "account", None)
            return name is None or name in self._accounts
        if isinstance(request, Ask):
            name = getattr(request.query, "name", None)
            return name is None or name in self._accounts
        return True

    async def _work_out(self, request: WhatIf, reply: Reply) -> None:
        try:
            reply.body = MSGPACK.encode(await self._sequencer.what_if(request.question))
        except Refused as refusal:
            reply.refusal = (refusal.code, refusal.message)
        self._sequencer.note(reply)
