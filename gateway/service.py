"""The gateway: hands each committed event to the desks of the accounts that it concerns."""

from collections import defaultdict

from engine.port import Batch, EnginePort
from gateway.desk import Desk
from gateway.reports import Reportable, Reporter, addressed
from protocol.errors import Refused, unknown
from protocol.events import Event, MarketSet
from protocol.keyring import Keyring
from protocol.links import Network
from protocol.scheduling import Scheduler
from protocol.state import State


class Gateway:
    def __init__(self, port: EnginePort, keys: Keyring, network: Network, clock: Scheduler) -> None:
        self.port = port
        self.keys = keys
        self.network = network
        self.clock = clock
        self.reporter = Reporter()
        self._desks: dict[str, Desk] = {}

    def desk(self, name: str) -> Desk:
        desk = self._desks.get(name)
        if desk is None:
            if name not in self.network.accounts:
                raise Refused("unknown_account", unknown("account", name, self.network.accounts))
            desk = Desk(name, self.port, self.reporter, self.network, self.clock)
            self._desks[name] = desk
        return desk

    def desk_for(self, key: str) -> Desk:
        return self.desk(self.keys.account(key))

    def start(self, state: State, history: list[Event]) -> None:
        for market in state.markets:
            self.reporter.list_market(market.rules)
        self._record(history)

    def on_batch(self, batch: Batch) -> None:
        for event in batch.events:
            if type(event) is MarketSet:
                self.reporter.list_market(event)
        self._record(batch.events)

    def _record(self, events: list[Event]) -> None:
        news: defaultdict[str, list[tuple[int, Reportable]]] = defaultdict(list)
        for account, seq, event in addressed(events):
            news[account].append((seq, event))
        for account, own in news.items():
            # An account that has left the scenario keeps its orders, but nobody can log in to it.
            if account in self.network.accounts:
                self.desk(account).record(own)
