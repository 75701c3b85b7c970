"""The bots of a chaos run, each with a record of all that it saw."""

import traceback
from dataclasses import dataclass, field

from clients.book import LocalBook
from clients.client import Client, Incoming
from clients.driver import Driver
from clients.strategy import Strategy
from protocol.api import trading
from protocol.api.codec import MSGPACK


class Churner(Strategy):
    """Sends every kind of order, amend and cancel, and never waits to see how they went."""

    def on_start(self) -> None:
        self.every("25ms", self._act)

    def on_rejected(self, report: trading.Rejected) -> None:
        """Races with fills are expected."""

    def _act(self) -> None:
        random, own = self.random, list(self.orders)
        price, roll = self.to_tick(100 + random.gauss(0, 0.1)), random.random()
        if own and (roll < 0.2 or len(own) > 30):
            self.cancel(random.choice(own))
        elif own and roll < 0.4:
            self.amend(random.choice(own), price=price, qty=random.randint(1, 20))
        else:
            place = self.buy if random.gauss(0, 100) > self.position else self.sell
            if roll < 0.5:
                place(random.randint(1, 9))
            elif roll < 0.6:
                place(random.randint(1, 20), price, tif="ioc")
            else:
                place(random.randint(1, 20), price)


@dataclass(eq=False)
class Player:
    account: str
    symbol: str
    strategy: Strategy
    driver: Driver = field(init=False)
    client: Client = field(init=False)
    # A hash of each report with its number, since a long run's reports would fill the memory.
    reports: list[tuple[int, int]] = field(default_factory=list)
    news: int = 0  # Those reports that are not of a closure being tried in vain.
    logins: int = 0
    faults: list[str] = field(default_factory=list)
    exceptions: int = 0
    first_exception: str = ""

    @property
    def book(self) -> LocalBook:
        return self.strategy.book

    def hear(self, message: Incoming) -> None:
        if isinstance(message, trading.Report):
            self.reports.append((message.seq, fingerprint(message)))
            self.news += isinstance(message, trading.Fill) or not message.id.startswith("closure-")
        elif isinstance(message, trading.Welcome):
            self.logins += 1
            if message.reports_gone:
                self.faults.append(f"{self.account} could not resume: its reports were gone")

    def failed(self, error: Exception) -> None:
        self.exceptions += 1
        self.first_exception = self.first_exception or "".join(traceback.format_exception(error))


def fingerprint(report: trading.Report) -> int:
    return hash(MSGPACK.encode(report))
