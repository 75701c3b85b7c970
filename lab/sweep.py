"""Runs many jobs, on this machine's cores or on a Dask cluster, and keeps results until the end."""

import gc
import io
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, closing, contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import msgspec

from lab.checkpoint import Checkpoint
from lab.inputs import Inputs, first_changed, read_so_far, recording
from protocol.errors import TickyardError
from protocol.reading.plugins import optional_library
from protocol.reading.text import printable

Outcome: TypeAlias = tuple[bytes, Inputs]  # A job's result, and the files that it came from.
_CONNECT_WITHIN_S = 10
_MOST_WORKERS = 64  # Unless there are more cores.
GC_THRESHOLDS = (50_000, 20, 100)


def check_count(name: str, count: object, most: int) -> None:
    if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= most):
        raise TickyardError(f"{name} must be a whole number, 1 or more and at most {most:,}")


class Job(NamedTuple):
    """`task(*arguments)` must depend on nothing else, and return what MessagePack can hold."""

    task: Callable[..., object]
    arguments: tuple[Any, ...]

    def key(self) -> bytes:
        name = f"{self.task.__module__}.{self.task.__qualname__}"
        return sha256(msgspec.msgpack.encode([sys.version, name, self.arguments])).digest()[:16]

    def __call__(self, is_recorded: bool) -> Outcome:
        with recording() if is_recorded else nullcontext():
            result = msgspec.msgpack.encode(self.task(*self.arguments))
        return result, read_so_far() if is_recorded else {}


@dataclass
class Sweeper:
    workers: int | None = None  # By default one for each core.
    scheduler: str | None = None
    checkpoint: Path | None = None
    progress: bool = False
    is_quiet: bool = False  # Even about what the bots of a single job print.
    modules: Inputs = field(default_factory=dict)  # Those that the results so far came from.

    def __post_init__(self) -> None:
        check_count("workers", self.workers, max(_MOST_WORKERS, os.cpu_count() or 1))
        if self.workers and self.scheduler:
            raise TickyardError("a scheduler has workers of its own, so give only one of the two")

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """The results in the order of the jobs. Those in the checkpoint are not run again."""
        keys = [job.key() for job in jobs]
        with ExitStack() as stack:
            saved = self.checkpoint and stack.enter_context(closing(Checkpoint(self.checkpoint)))
            done = self._resume(saved, keys) if saved else {}
            left = {key: job for key, job in zip(keys, jobs, strict=True) if key not in done}
            advance = stack.enter_context(_bar(len(set(keys)), len(left), self.progress))
            noted: Inputs = {}
            outcomes = self._outcomes(left, self.is_quiet or len(jobs) > 1)
            for key, (result, inputs) in stack.enter_context(closing(outcomes)):
                done[key] = result
                if saved:
                    if inputs != noted:  # Most runs read just what the last did.
                        saved.add_inputs(noted := inputs, is_remote=self.scheduler is not None)
                        self._check_versions(inputs.items())
                    saved.add_result(key, result)
                advance()
        return [msgspec.msgpack.decode(done[key]) for key in keys]

    def finish(self) -> None:
        """The results are safe elsewhere, so a later sweep starts afresh."""
        if self.checkpoint is not None:
            self.checkpoint.unlink(missing_ok=True)

    def _resume(self, saved: Checkpoint, keys: list[bytes]) -> dict[bytes, bytes]:
        """The saved results, unless a file that they came from has changed."""
        done, local, remote = saved.results(), saved.inputs(False), saved.inputs(True)
        changed = first_changed(local) or (remote and self._first_changed_on_workers(remote))
        if changed:
            if self.progress and not done.keys().isdisjoint(keys):
                print(
                    f"{printable(changed)} has changed, so the runs start afresh.", file=sys.stderr
                )
            saved.clear()
        else:
            self._check_versions([*local, *remote])
        saved.add_inputs(own := read_so_far(), is_remote=False)
        self._check_versions(own.items())
        return {} if changed else done

    def _first_changed_on_workers(self, inputs: list[tuple[str, str]]) -> str | None:
        if self.scheduler is None:
            return first_changed(inputs)
        with _connect(self.scheduler) as client:
            changed: str | None = client.submit(first_changed, inputs, pure=False).result()
        return changed

    def _check_versions(self, inputs: Iterable[tuple[str, str]]) -> None:
        """Only of code, since a bot may well read a file that it has written itself."""
        for path, version in inputs:
            if path.endswith(".py") and self.modules.setdefault(path, version) != version:
                cure = "restart the cluster's workers" if self.scheduler else "run them again"
                raise TickyardError(
                    f"{path} was edited, and the runs would mix two versions; {cure}"
                )

    def _outcomes(self, jobs: dict[bytes, Job], quiet: bool) -> Generator[tuple[bytes, Outcome]]:
        if not jobs:
            return
        is_recorded = self.checkpoint is not None
        if self.scheduler is None and (self.workers == 1 or len(jobs) == 1):
            for key, job in jobs.items():
                with _seldom_collecting(), _quiet() if quiet else ExitStack():
                    outcome = job(is_recorded)
                yield key, outcome
            return
        waiting = iter(jobs.items())
        running: dict[Future[Outcome], bytes] = {}
        pool = _cluster(self.scheduler) if self.scheduler else _cores(self.workers, len(jobs))
        with pool as (executor, room):
            while True:
                for key, job in islice(waiting, max(0, room() - len(running))):
                    running[executor.submit(Job.__call__, job, is_recorded)] = key
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """A run keeps most of what it makes. The caller's process gets its own setting back."""
    before = gc.get_threshold()
    if before[0]:
        gc.set_threshold(*GC_THRESHOLDS)
    try:
        yield
    finally:
        if before != GC_THRESHOLDS:  # Or else another thread may have set it, and will undo that.
            gc.set_threshold(*before)


@contextmanager
def _quiet() -> Iterator[None]:
    """What bots print or log in hundreds of runs would bury the result."""
    log = logging.getLogger("tickyard")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        log.setLevel(level)


def _start_worker(parent: int) -> None:
    import signal

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    gc.set_threshold(*GC_THRESHOLDS)
    logging.getLogger("tickyard").setLevel(logging.ERROR)
    sys.stdout = open(os.devnull, "w")  # noqa: SIM115


@contextmanager
def _cores(workers: int | None, jobs: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    import loky

    count = min(jobs, workers or loky.cpu_count())
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    executor = loky.ProcessPoolExecutor(
        count, initializer=_start_worker, initargs=(os.getpid(),), env=one_thread
    )
    try:
        yield executor, lambda: 2 * count
    except BrokenExecutor:
        raise TickyardError("a worker process died, perhaps for want of memory") from None
    finally:
        executor.shutdown(kill_workers=True)


def _connect(address: str) -> Any:
    dask = optional_library("distributed", "a scheduler", "'dask[distributed]'")
    try:
        return dask.Client(address, timeout=_CONNECT_WITHIN_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TickyardError(f"no Dask scheduler answers at {address}: {error}") from None


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    with _connect(address) as client:
        room = max(64, 3 * sum(client.nthreads().values()))
        yield client.get_executor(pure=False), lambda: room


@contextmanager
def _bar(total: int, left: int, shown: bool) -> Iterator[Callable[[], None]]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if shown and left < total:
        console.print(f"Resuming: {total - left:,} of {total:,} runs were done before.")
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    hidden = not shown or total < 2 or not console.is_terminal
    with progress.Progress(
        *columns, console=console, disable=hidden, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=total, completed=total - left)
        yield lambda: bar.advance(task)
