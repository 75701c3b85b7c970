"""What the commands that run until they are stopped have in common."""

import asyncio
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Coroutine
from contextlib import suppress
from itertools import count
from types import FrameType
from typing import Annotated, Any, TypeAlias

import typer
import uvloop

from protocol.errors import TickyardError
from protocol.reading.durations import positive_us

_HEAR_WITHIN_S = 6
_stopping = threading.Event()
Duration: TypeAlias = Annotated[str | None, typer.Option(help="Stop after this long, such as 30s.")]


def seconds(duration: str | None, option: str = "--duration") -> float | None:
    try:
        return None if duration is None else positive_us(duration, "it") / 1e6
    except ValueError as error:
        raise TickyardError(f"{option}: {error}") from None


def _cancel(task: asyncio.Task[None]) -> None:
    if not (_stopping.is_set() or task.cancelling()):
        task.cancel()


def _at_end_of_input(task: asyncio.Task[None]) -> None:
    if not os.read(0, 4096):
        asyncio.get_running_loop().remove_reader(0)
        _cancel(task)


def _insistently(handler: Any, heard: threading.Event) -> Callable[[int, FrameType | None], None]:
    """A user's callback that never returns keeps the loop from hearing a signal. This hears it."""
    presses = count(1)

    def handle(number: int, frame: FrameType | None) -> None:
        press = next(presses)
        if press == 3 and number == signal.SIGINT:
            os._exit(130)  # Our children end by themselves when their pipes close.
        if press == 1:
            threading.Thread(target=end_unless_heard, args=(number,), daemon=True).start()
        handler(number, frame)

    def end_unless_heard(number: int) -> None:
        if not heard.wait(_HEAR_WITHIN_S):
            frame = sys._current_frames()[threading.main_thread().ident or 0]
            stack = "".join(traceback.format_stack(frame, limit=4))
            os.write(2, f"error: stopped in code that did not return\n{stack}".encode())
            os._exit(128 + number)

    return handle


def stopping() -> None:
    """From here on no signal cancels the clean-up, which would hide the failure that began it."""
    _stopping.set()


def run_until_signal(main: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """The first signal cancels `main`. A second is ignored, so that its clean-up finishes."""

    async def guarded() -> None:
        task, heard = asyncio.create_task(main()), threading.Event()

        def stop() -> None:
            heard.set()
            _cancel(task)

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, stop)
                signal.signal(number, _insistently(signal.getsignal(number), heard))
        if os.environ.get("TICKYARD_STOP_WITH_STDIN"):
            # Set by a parent that holds the pipe, so that we end with it however it ends.
            asyncio.get_running_loop().add_reader(0, _at_end_of_input, task)
        with suppress(asyncio.CancelledError):
            await task

    uvloop.run(guarded())
