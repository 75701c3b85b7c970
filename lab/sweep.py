"""Runs many jobs, on this machine's cores or on a Dask cluster, and keeps results until the end."""

import gc
import io
import logging
import os
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from dataclasses import dataclass
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from protocol.errors import TickyardError

_CONNECT_WITHIN_S = 10
GC_THRESHOLDS = (50_000, 20, 100)


class Job(NamedTuple):
    """`task(*arguments)` must depend on nothing else, and return what MessagePack can hold."""

    task: Callable[..., object]
    arguments: tuple[Any, ...]

    def key(self) -> bytes:
        name = f"{self.task.__module__}.{self.task.__qualname__}"
        return sha256(msgspec.msgpack.encode([name, self.arguments])).digest()[:16]

    def __call__(self) -> bytes:
        return msgspec.msgpack.encode(self.task(*self.arguments))


@dataclass
class Sweeper:
    workers: int | None = None  # By default one for each core.
    scheduler: str | None = None
    checkpoint: Path | None = None
    progress: bool = False
    resumed: int = 0
    is_quiet: bool = False  # Even about what the bots of a single job print.

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise TickyardError("a scheduler has workers of its own, so give only one of the two")

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """The results in the order of the jobs. Those in the checkpoint are not run again."""
        keys = [job.key() for job in jobs]
        with ExitStack() as stack:
            store = stack.enter_context(closing(self._open_checkpoint()))
            done: dict[bytes, bytes] = dict(store.execute("SELECT key, result FROM done"))
            left = {key: job for key, job in zip(keys, jobs, strict=True) if key not in done}
            self.resumed += len(set(keys)) - len(left)
            advance = stack.enter_context(_bar(len(set(keys)), len(left), self.progress))
            is_quiet = self.is_quiet or len(jobs) > 1
            for key, result in stack.enter_context(closing(self._results(left, is_quiet))):
                done[key] = result
                if self.checkpoint is not None:
                    self._note(store, key, result)
                advance()
        return [msgspec.msgpack.decode(done[key]) for key in keys]

    def finish(self) -> None:
        """The results are safe elsewhere, so a later sweep starts afresh."""
        if self.checkpoint is not None:
            self.checkpoint.unlink(missing_ok=True)

    def _note(self, store: sqlite3.Connection, key: bytes, result: bytes) -> None:
        try:
            store.execute("INSERT OR REPLACE INTO done VALUES (?, ?)", (key, result))
        except sqlite3.Error as error:
            raise TickyardError(f"cannot write to {self.checkpoint}: {error}") from None

    def _open_checkpoint(self) -> sqlite3.Connection:
        try:
            if self.checkpoint is not None:
                self.checkpoint.parent.mkdir(parents=True, exist_ok=True)
            store = sqlite3.connect(self.checkpoint or ":memory:", isolation_level=None)
            store.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "CREATE TABLE IF NOT EXISTS done (key BLOB PRIMARY KEY, result BLOB)"
            )
        except OSError as error:
            raise TickyardError(f"cannot write to {error.filename}: {error.strerror}") from None
        except sqlite3.OperationalError as error:
            why = "is its disk full or read-only?"
            raise TickyardError(f"cannot write to {self.checkpoint}: {error}; {why}") from None
        except sqlite3.Error as error:
            raise TickyardError(f"{self.checkpoint}: {error}; delete it to start afresh") from None
        return store

    def _results(self, jobs: dict[bytes, Job], quiet: bool) -> Generator[tuple[bytes, bytes]]:
        if not jobs:
            return
        if self.scheduler is None and (self.workers == 1 or len(jobs) == 1):
            for key, job in jobs.items():
                with _seldom_collecting(), _quiet() if quiet else ExitStack():
                    result = job()
                yield key, result
            return
        waiting = iter(jobs.items())
        running: dict[Future[bytes], bytes] = {}
        pool = _cluster(self.scheduler) if self.scheduler else _cores(self.workers, len(jobs))
        with pool as (executor, room):
            while True:
                for key, job in islice(waiting, max(0, room() - len(running))):
                    running[executor.submit(Job.__call__, job)] = key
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


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client
    except ImportError:
        raise TickyardError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECT_WITHIN_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TickyardError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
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
