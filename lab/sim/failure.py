"""How a run can fail, and the watchdog that ends a callback which never returns."""

import ctypes
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from clients.driver import Driver
from protocol.errors import TickyardError
from protocol.reading.plugins import Stuck

BUSY_FOR_S = 10.0
_HIDDEN = (f"{__package__}.", Driver.__module__)


class RunFailed(TickyardError):
    """The message names the bot, the seed and the simulated time, and holds the traceback."""


def moment(seed: int, now_us: int) -> str:
    return f"with seed {seed}, at {now_us / 1e6:.6f} s of simulated time"


def describe(error: BaseException, bot: str, seed: int, now_us: int) -> RunFailed:
    frames = traceback.StackSummary.extract(
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(_HIDDEN)
    )
    what, last = "raised an exception", "".join(traceback.format_exception_only(error))
    if isinstance(error, Stuck):
        why = str(error) or f"one callback ran for {BUSY_FOR_S:g} s"
        what, last = f"was stopped, because it loops without time advancing ({why})", ""
    trace = "".join(["Traceback (most recent call last):\n", *traceback.format_list(frames)])
    where = moment(seed, now_us)
    return RunFailed(f"the bot {bot} {what}, {where}\n{trace if frames else ''}{last}".rstrip())


@contextmanager
def watchdog(progress: Callable[[], int]) -> Iterator[None]:
    """Raises `Stuck` in this thread. It counts processor time, so a debugger may wait for ever."""
    done, lock, watched = threading.Event(), threading.Lock(), threading.get_ident()

    def watch() -> None:
        seen, since = progress(), time.process_time()
        while not done.wait(BUSY_FOR_S / 20):
            if progress() != seen:
                seen, since = progress(), time.process_time()
            elif time.process_time() - since > BUSY_FOR_S:
                with lock:
                    if not done.is_set():
                        # A signal would reach only the main thread, and Dask runs tasks in others.
                        ctypes.pythonapi.PyThreadState_SetAsyncExc(
                            ctypes.c_ulong(watched), ctypes.py_object(Stuck)
                        )
                since = time.process_time()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with lock:
            done.set()
