"""An account's past, from the journal of a store that is running or stopped."""

import re
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Collection, Iterator
from itertools import groupby
from operator import attrgetter

from engine.core import recovery
from engine.core.engine import Engine
from engine.replica import Replica, reading
from engine.store.layout import Entry, decode_events, decode_steps
from engine.store.watermark import Watermark
from lab.debrief.names import Found, Search
from lab.debrief.orders import OrderLog
from lab.debrief.past import Opening, Past, Prices, markets_of
from lab.debrief.quotes import Quotes
from lab.replay.progress import progress
from protocol.errors import TickyardError, unknown
from protocol.journal.commands import Command, Place
from protocol.journal.events import Accepted, Amended, Event, Rejected, Remembered, Traded
from protocol.journal.room import VALUE_KEY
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
            async for entry in self._entries(max(self._origin().seq, self._head.seq - back)):
                with reading(f"entry {entry.seq}"):
                    last_us = max([last_us, *(us for us, _ in decode_steps(entry.commands))])
            back *= 100
        return last_us

    async def named(self, name: str, account: str | None) -> Found:
        """The orders that go by a name in any protocol."""
        self._check(account)
        origin = self._origin()
        search = Search(name, (each.terms.name for each in origin.state().accounts))
        async for entry in self._entries(origin.seq):
            with reading(f"entry {entry.seq}"):
                search.read(decode_events(entry.events))
        return search.found(account)

    async def past(self, account: str, since_us: int, keeps_all: bool) -> Past:
        """It begins with the account's first order, or at `since_us` if that is later."""
        self._check(account)
        replica = self._origin()
        reader = _Reader(replica.engine, [account], since_us, keeps_all)
        async for entry in self._entries(replica.seq):
            with reading(f"entry {entry.seq}"):
                reader.read(decode_steps(entry.commands), decode_events(entry.events))
        return reader.past()

    async def round(self, number: int, accounts: list[str]) -> Past:
        """For those of the accounts that were in it. Its profits are those of the scoreboard."""
        await (latest := Replica(self._watermark.reader)).load()
        room = latest.engine.context.room
        if not 1 <= number <= len(room.ended):
            raise TickyardError(f"no round {number} has ended")
        started, ended, replica = room.started[number - 1], room.ended[number - 1], self._origin()
        players = [name for name in accounts if name in ended.profits]
        reader = _Reader(replica.engine, players, started.ts_us + 1, True, waits=False)
        async for entry in self._entries(replica.seq):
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
            past.marks[market.symbol] = list(market.values) or past.marks[market.symbol]
        for symbol, price in ended.prices.items():
            past.marks[symbol].append((ended.ts_us, exact_nanos(price)))
        return past

    def _check(self, account: str | None) -> None:
        if account is not None and account not in self.accounts:
            raise TickyardError(unknown("account", account, self.accounts))

    def _origin(self) -> Replica:
        (replica := Replica(self._watermark.reader)).restore_origin(self._folder)
        return replica

    async def _entries(self, after: int) -> AsyncIterator[Entry]:
        with progress("Reading the journal") as show:
            async for entry in self._watermark.reader.history(self._folder, self._head.seq, after):
                show(entry.seq / self._head.seq)
                yield entry


class _Reader:
    def __init__(
        self,
        engine: Engine,
        accounts: list[str],
        since_us: int,
        keeps_all: bool,
        waits: bool = True,
    ) -> None:
        """If it `waits`, the past begins only once one of the accounts is in the market."""
        self._engine, self._since_us, self._waits = engine, since_us, waits
        self._accounts = dict.fromkeys(accounts, "")
        self._quotes = Quotes(engine)
        self._log = OrderLog(engine, self._quotes, accounts, keeps_all)
        self._trades: list[Traded] = []
        self._openings: list[Opening] = []
        self._marks: dict[str, int] = {}
        self.values: defaultdict[str, Prices] = defaultdict(list)  # Only a room stores them.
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
            if type(event) is Remembered and event.key == VALUE_KEY:
                symbol = self._engine.markets[event.market].settings.symbol
                self.values[symbol].append((ts_us, event.value))
        self._trades += [event for event in instant if type(event) is Traded]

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
        for name, account in self._engine.context.accounts.items():
            for symbol, held in account.positions.items() if name in self._accounts else ():
                if held.qty:
                    self._openings.append(Opening(name, symbol, held.qty, held.value()))
        for market in self._engine.markets:
            if nanos := market.recall(VALUE_KEY):
                self.values[market.settings.symbol].append((0, nanos))
        for symbol, each in self._engine.context.instruments.items():
            self._marks[symbol] = each.mark * NANOS // each.lot_nanos

    def past(self) -> Past:
        engine, end_us = self._engine, self._engine.context.now_us
        self._log.close()
        self._quotes.look([])
        start_us = self._start_us or end_us
        markets, marks = markets_of(engine, self._quotes, self._trades)
        for symbol, nanos in self._marks.items():
            if nanos:
                marks[symbol].insert(0, (start_us, nanos))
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
