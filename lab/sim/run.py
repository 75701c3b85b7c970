"""One run of a scenario in simulated time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from clients.bots import find_strategy
from clients.driver import FAREWELL_US
from clients.settings import configure
from clients.strategy import Strategy
from engine.modes import find_mechanism
from engine.supervision import blame
from lab.debrief.orders import OrderLog
from lab.replay.participant import RecordedFlow
from lab.replay.progress import progress
from lab.sim.client import SimulatedClient
from lab.sim.failure import RunFailed, describe, moment, watchdog
from lab.sim.record import Record
from lab.sim.recorded import DirectFlow, is_direct
from lab.sim.timeline import Timeline
from lab.sim.venue import Venue
from protocol.errors import TickyardError
from protocol.reading.durations import duration_us
from protocol.reading.plugins import Stuck
from protocol.scenario import Scenario, Seat

_LOOK_EVERY_US = 100_000
_STRETCHES = 1_000  # Of a run with recorded flow, between which it can tell its progress.


def run(
    scenario: Scenario,
    seed: int,
    *,
    strategies: Mapping[str, type[Strategy]] | None = None,
    quotes: bool = True,
    events: bool = True,
    until: Callable[[Record], bool] | None = None,
) -> Record:
    """Raises `RunFailed` if a bot or a mechanism does. `until` may end the run early.

    `strategies` has classes for the names that the scenario gives its bots, where not built in.
    """
    return Simulation(scenario, seed, strategies or {}, quotes, events).run(until)


class Simulation:
    """Call `run`, or else `start`, `play` as often as it is paused, and `finish`."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        strategies: Mapping[str, type[Strategy]],
        quotes: bool = True,
        events: bool = True,
    ) -> None:
        for account in scenario.every_account():
            if account.faults:
                raise TickyardError(
                    f"{account.name} has faults, which befall sockets and so need a live exchange. "
                    "For a simulation, leave them out, or give its links spikes and stalls"
                )
        self.timeline = Timeline()
        self.end_us = duration_us(scenario.sim.duration)
        self.clients: dict[str, SimulatedClient] = {}
        self._scenario, self._seed = scenario, seed
        self._direct: list[DirectFlow] = []
        self._kinds = [
            (seat, strategies.get(seat.bot.strategy) or find_strategy(seat.bot.strategy))
            for seat in scenario.seats()
        ]
        # These may have a long file to convert, which the watchdog would take for a loop.
        self._flows = {
            seat.account: _flow(seat, kind, seed)
            for seat, kind in self._kinds
            if issubclass(kind, RecordedFlow)
        }
        with self.blaming(), watchdog(lambda: 0):
            self._venue = Venue(scenario, seed, self.timeline, quotes, events)
        self.record = self._venue.record

    def follow(self, traders: Sequence[str], keeps_all: bool) -> None:
        """Before the start. Logs the orders of the bots of these names, bar recorded flow."""
        accounts = [
            seat.account
            for seat, _ in self._kinds
            if seat.bot.kind in traders and seat.account not in self._flows
        ]
        if accounts:
            record = self.record
            record.orders = OrderLog(record.engine, record.best_prices, accounts, keeps_all)

    def run(self, until: Callable[[Record], bool] | None = None) -> Record:
        timeline, end_us = self.timeline, self.end_us
        stretch_us = end_us // _STRETCHES + 1 if self._flows else end_us
        with self.blaming(), watchdog(lambda: timeline.steps):
            self.start()
            with progress("Simulating") as show:
                while timeline.now < end_us and not (until and until(self.record)):
                    self.play(min(end_us, timeline.now + (_LOOK_EVERY_US if until else stretch_us)))
                    if self._flows:
                        show(timeline.now / end_us)
            return self.finish()

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Turns a mechanism's exception, and a loop, into `RunFailed`."""
        try:
            yield
        except (Exception, Stuck, SystemExit) as error:
            modes = (find_mechanism(market.mode) for market in self._scenario.markets)
            if failure := blame(error, modes):
                raise RunFailed(f"{moment(self._seed, self.timeline.now)}, {failure}") from None
            if isinstance(error, Stuck):
                raise describe(error, "in the traceback", self._seed, self.timeline.now) from None
            raise

    def start(self, ready: Mapping[str, Strategy] | None = None) -> None:
        """`ready` has, by account, any strategies that the caller has made itself."""
        made: dict[str, Strategy] = {**self._flows, **(ready or {})}
        for seat, kind in self._kinds:
            flow = self._flows.get(seat.account)
            if flow and is_direct(flow, seat, self._scenario):
                self._direct.append(DirectFlow(flow, seat, self._venue, self.timeline))
                continue
            make = partial(configure, kind, seat.bot.settings)
            client = self.clients[seat.account] = SimulatedClient(seat, self._venue, self.timeline)
            client.start(partial(made.__getitem__, seat.account) if seat.account in made else make)

    def play(self, until_us: int) -> None:
        self.timeline.run(until_us, self.record.engine.context, self._venue.tick)

    def finish(self) -> Record:
        timeline, record, clients = self.timeline, self.record, list(self.clients.values())
        self._venue.has_news, last_us = False, timeline.now + FAREWELL_US
        for fed in self._direct:
            fed.stop()
        for client in clients:
            client.stop()
        self.play(timeline.now)
        while clients := [each for each in clients if each.is_leaving(timeline.now < last_us)]:
            due_us = timeline.next_us(record.engine.context)
            self.play(min(due_us, last_us) if timeline.now < last_us else due_us)
        record.end_us = timeline.now
        if record.orders is not None:
            record.orders.close()
        for seat, _ in self._kinds:
            if (flow := self._flows.get(seat.account)) and flow._player:
                record.players.append((seat.market.symbol, flow._player))
        return record


def _flow(seat: Seat, kind: type[RecordedFlow], seed: int) -> RecordedFlow:
    try:
        return configure(kind, seat.bot.settings)
    except TickyardError as error:
        raise describe(error, seat.account, seed, 0) from None
