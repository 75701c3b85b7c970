"""Runs a function in a forked copy of this process.

A fork copies page tables and not the state itself, so it holds matching up far less than a snapshot
would, and nothing that the function does can reach the real engine.
"""

import asyncio
import faulthandler
import gc
import os
import pickle
import signal
import traceback
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Generic, NoReturn, TypeVar

from protocol.errors import Refused

T = TypeVar("T")
_GIVE_UP_S, _NICENESS = 60, 10


class Copy(Generic[T]):
    """The copy is of this instant. `result` blocks, and may be called from another thread."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._pipe, write_end = os.pipe()
        # The copy takes no lock that another thread could have been holding.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._pid = os.fork()
        if not self._pid:
            _work_and_exit(work, write_end)
        os.close(write_end)

    def result(self) -> T:
        with open(self._pipe, "rb") as pipe:
            data = pipe.read()
        pid, self._pid = self._pid, 0
        os.waitpid(pid, 0)
        if not data:
            raise Refused("unavailable", f"the work failed, or took over {_GIVE_UP_S} seconds")
        outcome: T | Refused = pickle.loads(data)
        if isinstance(outcome, Refused):
            raise outcome
        return outcome

    def abandon(self) -> None:
        if pid := self._pid:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


async def in_a_copy(work: Callable[[], T]) -> T:
    """The copy is made before this first waits."""
    copy = Copy(work)
    try:
        return await asyncio.to_thread(copy.result)
    finally:
        copy.abandon()


def _open_descriptors() -> Iterable[int]:
    """The limit on open files is no guide, since it may be infinite."""
    try:
        return map(int, os.listdir("/dev/fd"))
    except OSError:
        return range(1 << 16)


def _work_and_exit(work: Callable[[], object], write_end: int) -> NoReturn:
    try:
        gc.disable()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)
        # A mechanism that does not return leaves its stack in the log.
        faulthandler.register(signal.SIGALRM, 2, all_threads=False, chain=True)
        signal.alarm(_GIVE_UP_S)
        # A copy's own copies sink no further, or a busy machine would starve them.
        os.nice(max(0, _NICENESS - os.nice(0)))
        # A copy that held the clients' sockets or the folder's lock would keep them open.
        for descriptor in set(_open_descriptors()) - {0, 1, 2, write_end}:
            os.closerange(descriptor, descriptor + 1)
        try:
            outcome = work()
        except Refused as refusal:
            outcome = refusal
        with open(write_end, "wb") as pipe:
            pipe.write(pickle.dumps(outcome))
    except Exception:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(0)
