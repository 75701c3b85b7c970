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

_LONGEST_WAIT_US = (
    1_000_000  # Timers sleep with the machine too, so the time is checked this often.
)
_log = logging.getLogger("tickyard")


def wall_us() -> int:
    """Clients go by their own wall clock, which may have been set back behind the exchange's."""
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
    """Microseconds since 1970, counted on the monotonic clock so that they never run backwards.

    That clock stands still while the machine sleeps, so this one jumps forward to the wall clock
    whenever it finds itself behind.
    """

    def __init__(self, *, precise: bool = sys.platform == "linux") -> None:
        self._offset_ns = time.time_ns() - time.monotonic_ns()
        self._heap: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()
        self._ringing = False
        self._closed = False
        self._timer = _KernelTimer(self._ring) if precise else _LoopTimer(self._ring)

    def now_us(self) -> int:
        # In this order, a pause between the two readings cannot pass for a sleep.
        wall_ns, steady_ns = time.time_ns(), time.monotonic_ns()
        if wall_ns - steady_ns > self._offset_ns:
            self._offset_ns = wall_ns - steady_ns
        return (steady_ns + self._offset_ns) // 1000

    def advance_to(self, time_us: int) -> None:
        """Keeps time from running backwards after a restart with the wall clock set back."""
        behind_us = time_us - self.now_us()
        self._offset_ns += 1000 * max(0, behind_us)

    def call_at(self, due_us: int, action: Callable[[], None]) -> None:
        if not self._closed:
            if not self._ringing and (not self._heap or due_us < self._heap[0][0]):
                self._wake_at(due_us)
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
            self._wake_at(self._heap[0][0])

    def _wake_at(self, due_us: int) -> None:
        self._timer.start(max(0, min(_LONGEST_WAIT_US, due_us - self.now_us())))
