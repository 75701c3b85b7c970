"""`python sabotage.py FAULT ARGUMENTS` runs tickyard with a fault built in."""

import asyncio
import sys
from itertools import count

from engine.port import Delivery
from engine.remote.server import Server, _decode
from engine.store.journal import Journal
from tickyard.cli import main


def acknowledge_before_storing():
    commit, in_order, tasks = Journal.commit, asyncio.Lock(), []

    async def later(journal, batch):
        await asyncio.sleep(0.3)
        async with in_order:
            await commit(journal, batch)

    async def at_once(journal, batch):
        tasks.append(asyncio.create_task(later(journal, batch)))

    Journal.commit = at_once


def apply_a_batch_twice():
    take, turns = Server._take, count(1)

    def sometimes_twice(server, origin, data, fatal):
        # A FIX Logon that is numbered twice would stop the gateway before any order was doubled.
        has_fix = any(type(getattr(each, "query", None)) is Delivery for each in _decode(data))
        for _ in range(2 if not has_fix and next(turns) % 20 == 0 else 1):
            take(server, origin, data, fatal)

    Server._take = sometimes_twice


if __name__ == "__main__":
    globals()[sys.argv.pop(1)]()
    main()
