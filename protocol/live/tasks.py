"""Background tasks whose failure must end the service that they belong to."""

import asyncio
from collections.abc import Coroutine
from typing import Any, Self, TypeVar

T = TypeVar("T")


class Crew:
    """Unlike a TaskGroup, it cancels nobody when a task fails, so a service can stop in order."""

    def __init__(self) -> None:
        self._tasks: list[asyncio.Task[Any]] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        # Again and again, since redis-py can swallow a cancellation that meets a timeout.
        while not all(task.done() for task in self._tasks):
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks, timeout=0.2)
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self._tasks.append(asyncio.create_task(work))
        return self._tasks[-1]

    async def wait(self, timeout_s: float | None = None) -> None:
        """Returns when the time is up or a task has ended, and raises if it failed."""
        done, _ = await asyncio.wait(self._tasks, timeout=timeout_s, return_when="FIRST_COMPLETED")
        for task in done:
            task.result()

    async def guard(self, work: Coroutine[Any, Any, T]) -> T:
        """Awaits `work`, unless one of the tasks fails first."""
        task = asyncio.create_task(work)
        try:
            done, _ = await asyncio.wait([task, *self._tasks], return_when="FIRST_COMPLETED")
            for each in done - {task}:
                each.result()
            return await task
        finally:
            task.cancel()
