"""Drives the core in real time: sequence, match, commit, and only then tell.

Commands are matched as they arrive and gather in the open batch. One task takes that batch, commits
it, and releases its events. Meanwhile the next batch fills, so the slower Redis is, the more each
commit carries.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from engine.core import recovery
from engine.core.engine import Engine
from engine.port import Batch, Listener, Query, submit
from engine.statements import answer, statement
from engine.store.journal import Commit, Journal
from engine.whatif.fork import Copy
from engine.whatif.questions import work_out
from protocol.commands import Command, Tick
from protocol.events import Event
from protocol.live.clock import Clock
from protocol.risk import Answer, Question
from protocol.scheduling import Alarm

SNAPSHOT_EVERY = 50_000


class _Part:
    """Commands whose events are told together. A question ends a part, so it keeps its turn."""

    def __init__(self) -> None:
        self.batch = Batch([], [])
        self.replies: list[Callable[[], None]] = []


class Sequencer:
    def __init__(
        self, engine: Engine, journal: Journal, clock: Clock, snapshot_every: int = SNAPSHOT_EVERY
    ) -> None:
        self._engine = engine
        self._journal = journal
        self._clock = clock
        self._snapshot_every = snapshot_every
        self._until_snapshot = snapshot_every
        self._listeners: Sequence[Listener] = ()
        self._steps: list[tuple[int, Sequence[Command]]] = []
        self._parts = [_Part()]
        self._work = asyncio.Event()
        self._alarm = Alarm(clock, lambda: self.submit(()))
        self._failure: Exception | None = None
        self._stopping = False
        self._copies = asyncio.Semaphore(2)

    async def recover(self, listeners: Sequence[Listener]) -> None:
        """Brings the engine, and then the listeners, to the state that was last committed."""
        stored = await self._journal.load()
        if stored.snapshot is not None:
            recovery.restore(self._engine, stored.snapshot)
        recovery.replay(self._engine, stored.since_snapshot)
        self._until_snapshot -= len(stored.since_snapshot)
        self._clock.advance_to(self._engine.context.now_us)
        state, history = recovery.snapshot(self._engine), stored.earlier + stored.since_snapshot
        for listener in listeners:
            listener.start(state, history)
        self._listeners = listeners

    def submit(
        self, commands: Sequence[Command], done: Callable[[list[Event]], None] | None = None
    ) -> None:
        if self._failure is not None or self._stopping:
            return
        engine, now_us = self._engine, self._clock.now_us()
        try:
            if engine.context.earliest_us <= now_us:
                self._match([Tick()], now_us)
            events = self._match(commands, now_us) if commands else []
        except Exception as error:
            # The state may be half changed, so nothing more is stored or told.
            self._failure = error
        else:
            if done is not None:
                self._parts[-1].replies.append(partial(done, events))
                if not commands:
                    self._parts.append(_Part())
            self._alarm.set(engine.next_timer_us())
        self._work.set()

    def ask(self, query: Query, done: Callable[[Any], None]) -> None:
        self.submit(())
        self._parts[-1].replies.append(partial(done, answer(self._engine, query)))
        self._parts.append(_Part())

    async def what_if(self, question: Question) -> Answer:
        async with self._copies:
            self.submit(())
            copy = Copy(partial(work_out, self._engine, question))
            try:
                result = await asyncio.to_thread(copy.result)
            finally:
                copy.abandon()
        # The copy knew of orders that may not have been stored yet.
        await submit(self, ())
        return result

    async def problem(self) -> str | None:
        return await self._journal.check()

    def stop(self) -> None:
        """Makes `run` return once what has been matched is committed."""
        self._stopping = True
        self._work.set()

    async def run(self) -> None:
        while not self._stopping or self._work.is_set():
            await self._work.wait()
            self._work.clear()
            if self._failure is not None:
                raise self._failure
            await self._commit_open_batch()

    def _match(self, commands: Sequence[Command], now_us: int) -> list[Event]:
        apply, events = self._engine.apply, self._engine.context.events
        batch = self._parts[-1].batch
        before = len(batch.events)
        for command in commands:
            apply(command, now_us)
            batch.ends.append(before + len(events))
        batch.events += events
        self._steps.append((now_us, commands))
        return self._engine.take_events()

    async def _commit_open_batch(self) -> None:
        engine, steps, parts = self._engine, self._steps, self._parts
        self._steps, self._parts = [], [_Part()]
        events = [event for part in parts for event in part.batch.events]
        if events:
            commit = Commit(steps, events, [statement(each) for each in engine.take_changed()])
            self._until_snapshot -= len(events)
            if self._until_snapshot <= 0:
                commit.snapshot = recovery.snapshot(engine)
                # A larger state is saved less often, so its cost per command stays level.
                size = sum(len(market.orders) for market in commit.snapshot.markets)
                self._until_snapshot = max(self._snapshot_every, 2 * size)
            await self._journal.commit(commit)
        for part in parts:
            for listener in self._listeners if part.batch.events else ():
                listener.on_batch(part.batch)
            for reply in part.replies:
                reply()
