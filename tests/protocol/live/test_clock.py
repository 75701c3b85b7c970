import asyncio
import sys
from functools import partial
from random import Random

import pytest
import uvloop

from protocol.live.clock import Clock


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
