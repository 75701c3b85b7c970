"""What the commands that run until they are stopped have in common."""

import asyncio
import os
import signal
from collections.abc import Callable, Coroutine
from contextlib import suppress
from itertools import count
from types import FrameType
from typing import Annotated, Any, TypeAlias

import typer
import uvloop

from protocol.durations import positive_us
from protocol.errors import TickyardError

Duration: TypeAlias = Annotated[str | None, typer.Option(help="Stop after this long, such as 30s.")]


def seconds(duration: str | None) -> float | None:
    try:
        return None if duration is None else positive_us(duration, "it") / 1e6
    except ValueError as error:
        raise TickyardError(f"--duration: {error}") from None


def _at_end_of_input(task: asyncio.Task[None]) -> None:
    if not os.read(0, 4096):
        asyncio.get_running_loop().remove_reader(0)
        if not task.cancelling():
            task.cancel()


def _insistently(handler: Any) -> Callable[[int, FrameType | None], None]:
    """A user's callback that never returns keeps the loop from hearing Ctrl-C. The third works."""
    presses = count(1)

    def handle(number: int, frame: FrameType | None) -> None:
        if next(presses) == 3:
            os._exit(130)  # Our children end by themselves when their pipes close.
        handler(number, frame)

    return handle


def run_until_signal(main: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """The first signal cancels `main`. A second is ignored, so that its clean-up finishes."""

    async def guarded() -> None:
        task = asyncio.create_task(main())
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(
                    number, lambda: task.cancelling() or task.cancel()
                )
        signal.signal(signal.SIGINT, _insistently(signal.getsignal(signal.SIGINT)))
        if os.environ.get("TICKYARD_STOP_WITH_STDIN"):
            # Set by a parent that holds the pipe, so that we end with it however it ends.
            asyncio.get_running_loop().add_reader(0, _at_end_of_input, task)
        with suppress(asyncio.CancelledError):
            await task

    uvloop.run(guarded())
