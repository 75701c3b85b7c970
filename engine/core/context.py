"""What the markets of one engine share: the time, the accounts, the timers and the events."""

from heapq import heappush
from typing import Final

from engine.core.accounts import Account, Instrument
from protocol.events import Event

# At one instant, orders expire before auctions run.
EXPIRY: Final = 0
MECHANISM: Final = 1
NEVER: Final = 1 << 61


class Context:
    def __init__(self) -> None:
        self.now_us = 0
        self.events: list[Event] = []
        self.accounts: dict[str, Account] = {}
        self.instruments: dict[str, Instrument] = {}
        self.changed: list[Account] = []
        # A heap of (due, kind, market, order number). Entries that no longer count are skipped.
        self.timers: list[tuple[int, int, int, int]] = []
        self.earliest_us = NEVER

    def instrument(self, symbol: str) -> Instrument:
        return self.instruments.setdefault(symbol, Instrument(symbol))

    def schedule(self, due_us: int, kind: int, market: int, number: int) -> None:
        heappush(self.timers, (due_us, kind, market, number))
        self.earliest_us = min(self.earliest_us, due_us)

    def touch(self, account: Account) -> None:
        if not account.changed:
            account.changed = True
            self.changed.append(account)

    def next_seq(self, account: Account) -> int:
        self.touch(account)
        account.seq += 1
        return account.seq
