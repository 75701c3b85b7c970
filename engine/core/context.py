"""What the markets of one engine share: the time, the accounts, the timers and the events."""

from heapq import heappush
from typing import Final

from engine.core.accounts import Account, Instrument, Position
from engine.core.arithmetic import times
from protocol.journal.commands import SetAccount
from protocol.journal.events import Event
from protocol.journal.room import RoomState

# At one instant, orders expire before auctions run.
EXPIRY: Final = 0
DEAD_MAN: Final = 1
MECHANISM: Final = 2
NEVER: Final = 1 << 61


class Context:
    def __init__(self) -> None:
        self.now_us = 0
        self.events: list[Event] = []
        self.accounts: dict[str, Account] = {}
        self.roster: list[Account] = []
        # Connections, by account, gateway and session.
        self.tethers: dict[tuple[str, str, int], int] = {}
        self.instruments: dict[str, Instrument] = {}
        self.changed: list[Account] = []
        self.positions_opened = 0
        self.currency = ""
        self.room = RoomState()
        # What has happened since margins and breakers were last looked at.
        self.unreviewed: list[Account] = []
        self.printed: list[int] = []
        self.outgrown: list[Position] = []  # Their reduce-only orders may now be too large.
        # A heap of (due, kind, market, an order's number or an account's index).
        # Entries that no longer count are skipped.
        self.timers: list[tuple[int, int, int, int]] = []
        self.earliest_us = NEVER

    def open_account(self, terms: SetAccount) -> Account:
        account = Account(terms)
        account.index = len(self.roster)
        self.roster.append(account)
        self.accounts[account.name] = account
        return account

    def instrument(self, symbol: str) -> Instrument:
        return self.instruments.setdefault(symbol, Instrument(symbol))

    def schedule(self, due_us: int, kind: int, market: int, number: int) -> None:
        heappush(self.timers, (due_us, kind, market, number))
        self.earliest_us = min(self.earliest_us, due_us)

    def touch(self, account: Account) -> None:
        if not account.changed:
            account.changed = True
            self.changed.append(account)

    def review(self, account: Account) -> None:
        """Notes that an account's cash, positions or terms have changed."""
        if not account.unreviewed and not account.unlimited:
            account.unreviewed = True
            self.unreviewed.append(account)

    def book_trade(self, account: Account, position: Position, qty: int, nanos: int) -> None:
        """`qty` is negative for a sale."""
        before = position.qty
        position.trade(qty, nanos)
        account.cash -= times(qty, nanos)
        if position.qty and (not before or (before > 0) != (position.qty > 0)):
            self.positions_opened += 1
            position.age = self.positions_opened
        self.review(account)

    def next_seq(self, account: Account) -> int:
        self.touch(account)
        account.seq += 1
        return account.seq
