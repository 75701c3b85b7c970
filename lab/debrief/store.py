"""An account's past, from the journal of a store that is running or stopped."""

import re
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Collection, Iterator
from itertools import groupby
from operator import attrgetter

from msgspec import msgpack

from engine.core import recovery
from engine.core.engine import Engine
from engine.modes import new_engine
from engine.replica import Replica, reading
from engine.store import archive
from engine.store.layout import Entry, decode_events, decode_steps
from engine.store.watermark import Watermark
from lab.debrief.horizon import LONGEST_US
from lab.debrief.names import Found, Search
from lab.debrief.orders import OrderLog
from lab.debrief.past import Opening, Past, Prices, markets_of
from lab.debrief.quotes import Quotes
from lab.replay.progress import progress
from protocol.errors import TickyardError, unknown
from protocol.journal.commands import Command, Place
from protocol.journal.events import Accepted, Amended, Event, Rejected, Remembered, Traded
from protocol.journal.room import VALUE_KEY
from protocol.journal.state import State
from protocol.money import NANOS, exact_nanos


class History:
    """The journal up to its last entry when it was opened."""

    def __init__(self, watermark: Watermark) -> None:
        self._watermark = watermark

    async def open(self) -> None:
        reader = self._watermark.reader
        await self._watermark.check()
        self._head = await reader.head(with_accounts=True)
        if not self._head.seq:
            prefix = reader.keys.prefix
            raise TickyardError(f"Redis has nothing under {prefix}; is --partition right?")
        self._folder = self._watermark.folder / self._head.id
        self.accounts = list(self._head.accounts)
        origin: tuple[int, State | None] = archive.origin(self._folder) or (0, None)
        self._first_seq, self._origin = origin

    def only_trader(self) -> str:
        """The one account that has had a report, bar the house and the scenario's own bots."""
        active = [name for name, fields in self._head.accounts.items() if fields["seq"] != "0"]
        own = [name for name in active if not re.fullmatch(r"house:.*|.+\..+\..+\.\d+", name)]
        if len(own) != 1:
            names = ", ".join(sorted(own or active)[:30])
            idle = "" if own else "only the scenario's bots have traded; "
            told = f"{idle}choose with --account: {names}" if active else "no account has traded"
            raise TickyardError(told)
        return own[0]

    async def last_us(self) -> int:
        last_us, back = 0, 1
        while not last_us and back < 100 * self._head.seq:  # An entry may hold only notices.
            async for entry in self._entries(max(self._first_seq, self._head.seq - back)):
                with reading(f"entry {entry.seq}"):
                    last_us = max([last_us, *(us for us, _ in decode_steps(entry.commands))])
            back *= 100
        return last_us

    async def named(self, name: str, account: str | None) -> Found:
        """The orders that go by a name in any protocol.

        An ID is stored as it is, so at first only the entries that have its bytes are decoded. Our
        own numbers for an order are not, and take a look at every entry.
        """
        self._check(account)
        earlier = [each.terms.name for each in self._origin.accounts] if self._origin else []
        for mark in (msgpack.encode(name.encode(errors="replace").decode()), b""):
            search = Search(name, earlier)
            async for entry in self._entries(self._first_seq):
                if mark in entry.events:
                    with reading(f"entry {entry.seq}"):
                        search.read(decode_events(entry.events))
            if found := search.found(account, by_number=not mark):
                return found
        return []

    async def past(self, account: str, since_us: int) -> Past:
        """It begins with the account's first order, or at `since_us` if that is later."""
        self._check(account)
        seq, engine = self._state_before(since_us)
        reader = _Reader(engine, [account], since_us)
        async for entry in self._entries(seq):
            with reading(f"entry {entry.seq}"):
                reader.read(decode_steps(entry.commands), decode_events(entry.events))
        return reader.past()

    async def around(self, orders: Found) -> Past:
        """The lives of an account's orders of one ID, with the longest horizon before and after."""
        (account, id, first_us), last_us = orders[0], orders[-1].ts_us
        seq, engine = self._state_before(first_us - LONGEST_US)
        reader = _Reader(engine, [account], first_us - LONGEST_US, waits=False)
        was_open = False
        async for entry in self._entries(seq):
            with reading(f"entry {entry.seq}"):
                reader.read(decode_steps(entry.commands), decode_events(entry.events))
            if was_open:
                last_us = max(last_us, engine.context.now_us)
            owner = engine.context.accounts.get(account)
            was_open = owner is not None and id in owner.orders
            if engine.context.now_us > last_us + LONGEST_US:
                break
        return reader.past()

    async def round(self, number: int, accounts: list[str]) -> Past:
        """For those of the accounts that were in it. Its profits are those of the scoreboard."""
        await (latest := Replica(self._watermark.reader)).load()
        room = latest.engine.context.room
        if not 1 <= number <= len(room.ended):
            raise TickyardError(f"no round {number} has ended")
        started, ended = room.started[number - 1], room.ended[number - 1]
        seq, engine = self._state_before(started.ts_us)
        players = [name for name in accounts if name in ended.profits]
        reader = _Reader(engine, players, started.ts_us + 1, waits=False)
        async for entry in self._entries(seq):
            with reading(f"entry {entry.seq}"):
                steps, happened = decode_steps(entry.commands), decode_events(entry.events)
                if happened and happened[-1].ts_us >= ended.ts_us and ended in happened:
                    steps = [step for step in steps if step[0] <= ended.ts_us]
                    reader.read(steps, happened[: happened.index(ended)])
                    break
                reader.read(steps, happened)
        else:
            raise TickyardError(f"the journal no longer holds round {number}")
        past = reader.past()
        past.start_us, past.openings = started.ts_us, []
        for market in past.markets:
            market.values = reader.values[market.symbol]
        for symbol, price in ended.prices.items():
            past.marks[symbol].append((ended.ts_us, exact_nanos(price)))
        return past

    def _check(self, account: str | None) -> None:
        if account is not None and account not in self.accounts:
            raise TickyardError(unknown("account", account, self.accounts))

    def _state_before(self, ts_us: int) -> tuple[int, Engine]:
        """The latest that is saved, with its entry, so that the journal before it is not read."""
        head, engine = self._head, new_engine()
        saved = archive.checkpoint(self._folder, ts_us, range(self._first_seq, head.seq + 1))
        seq, state = saved or (self._first_seq, self._origin)
        if head.snapshot_seq > seq and ts_us > 0:
            with reading("its snapshot"):
                snapshot = msgpack.decode(head.snapshot, type=State)
            if snapshot.now_us < ts_us:
                seq, state = head.snapshot_seq, snapshot
        if state is not None:
            recovery.restore(engine, state)
        return seq, engine

    async def _entries(self, after: int) -> AsyncIterator[Entry]:
        with progress("Reading the journal") as show:
            async for entry in self._watermark.reader.history(self._folder, self._head.seq, after):
                show((entry.seq - after) / (self._head.seq - after))
                yield entry


class _Reader:
    def __init__(
        self,
        engine: Engine,
        accounts: list[str],
        since_us: int,
        waits: bool = True,
    ) -> None:
        """If it `waits`, the past begins only once one of the accounts is in the market."""
        self._engine, self._since_us, self._waits = engine, since_us, waits
        self._accounts = dict.fromkeys(accounts, "")
        self._quotes = Quotes(engine)
        self._log = OrderLog(engine, self._quotes, accounts, True)
        self._trades: list[Traded] = []
        self._openings: list[Opening] = []
        self._marks: defaultdict[str, Prices] = defaultdict(list)
        self.values: defaultdict[str, Prices] = defaultdict(list)
        self._start_us: int | None = None

    def read(self, steps: list[tuple[int, list[Command]]], happened: list[Event]) -> None:
        own = deque(
            (ts_us, command)
            for ts_us, commands in steps
            for command in commands
            if getattr(command, "account", None) in self._accounts and ts_us >= self._since_us
        )
        for _, command in own:
            if type(command) is Place:
                self._log.expect(command)
        for ts_us, group in groupby(happened, attrgetter("ts_us")):
            while own and own[0][0] < ts_us:
                arrived_us, command = own.popleft()
                self._log.arrive(command, arrived_us)
            self._play(ts_us, list(group))
        for ts_us, command in own:
            self._log.arrive(command, ts_us)

    def _play(self, ts_us: int, instant: list[Event]) -> None:
        is_due = self._start_us is None and ts_us >= self._since_us
        if is_due and (not self._waits or any(self._is_active(a, instant) for a in self._accounts)):
            self._begin(ts_us)
        if self._start_us is None:
            recovery.replay(self._engine, instant)
            return
        for request in _by_request(instant):
            for part in _by_order(request, self._accounts):
                recovery.replay(self._engine, part)
                self._log.add(part)
            self._quotes.look(request)
        for event in instant:
            if type(event) is Traded:
                self._trades.append(event)
                market = self._engine.markets[event.market]
                if not self.values[symbol := market.settings.symbol]:
                    self._marks[symbol].append((ts_us, event.price * market.tick_nanos))
            elif type(event) is Remembered and event.key == VALUE_KEY:
                self._mark(self._engine.markets[event.market].settings.symbol, event.value, ts_us)

    def _mark(self, symbol: str, value_nanos: int, ts_us: int) -> None:
        """By the public value, or by the last trade if the value is 0."""
        if value_nanos:
            self.values[symbol].append((ts_us, value_nanos))
        else:
            self.values[symbol].clear()
        instrument = self._engine.context.instruments[symbol]
        if nanos := value_nanos or instrument.mark * NANOS // instrument.lot_nanos:
            self._marks[symbol].append((ts_us, nanos))

    def _is_active(self, name: str, instant: list[Event]) -> bool:
        account = self._engine.context.accounts.get(name)
        if account is None:
            return False
        is_in = bool(account.orders) or any(held.qty for held in account.positions.values())
        asked = (event for event in instant if isinstance(event, Accepted | Rejected))
        return is_in or any(event.account == account.name for event in asked)

    def _begin(self, ts_us: int) -> None:
        self._start_us = ts_us
        self._quotes.look([])
        self._log.adopt()
        markets = self._engine.markets
        stored = {m.settings.symbol: nanos for m in markets if (nanos := m.recall(VALUE_KEY))}
        for symbol in self._engine.context.instruments:
            self._mark(symbol, stored.get(symbol, 0), 0)
        for name, account in self._engine.context.accounts.items():
            for symbol, held in account.positions.items() if name in self._accounts else ():
                if held.qty:
                    by_value = held.qty * held.instrument.lot_nanos * stored.get(symbol, 0) // NANOS
                    self._openings.append(Opening(name, symbol, held.qty, by_value or held.value()))

    def past(self) -> Past:
        engine, end_us = self._engine, self._engine.context.now_us
        self._log.close()
        self._quotes.look([])
        start_us = self._start_us or end_us
        markets, marks = markets_of(engine, self._quotes, self._trades)
        marks |= self._marks
        places = {f"{market.symbol}.{market.venue}" for market in markets}
        names = [name for name in engine.context.accounts if not name.startswith("house:")]
        traders = {name: _kind_of(name, places) for name in names} | {a: a for a in self._accounts}
        traders |= engine.context.room.names
        logged = (self._log.orders, self._log.fills, self._openings)
        return Past(start_us, end_us, markets, *logged, traders, self._accounts, marks)


def _by_request(instant: list[Event]) -> Iterator[list[Event]]:
    """A part begins at each order or amend that a trader sent, since any of them may trade."""
    begin = 0
    for at, event in enumerate(instant):
        is_order = type(event) is Accepted and not event.closure
        if at and (is_order or (type(event) is Amended and not event.reason)):
            yield instant[begin:at]
            begin = at
    yield instant[begin:]


def _by_order(instant: list[Event], accounts: Collection[str]) -> Iterator[list[Event]]:
    """A part ends at each of the accounts' events, so that the log sees the book as it was then."""
    begin = 0
    for at, event in enumerate(instant, 1):
        if getattr(event, "account", None) in accounts or at == len(instant):
            yield instant[begin:at]
            begin = at


def _kind_of(account: str, places: set[str]) -> str:
    """A scenario's bots have accounts named KIND.SYMBOL.VENUE.NUMBER."""
    rest, _, number = account.rpartition(".")
    ends = [place for place in places if number.isdecimal() and rest.endswith(f".{place}")]
    return rest.removesuffix(f".{max(ends, key=len)}") if ends else account
