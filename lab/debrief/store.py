"""An account's past, from the journal of a store that is running or stopped."""

import re
from collections import deque
from collections.abc import AsyncIterator, Iterator
from itertools import groupby
from operator import attrgetter

from engine.core import recovery
from engine.core.engine import Engine
from engine.replica import Replica, reading
from engine.store.layout import Entry, decode_events, decode_steps
from engine.store.watermark import Watermark
from lab.debrief.orders import OrderLog
from lab.debrief.past import Opening, Past, markets_of
from lab.debrief.quotes import Quotes
from lab.replay.progress import progress
from protocol.binance import ids
from protocol.errors import TickyardError, unknown
from protocol.journal.commands import Command, Place
from protocol.journal.events import Accepted, AccountSet, Event, Rejected, Traded
from protocol.money import NANOS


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

    async def named(self, name: str, account: str | None) -> list[tuple[str, str]]:
        """The accounts and IDs of the orders that go by a name in any protocol, the oldest first.

        Binance's `orderId` counts only where no order has that name as its client's ID.
        """
        self._check(account)
        by_id, by_serial, origin = [], [], self._origin()
        numbers = {each.terms.name: at for at, each in enumerate(origin.state().accounts, 1)}
        async for entry in self._entries(origin.seq):
            with reading(f"entry {entry.seq}"):
                happened = decode_events(entry.events)
            for event in happened:
                if type(event) is Accepted:
                    if name in (event.id, event.conditions and event.conditions.alias):
                        by_id.append((event.account, event.id))
                    elif name == str(ids.order_id(numbers.get(event.account, 0), event.seq)):
                        by_serial.append((event.account, event.id))
                elif type(event) is Rejected and (event.id, event.request) == (name, "new"):
                    by_id.append((event.account, event.id))
                elif type(event) is AccountSet:
                    numbers.setdefault(event.terms.name, len(numbers) + 1)
        found = (
            [each for each in pairs if account in (None, each[0])] for pairs in (by_id, by_serial)
        )
        return next(filter(None, found), [])

    async def past(self, account: str, since_us: int, keeps_all: bool) -> Past:
        """It begins with the account's first order, or at `since_us` if that is later."""
        self._check(account)
        replica = self._origin()
        reader = _Reader(replica.engine, account, since_us, keeps_all)
        async for entry in self._entries(replica.seq):
            with reading(f"entry {entry.seq}"):
                reader.read(decode_steps(entry.commands), decode_events(entry.events))
        return reader.past()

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
    def __init__(self, engine: Engine, account: str, since_us: int, keeps_all: bool) -> None:
        self._engine, self._account, self._since_us = engine, account, since_us
        self._log = OrderLog(engine, [account], keeps_all)
        self._quotes = Quotes(engine)
        self._trades: list[Traded] = []
        self._openings: list[Opening] = []
        self._marks: dict[str, int] = {}
        self._start_us: int | None = None

    def read(self, steps: list[tuple[int, list[Command]]], happened: list[Event]) -> None:
        own = deque(
            (ts_us, command)
            for ts_us, commands in steps
            for command in commands
            if getattr(command, "account", None) == self._account and ts_us >= self._since_us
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
        if self._start_us is None and ts_us >= self._since_us and self._is_active(instant):
            self._begin(ts_us)
        if self._start_us is None:
            recovery.replay(self._engine, instant)
            return
        for part in _by_order(instant, self._account):
            recovery.replay(self._engine, part)
            self._log.add(part)
        self._quotes.look(instant)
        self._trades += [event for event in instant if type(event) is Traded]

    def _is_active(self, instant: list[Event]) -> bool:
        account = self._engine.context.accounts.get(self._account)
        if account is None:
            return False
        is_in = bool(account.orders) or any(held.qty for held in account.positions.values())
        asked = (event for event in instant if isinstance(event, Accepted | Rejected))
        return is_in or any(event.account == account.name for event in asked)

    def _begin(self, ts_us: int) -> None:
        self._start_us = ts_us
        self._quotes.look([])
        for symbol, held in self._engine.context.accounts[self._account].positions.items():
            if held.qty:
                self._openings.append(Opening(self._account, symbol, held.qty, held.value()))
        for symbol, each in self._engine.context.instruments.items():
            self._marks[symbol] = each.mark * NANOS // each.lot_nanos

    def past(self) -> Past:
        engine, account, end_us = self._engine, self._account, self._engine.context.now_us
        self._log.close()
        self._quotes.look([])
        start_us = self._start_us or end_us
        markets, marks = markets_of(engine, self._quotes, self._trades)
        for symbol, nanos in self._marks.items():
            if nanos:
                marks[symbol].insert(0, (start_us, nanos))
        places = {f"{market.symbol}.{market.venue}" for market in markets}
        names = [name for name in engine.context.accounts if not name.startswith("house:")]
        traders = {name: _kind_of(name, places) for name in names} | {account: account}
        logged = (self._log.orders, self._log.fills, self._openings)
        return Past(start_us, end_us, markets, *logged, traders, {account: ""}, marks)


def _by_order(instant: list[Event], account: str) -> Iterator[list[Event]]:
    """A part ends at each of the account's events, so that the log sees the book as it was then."""
    begin = 0
    for at, event in enumerate(instant, 1):
        if getattr(event, "account", None) == account or at == len(instant):
            yield instant[begin:at]
            begin = at


def _kind_of(account: str, places: set[str]) -> str:
    """A scenario's bots have accounts named KIND.SYMBOL.VENUE.NUMBER."""
    rest, _, number = account.rpartition(".")
    ends = [place for place in places if number.isdecimal() and rest.endswith(f".{place}")]
    return rest.removesuffix(f".{max(ends, key=len)}") if ends else account
