"""Shares the event loop, so that one caller's work cannot hold up everyone else's.

Tasks that wait here get a short slice of the loop, and then stand back for a few passes. Work that
overruns its slice by much is followed by a rest three times as long.
"""

import asyncio
from collections import deque
from time import perf_counter

_SHORTEST_S, _LONGEST_S = 0.00025, 0.01
_FORGIVEN_S = 0.002
_MOST_WOKEN = 256
_PASSES_OF_AN_ORDER = 12


class Turns:
    def __init__(self) -> None:
        self._waiting: deque[asyncio.Future[None]] = deque()
        self._missed: list[asyncio.Future[None]] = []
        self._woken = 2  # A few more than fitted into the last slice.
        self._is_busy = self._is_first = False
        self._granted_s = self._until_s = 0.0

    async def take(self) -> None:
        """Returns when the caller may do one small piece of work, without awaiting in it."""
        queue: deque[asyncio.Future[None]] | list[asyncio.Future[None]] = self._waiting
        while not (self._is_first or perf_counter() < self._until_s):
            turn = asyncio.get_running_loop().create_future()
            queue.append(turn)
            if not self._is_busy:
                self._grant()
            await turn
            queue = self._missed
        self._is_first = False

    def _grant(self) -> None:
        """The loop runs callbacks in order, so just the woken tasks come between these two."""
        self._is_busy = bool(self._waiting)
        if self._is_busy:
            loop, self._granted_s = asyncio.get_running_loop(), perf_counter()
            loop.call_soon(self._begin)
            self._woken = min(len(self._waiting), self._woken)
            for _ in range(self._woken):
                if not (turn := self._waiting.popleft()).done():
                    turn.set_result(None)
            loop.call_soon(self._end)

    def _begin(self) -> None:
        # On a busy loop the slice grows, so that these tasks keep a fifth of its time.
        now_s = perf_counter()
        self._until_s = now_s + min(_LONGEST_S, max(_SHORTEST_S, (now_s - self._granted_s) / 4))
        self._is_first = True

    def _end(self) -> None:
        now_s = perf_counter()
        overrun_s, self._until_s, self._is_first = now_s - self._until_s, 0.0, False
        self._woken = min(_MOST_WOKEN, 2 * (self._woken - len(self._missed)) + 2)
        self._waiting.extendleft(reversed(self._missed))
        self._missed.clear()
        if overrun_s > _FORGIVEN_S:
            asyncio.get_running_loop().call_later(3 * overrun_s, self._grant)
        else:
            self._stand_back(_PASSES_OF_AN_ORDER, now_s + 3 * (_SHORTEST_S + overrun_s))

    def _stand_back(self, passes: int, until_s: float) -> None:
        """On an idle loop these passes take no time, so nothing is lost where nobody waits."""
        if passes and self._waiting and perf_counter() < until_s:
            asyncio.get_running_loop().call_soon(self._stand_back, passes - 1, until_s)
        else:
            self._grant()
