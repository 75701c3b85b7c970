"""One run of a scenario in simulated time."""

from collections.abc import Callable, Mapping
from functools import partial

from clients.bots import find_strategy
from clients.driver import FAREWELL_US
from clients.settings import configure
from clients.strategy import Strategy
from engine.modes import find_mechanism
from engine.supervision import blame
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
    for account in scenario.every_account():
        if account.faults:
            raise TickyardError(
                f"{account.name} has faults, which befall sockets and so need a live exchange. "
                "For a simulation, leave them out, or give its links spikes and stalls"
            )
    timeline = Timeline()
    kinds = [
        (seat, (strategies or {}).get(seat.bot.strategy) or find_strategy(seat.bot.strategy))
        for seat in scenario.seats()
    ]
    # These may have a long file to convert, which the watchdog would take for a loop.
    flows = {
        seat.account: _flow(seat, kind, seed)
        for seat, kind in kinds
        if issubclass(kind, RecordedFlow)
    }
    try:
        with watchdog(lambda: timeline.steps):
            venue = Venue(scenario, seed, timeline, quotes, events)
            _play(venue, timeline, kinds, flows, until)
    except (Exception, Stuck, SystemExit) as error:
        if failure := blame(error, (find_mechanism(market.mode) for market in scenario.markets)):
            raise RunFailed(f"{moment(seed, timeline.now)}, {failure}") from None
        if isinstance(error, Stuck):
            raise describe(error, "in the traceback", seed, timeline.now) from None
        raise
    venue.record.end_us = timeline.now
    for seat, _ in kinds:
        if (flow := flows.get(seat.account)) and flow._player:
            venue.record.players.append((seat.market.symbol, flow._player))
    return venue.record


def _flow(seat: Seat, kind: type[RecordedFlow], seed: int) -> RecordedFlow:
    try:
        return configure(kind, seat.bot.settings)
    except TickyardError as error:
        raise describe(error, seat.account, seed, 0) from None


def _play(
    venue: Venue,
    timeline: Timeline,
    kinds: list[tuple[Seat, type[Strategy]]],
    flows: dict[str, RecordedFlow],
    until: Callable[[Record], bool] | None,
) -> None:
    record, engine = venue.record, venue.engine.context
    end_us = duration_us(record.scenario.sim.duration)
    play = partial(timeline.run, engine=engine, tick=venue.tick)
    clients, direct = [], []
    for seat, kind in kinds:
        flow = flows.get(seat.account)
        if flow and is_direct(flow, seat, record.scenario):
            direct.append(DirectFlow(flow, seat, venue, timeline))
        else:
            make = partial(configure, kind, seat.bot.settings)
            clients.append(SimulatedClient(seat, venue, timeline))
            clients[-1].start(partial(flows.__getitem__, seat.account) if flow else make)
    stretch_us = _LOOK_EVERY_US if until else end_us // _STRETCHES + 1 if flows else end_us
    with progress("Simulating") as show:
        while timeline.now < end_us and not (until and until(record)):
            play(min(end_us, timeline.now + stretch_us))
            if flows:
                show(timeline.now / end_us)

    venue.has_news, last_us = False, timeline.now + FAREWELL_US
    for fed in direct:
        fed.stop()
    for client in clients:
        client.stop()
    play(timeline.now)
    while clients := [each for each in clients if each.is_leaving(timeline.now < last_us)]:
        due_us = timeline.next_us(engine)
        play(min(due_us, last_us) if timeline.now < last_us else due_us)
