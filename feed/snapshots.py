"""A large book's snapshot is made in a copy of the process, so that no order waits for it."""

import asyncio
from collections import defaultdict
from collections.abc import Callable

from protocol.live.callers import Caller
from protocol.live.fork import in_a_copy

LARGE = 2_000  # Orders or levels.


class Snapshots:
    def __init__(self) -> None:
        self._one_at_a_time: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def make(
        self,
        caller: Caller,
        encode: Callable[[], bytes],
        just_before: Callable[[], None] = lambda: None,
    ) -> bytes:
        """Nothing happens between `just_before` and the state that `encode` sees."""
        async with self._one_at_a_time[caller.owner]:
            await caller.turns.take()
            just_before()
            return await in_a_copy(encode)
