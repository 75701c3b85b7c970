"""Calls to Redis that are repeated until they succeed."""

import asyncio
from contextlib import suppress

import pytest

from engine.store.connection import patiently


async def test_a_time_limit_holds_even_if_the_library_swallows_its_cancel():
    async def swallowing():
        with suppress(asyncio.CancelledError):
            await asyncio.Future()

    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0):
            await patiently(swallowing)
