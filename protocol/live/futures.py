"""Joins code that calls back to code that awaits."""

import asyncio
from typing import TypeVar

from protocol.network.scheduling import Line

T = TypeVar("T")


def settle(future: asyncio.Future[T], result: T) -> None:
    """Whoever waited may have been cancelled meanwhile."""
    if not future.done():
        future.set_result(result)


async def cross(line: Line, size: int, venue: str) -> None:
    """Waits as long as a message takes to cross the line."""
    future: asyncio.Future[None] = asyncio.Future()
    line.send(lambda: settle(future, None), size, venue)
    await future
