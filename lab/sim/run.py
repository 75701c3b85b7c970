"""One run of a scenario in simulated time."""

from collections.abc import Callable, Mapping
from functools import partial

from clients.bots import find_strategy
from clients.company import Company
from clients.settings import configure
from clients.strategy import Strategy
from lab.sim.failure import Stuck, describe, watchdog
from lab.sim.record import Record
from lab.sim.terminal import Terminal
from lab.sim.timeline import Timeline
from lab.sim.venue import Venue
from protocol.durations import duration_us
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
    """Raises `RunFailed` if a bot does. `until` may end the run before the scenario's duration.

    `strategies` has classes for the names that the scenario gives its bots, where not built in.
    """
    timeline, company = Timeline(), Company(str(seed))
    venue = Venue(scenario, seed, timeline, quotes)
    record, end_us = venue.record, duration_us(scenario.sim.duration)
    play = partial(timeline.run, engine=venue.engine.context, tick=venue.tick)
    terminals = []
    try:
        with watchdog(lambda: timeline.steps):
            for seat in scenario.seats():
                kind = (strategies or {}).get(seat.bot.strategy) or find_strategy(seat.bot.strategy)
                terminals.append(Terminal(seat, venue, timeline))
                terminals[-1].start(partial(configure, kind, seat.bot.settings), company)
            while timeline.now < end_us and not (until and until(record)):
                play(end_us if until is None else min(end_us, timeline.now + _LOOK_EVERY_US))
            for terminal in terminals:
                terminal.stop()
            play(timeline.now)
    except Stuck as error:
        raise describe(error, "or mechanism in the traceback", seed, timeline.now) from None
    record.end_us = timeline.now
    return record
