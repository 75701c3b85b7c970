"""One run of a scenario in simulated time."""

from collections.abc import Callable, Mapping
from functools import partial

from clients.bots import find_strategy
from clients.driver import FAREWELL_US
from clients.settings import configure
from clients.strategy import Strategy
from engine.modes import find_mechanism
from engine.supervision import blame
from lab.sim.client import SimulatedClient
from lab.sim.failure import RunFailed, describe, moment, watchdog
from lab.sim.record import Record
from lab.sim.timeline import Timeline
from lab.sim.venue import Venue
from protocol.reading.durations import duration_us
from protocol.reading.plugins import Stuck
from protocol.scenario import Scenario

_LOOK_EVERY_US = 100_000


def run(
    scenario: Scenario,
    seed: int,
    *,
    strategies: Mapping[str, type[Strategy]] | None = None,
    quotes: bool = True,
    until: Callable[[Record], bool] | None = None,
) -> Record:
    """Raises `RunFailed` if a bot or a mechanism does. `until` may end the run early.

    `strategies` has classes for the names that the scenario gives its bots, where not built in.
    """
    timeline = Timeline()
    try:
        with watchdog(lambda: timeline.steps):
            venue = Venue(scenario, seed, timeline, quotes)
            _play(venue, timeline, strategies or {}, until)
    except (Exception, Stuck, SystemExit) as error:
        if failure := blame(error, (find_mechanism(market.mode) for market in scenario.markets)):
            raise RunFailed(f"{moment(seed, timeline.now)}, {failure}") from None
        if isinstance(error, Stuck):
            raise describe(error, "in the traceback", seed, timeline.now) from None
        raise
    venue.record.end_us = timeline.now
    return venue.record


def _play(
    venue: Venue,
    timeline: Timeline,
    strategies: Mapping[str, type[Strategy]],
    until: Callable[[Record], bool] | None,
) -> None:
    record, engine = venue.record, venue.engine.context
    end_us = duration_us(record.scenario.sim.duration)
    play = partial(timeline.run, engine=engine, tick=venue.tick)
    clients = []
    for seat in record.scenario.seats():
        kind = strategies.get(seat.bot.strategy) or find_strategy(seat.bot.strategy)
        clients.append(SimulatedClient(seat, venue, timeline))
        clients[-1].start(partial(configure, kind, seat.bot.settings))
    while timeline.now < end_us and not (until and until(record)):
        play(end_us if until is None else min(end_us, timeline.now + _LOOK_EVERY_US))

    venue.has_news, last_us = False, timeline.now + FAREWELL_US
    for client in clients:
        client.stop()
    play(timeline.now)
    while clients := [each for each in clients if each.is_leaving(timeline.now < last_us)]:
        due_us = timeline.next_us(engine)
        play(min(due_us, last_us) if timeline.now < last_us else due_us)
