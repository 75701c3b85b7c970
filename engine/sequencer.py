"""Drives the core in real time: sequence, match, commit, and only then tell.

Commands are matched as they arrive and gather in the open batch. One task takes that batch, commits
it, and releases its events. Meanwhile the next batch fills, so the slower Redis is, the more each
commit carries.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter
from typing import Any

from engine.answers import Answers
from engine.chronicle import whole_state
from engine.port import Batch, Listener, Query, submit
from engine.races import Races
from engine.release import Turn, announce, release
from engine.replica import Replica
from engine.statements import statement
from engine.store.journal import Commit, Journal
from engine.store.layout import Broadcast, Reply, Steps, Told
from engine.supervision import blame
from engine.whatif.questions import work_out
from protocol.api.marketdata import Published
from protocol.api.risk import Answer, Question
from protocol.journal.commands import Command, Tick
from protocol.journal.events import Event
from protocol.journal.mailbox import Mail, Mailboxes
from protocol.journal.notices import Notice, ValueSet
from protocol.journal.state import State
from protocol.live.clock import Clock
from protocol.live.fork import in_a_copy
from protocol.live.metrics import Metrics
from protocol.network.scheduling import Alarm

SNAPSHOT_EVERY = 50_000
_BYTES_AN_EVENT = 100
_TICK = Tick(catch_up=10)


def _weight(state: State) -> int:
    """A larger state is saved less often, so that its cost for each event stays level."""
    orders = sum(len(market.orders) + len(market.stops) for market in state.markets)
    used = [account.used_ids for account in state.accounts if account.used_ids is not None]
    ids = sum(len(table) for each in used for table in (*each.newer, *each.older))
    past = state.history.size() // _BYTES_AN_EVENT if state.history else 0
    large = [ids // 2 * (ids > SNAPSHOT_EVERY), past * (past > SNAPSHOT_EVERY)]
    return max(2 * orders, *large)


def _bytes_in(note: Reply | Broadcast) -> int:
    if isinstance(note, Reply):
        return len(note.body)
    return 100 + len(note.notice.text) if isinstance(note.notice, Published) else 0


class _Open:
    """The batch that is filling."""

    def __init__(self) -> None:
        self.steps: Steps = []
        self.batch = Batch([], [])
        self.turns: list[Turn] = []
        self.notes: list[Reply | Broadcast] = []
        self.cursor = ""


class Sequencer:
    def __init__(
        self,
        replica: Replica,
        journal: Journal,
        clock: Clock,
        metrics: Metrics,
        *,
        snapshot_every: int = SNAPSHOT_EVERY,
        shared: bool = False,
    ) -> None:
        """With `shared`, the journal also carries what listeners in other processes need."""
        self.engine = replica.engine
        self._chronicle = replica.chronicle
        self._races = Races(replica.engine)
        self._answers = Answers(replica.engine, replica.chronicle, self._races)
        self.listeners: list[Listener] = []
        self._reader: Callable[[list[Mail]], None] = lambda _: None
        self.failure: BaseException | None = None
        self._journal = journal
        self._clock = clock
        self._metrics = metrics
        self._shared = shared
        self._snapshot_every = snapshot_every
        self._until_snapshot = snapshot_every - replica.since_snapshot
        self._open = _Open()
        self._work = asyncio.Event()
        self._alarm = Alarm(clock, lambda: self.submit(()))
        self._stopping = False
        self._copies = asyncio.Semaphore(2)
        clock.advance_to(self.engine.context.now_us)

    def submit(
        self, commands: Sequence[Command], done: Callable[[list[Event]], None] | None = None
    ) -> None:
        events = self._run(self._clock.now_us(), commands)
        if done is not None and self.failure is None and not self._stopping:
            self._in_turn(partial(done, events), strict=not commands)

    def submit_first(self, commands: Sequence[Command]) -> None:
        """Before any other command. No time passes, so no timer can fire ahead of these."""
        if commands:
            self._match(commands, self.engine.context.now_us)

    def ask(self, query: Query, done: Callable[[Any], None]) -> None:
        found = self.answer(query)
        self._in_turn(partial(done, found), strict=True)

    def answer(self, query: Query) -> object:
        """It may tell of what has not been stored yet."""
        # One time for all of it, so that no timer fires between a look and a command.
        run = partial(self._run, now_us := self._clock.now_us())
        run(())
        return self._answers.to(query, run, now_us)

    def state(self) -> State:
        return whole_state(self.engine, self._chronicle)

    def read_mail(self, reader: Callable[[list[Mail]], None]) -> Mailboxes:
        """Spares a gateway in this process a copy of its own. `reader` gets only what is stored."""
        self._reader, self._chronicle.mailboxes.is_read = reader, True
        return self._chronicle.mailboxes

    def broadcast(self, notice: Notice) -> None:
        if type(notice) is ValueSet:
            self._races.on_news(notice)
        self._in_turn(partial(announce, notice, self.listeners), strict=True)
        if self._shared:
            self.note(Broadcast(0, notice))

    def note(self, note: Reply | Broadcast) -> None:
        """Stores word for other processes, in its turn among the commands."""
        note.after = len(self._open.batch.ends)
        self._open.notes.append(note)
        self._work.set()

    def consumed(self, request_id: str) -> None:
        """The commit records this with the request's effects, so that it is acted on only once."""
        self._open.cursor = request_id
        self._work.set()

    async def what_if(self, question: Question) -> Answer:
        async with self._copies:
            self.submit(())
            result = await in_a_copy(partial(work_out, self.engine, question))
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
            if self.failure is not None:
                raise self.failure
            self._pass_mail()
            taken, self._open = self._open, _Open()
            if taken.batch.events or taken.notes or taken.cursor:
                await self._commit(taken)
            release(taken.batch, taken.turns, self.listeners)

    def _run(self, now_us: int, commands: Sequence[Command]) -> list[Event]:
        """Fires the timers that are due first. It gives no events once the engine is ending."""
        engine, events = self.engine, list[Event]()
        if self.failure is not None or self._stopping:
            return events
        try:
            if engine.context.earliest_us <= now_us:
                self._match([_TICK], now_us)
            if commands:
                events = self._match(commands, now_us)
        except BaseException as error:
            # The state may be half changed, so nothing more is stored or told.
            self.failure = blame(error, engine.mechanisms) or error
        else:
            self._alarm.set(engine.next_timer_us())
        self._work.set()
        return events

    def _in_turn(self, action: Callable[[], None], strict: bool) -> None:
        if strict:
            self._pass_mail()
        self._open.turns.append(Turn(len(self._open.batch.ends), action, strict))
        self._work.set()

    def _pass_mail(self) -> None:
        if (mailboxes := self._chronicle.mailboxes).fresh:
            action = partial(self._reader, mailboxes.take_mail())
            self._open.turns.append(Turn(len(self._open.batch.ends), action, False))

    def _match(self, commands: Sequence[Command], now_us: int) -> list[Event]:
        apply, events, batch = self.engine.apply, self.engine.context.events, self._open.batch
        before = len(batch.events)
        for command in commands:
            apply(command, now_us)
            batch.ends.append(before + len(events))
        batch.events += events
        self._chronicle.add(events)
        if self._races.running:
            self._races.see(now_us, commands, events)
        self._open.steps.append((now_us, commands))
        return self.engine.take_events()

    async def _commit(self, taken: _Open) -> None:
        engine, batch = self.engine, taken.batch
        accounts = [statement(account) for account in engine.take_changed()]
        commit = Commit(taken.steps, batch.events, accounts, cursor=taken.cursor)
        if self._shared:
            commit.told = Told(batch.ends, taken.notes)
        # Answers and bots' messages take room in the journal too, so they count toward trimming.
        self._until_snapshot -= (
            max(1, len(batch.events)) + sum(map(_bytes_in, taken.notes)) // _BYTES_AN_EVENT
        )
        if self._until_snapshot <= 0:
            commit.snapshot = self.state()
            self._until_snapshot = max(self._snapshot_every, _weight(commit.snapshot))
        started = perf_counter()
        await self._journal.commit(commit)
        self._metrics.commit_seconds.observe(perf_counter() - started)
        self._metrics.commands.inc(len(batch.ends))
