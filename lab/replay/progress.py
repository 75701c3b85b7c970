"""Tells how far a long job has got. A short one says nothing."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from protocol.reading.text import printable

QUIET_S, _ON_A_TERMINAL_S, IN_A_LOG_S = 1.0, 0.2, 10.0
_log = logging.getLogger("tickyard")


@contextmanager
def progress(doing: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share that is done. Without a terminal, it logs."""
    is_terminal = _log.isEnabledFor(logging.WARNING) and bool(sys.stderr and sys.stderr.isatty())
    due, is_drawn = time.monotonic() + (QUIET_S if is_terminal else IN_A_LOG_S), False

    def show(share: float) -> None:
        nonlocal due, is_drawn
        if (now := time.monotonic()) >= due:
            due = now + (_ON_A_TERMINAL_S if is_terminal else IN_A_LOG_S)
            if is_terminal:
                is_drawn = True
                print(f"\x1b[K{printable(doing)[:70]}: {share:.0%}", end="\r", file=sys.stderr)
            else:
                _log.warning("%s: %.0f%%", doing, 100 * share)

    try:
        yield show
    finally:
        if is_drawn:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
