"""One connection's work that can wait, done in order and in its turns."""

import asyncio
from collections import deque
from collections.abc import Callable

from protocol.live.turns import Turns


class Chores:
    def __init__(self, turns: Turns) -> None:
        self.waiting: deque[Callable[[], None]] = deque()
        self._turns = turns
        self._has_work = asyncio.Event()

    def add(self, chore: Callable[[], None]) -> None:
        self.waiting.append(chore)
        self._has_work.set()

    async def run(self) -> None:
        while await self._has_work.wait():
            while self.waiting:
                await self._turns.take()
                self.waiting.popleft()()
            self._has_work.clear()
