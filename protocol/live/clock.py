"""The real-time scheduler.

uvloop rounds timers to milliseconds and may fire them early. So the clock is read on every waking,
and on Linux the waking comes from a timerfd, which counts nanoseconds.
"""

import asyncio
import ctypes
import logging
import os
import sys
import time
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

_log = logging.getLogger("tickyard")


def wall_us() -> int:
    """Clients go by their own wall clock, which the exchange's steady one can drift from."""
    return time.time_ns() // 1000


class _LoopTimer:
    def __init__(self, ring: Callable[[], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._ring = ring
        self._handle: asyncio.TimerHandle | None = None

    def start(self, delay_us: int) -> None:
        self.close()
        self._handle = self._loop.call_later(-(-delay_us // 1000) / 1000, self._ring)

    def close(self) -> None:
        if self._handle is not None:
            self._handle.cancel()


class _KernelTimer:
    def __init__(self, ring: Callable[[], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._libc = ctypes.PyDLL(None)
        self._setting = (ctypes.c_long * 4)()  # A struct itimerspec: interval, then value.
        self._fd = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError("no timerfd could be made")
        self._loop.add_reader(self._fd, self._read, ring)

    def start(self, delay_us: int) -> None:
        self._setting[2], self._setting[3] = divmod(max(1, delay_us) * 1000, 10**9)
        self._libc.timerfd_settime(self._fd, 0, self._setting, None)

    def close(self) -> None:
        self._loop.remove_reader(self._fd)
        os.close(self._fd)

    def _read(self, ring: Callable[[], None]) -> None:
        try:
            os.read(self._fd, 8)
        except BlockingIOError:
            return
        ring()


class Clock:
    """Microseconds since 1970, counted on the monotonic clock so that they never jump."""

    def __init__(self, *, precise: bool = sys.platform == "linux") -> None:
        self._offset_us = (time.time_ns() - time.monotonic_ns()) // 1000
        self._heap: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()
        self._ringing = False
        self._closed = False
        self._timer = _KernelTimer(self._ring) if precise else _LoopTimer(self._ring)

    def now_us(self) -> int:
        return time.monotonic_ns() // 1000 + self._offset_us

    def advance_to(self, time_us: int) -> None:
        """Keeps time from running backwards after a restart with the wall clock set back."""
        self._offset_us += max(0, time_us - self.now_us())

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        if not self._closed:
            if not self._ringing and (not self._heap or due_us < self._heap[0][0]):
                self._timer.start(max(0, due_us - self.now_us()))
            heappush(self._heap, (due_us, next(self._order), action))

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._heap.clear()
            self._timer.close()

    def _ring(self) -> None:
        # The time is read once, so that actions which book more cannot starve the sockets.
        now_us, self._ringing = self.now_us(), True
        while self._heap and self._heap[0][0] <= now_us:
            try:
                heappop(self._heap)[2]()
            except Exception:
                _log.exception("a timer's action failed")
        self._ringing = False
        if self._heap:
            self._timer.start(max(0, self._heap[0][0] - self.now_us()))
