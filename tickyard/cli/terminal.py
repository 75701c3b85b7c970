"""Small courtesies to the person at the terminal."""

import os
import shlex
import shutil
import sys
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def command_name() -> str:
    """How to call us from this shell, in which `.venv` may not have been activated."""
    script = Path(sys.executable).with_name("tickyard")
    if shutil.which("tickyard") or not script.exists():
        return "tickyard"
    inside = script.is_relative_to(Path.cwd())
    return shlex.quote(str(script.relative_to(Path.cwd()) if inside else script))


@contextmanager
def without_control_echo() -> Iterator[None]:
    """An echoed ^C can wrap the table's last line, after which a redraw lands a row too low."""
    saved = None
    with suppress(OSError, termios.error):
        # A background job that touched the terminal's settings would be suspended.
        if os.tcgetpgrp(1) == os.getpgrp():
            saved, quiet = termios.tcgetattr(1), termios.tcgetattr(1)
            quiet[3] &= ~termios.ECHOCTL
            termios.tcsetattr(1, termios.TCSANOW, quiet)
    try:
        yield
    finally:
        with suppress(OSError, termios.error):
            if saved is not None and os.tcgetpgrp(1) == os.getpgrp():
                termios.tcsetattr(1, termios.TCSANOW, saved)
