"""Says where a user's mechanism failed, and stops one that does not return.

Nothing here is on the path of an order. A thread looks at the main thread's stack now and then, and
a callback whose frame is still there after many looks is interrupted by a signal.
"""

import faulthandler
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FrameType

from engine.core.mechanisms.mechanism import Mechanism
from protocol.errors import TickyardError
from protocol.reading.plugins import Stuck, check_callbacks, load_class, methods_of

CALLBACK_S, LOADING_S = 5, 30
_LOOK_S, _LAST_CHANCE_S, _BUSY_S, _DEAF_S = 0.25, 2, 10, 60
_INSIDE = __name__.removesuffix("engine.supervision")  # Where the build has moved our packages.
_HIDDEN = (__name__, f"{_INSIDE}engine.core.", f"{_INSIDE}protocol.", "importlib", "_frozen")
_DEBUGGERS = ("bdb.py", "pydevd.py")
_ADVICE = "Mend it, or start again with another mode, such as --mode cda."
_log = logging.getLogger("tickyard")
_callbacks: set[CodeType] = set()
_on_first_load: list[Callable[[], None]] = []


class MechanismFailed(TickyardError):
    """The message names the file and the line, and holds the traceback."""


def load_mechanism(reference: str) -> type[Mechanism]:
    while _on_first_load and not reference.startswith("tickyard."):
        _on_first_load.pop()()
    kind = load_class(reference, Mechanism)
    check_callbacks(kind, Mechanism)
    ours = {
        code.co_filename for each in kind.__mro__ if _is_ours(each) for code in methods_of(each)
    }
    _callbacks.update(code for code in methods_of(kind) if code.co_filename not in ours)
    return kind


def blame(error: BaseException, mechanisms: Iterable[object] = ()) -> MechanismFailed | None:
    """None if the error did not come through a user's mechanism, and none of these is a user's."""
    frames = _users_part(list(traceback.walk_tb(error.__traceback__)))
    if isinstance(error, SyntaxError) and frames is not None:
        frames.append(traceback.FrameSummary(error.filename or "", error.lineno, "<module>"))
    last = traceback.format_exception_only(error)[-1]
    if frames:
        is_stuck = isinstance(error, Stuck)
        return MechanismFailed(
            _account("did not return" if is_stuck else "failed", frames, last * (not is_stuck))
        )
    # A wrong signature or a wrong result is found out by the caller, outside the user's code.
    kinds = [each if isinstance(each, type) else type(each) for each in mechanisms]
    suspects = [code for kind in kinds for code in methods_of(kind) if code in _callbacks]
    if not suspects or isinstance(error, TickyardError | OSError):
        return None
    code = next((code for code in suspects if code.co_name in last), suspects[0])
    place = traceback.FrameSummary(code.co_filename, code.co_firstlineno, code.co_name)
    trace = "".join(traceback.format_exception(error))
    return MechanismFailed(_account("upset the engine", traceback.StackSummary([place]), trace))


@contextmanager
def blaming(mechanisms: Iterable[object]) -> Iterator[None]:
    try:
        yield
    except (Exception, Stuck, SystemExit) as error:
        if (failure := blame(error, mechanisms)) is None:
            raise
        raise failure from None


def supervise() -> None:
    """For a process of ours, from its main thread. Watching begins with the first plug-in."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        if _entry(frame) is not None:
            raise Stuck

    def start() -> None:
        faulthandler.enable(2)
        faulthandler.register(signal.SIGVTALRM, 2)
        threading.Thread(target=_watch, daemon=True).start()

    signal.signal(signal.SIGUSR2, interrupt)
    _on_first_load.append(start)


def _watch() -> None:
    """Time is counted in looks, so that a process that was paused is not taken for stuck."""
    main = threading.main_thread().ident or 0
    seen, waited_s, busy_looks = None, 0.0, 0
    while True:
        # C code can keep this thread from running. These timers, which count processor time, then
        # dump its stack and later end the process. Loading a very large store must fit in that.
        signal.setitimer(signal.ITIMER_VIRTUAL, max(_BUSY_S, os.cpu_count() or 1))
        signal.setitimer(signal.ITIMER_PROF, max(_DEAF_S, os.cpu_count() or 1))
        time.sleep(_LOOK_S)
        frame = sys._current_frames().get(main)
        entry = _entry(frame)
        seen, waited_s = entry, waited_s + _LOOK_S if entry is seen else 0.0
        busy_looks = 0 if entry is None or entry.f_code not in _callbacks else busy_looks + 1
        if entry is None:
            continue
        if busy_looks == round(_BUSY_S / _LOOK_S) and (frames := _stack_of(frame)):
            _log.warning(
                "the mechanism has kept the engine busy for %d s, %s", _BUSY_S, _place(frames)
            )
        limit_s = LOADING_S if entry.f_code is load_mechanism.__code__ else CALLBACK_S
        if waited_s > limit_s + _LAST_CHANCE_S:  # It catches even `Stuck`.
            if frames := _stack_of(frame):
                os.write(2, f"error: {_account('did not return', frames, '')}\n".encode())
            os._exit(1)
        if waited_s > limit_s:
            signal.pthread_kill(main, signal.SIGUSR2)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith((f"{_INSIDE}engine.core.", "tickyard."))


def _is_entry(frame: FrameType) -> bool:
    return frame.f_code in _callbacks or frame.f_code is load_mechanism.__code__


def _entry(frame: FrameType | None) -> FrameType | None:
    """The outermost call into a user's mechanism, unless a debugger has stopped in it."""
    found = None
    while frame is not None:
        if frame.f_code.co_filename.endswith(_DEBUGGERS) and found is None:
            return None
        found, frame = frame if _is_entry(frame) else found, frame.f_back
    return found


def _users_part(stack: list[tuple[FrameType, int]]) -> traceback.StackSummary | None:
    """From the call into the mechanism onward, less the frames that are ours."""
    start = next((at for at, (frame, _) in enumerate(stack) if _is_entry(frame)), None)
    if start is None:
        return None
    return traceback.StackSummary.extract(
        (frame, line)
        for frame, line in stack[start:]
        if not frame.f_globals.get("__name__", "").startswith(_HIDDEN)
    )


def _stack_of(frame: FrameType | None) -> traceback.StackSummary | None:
    return _users_part(list(traceback.walk_stack(frame))[::-1])


def _place(frames: traceback.StackSummary) -> str:
    at = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"at {Path(at.filename).name}, line {at.lineno}"


def _account(what: str, frames: traceback.StackSummary, last: str) -> str:
    return f"the mechanism {what} {_place(frames)}\n{''.join(frames.format())}{last}{_ADVICE}"
