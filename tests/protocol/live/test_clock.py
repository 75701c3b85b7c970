import asyncio
import sys
import time
from contextlib import closing
from functools import partial
from random import Random

import pytest
import uvloop

from protocol.live.clock import Clock
from tests.live import PATIENCE_S


@pytest.mark.parametrize("precise", {False, sys.platform == "linux"})
def test_timers_are_never_early_and_keep_their_order_on_uvloop(precise):
    async def main():
        clock, random, fired, done = Clock(precise=precise), Random(1), [], asyncio.Event()
        start_us = clock.now_us()
        times = [start_us + 100 * random.randrange(600) for _ in range(400)]
        for number, due_us in enumerate(times):
            clock.call_at(
                due_us, partial(lambda *call: fired.append((*call, clock.now_us())), due_us, number)
            )
        clock.call_at(max(times), done.set)
        await done.wait()
        clock.close()
        return fired

    fired = uvloop.run(main())
    assert len(fired) == 400
    assert fired == sorted(fired)
    assert all(now_us >= due_us for due_us, _, now_us in fired)


@pytest.mark.parametrize("precise", {False, sys.platform == "linux"})
async def test_it_catches_up_after_a_sleep_and_never_runs_backwards(monkeypatch, precise):
    """A machine that sleeps stops its monotonic clock, and its timers, but not its wall clock."""
    hour_us, wall_ns = 3_600 * 10**6, time.time_ns
    with closing(Clock(precise=precise)) as clock:
        before_us, rang = clock.now_us(), asyncio.Event()
        clock.call_at(before_us + hour_us, rang.set)
        monkeypatch.setattr(time, "time_ns", lambda: wall_ns() + 2_000 * hour_us)
        await asyncio.wait_for(rang.wait(), PATIENCE_S)
        monkeypatch.undo()
        assert clock.now_us() >= before_us + 2 * hour_us
