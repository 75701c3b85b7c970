"""Calls to Redis and the cancels that they must not lose."""

import asyncio
from contextlib import suppress

import pytest
from redis.asyncio import Redis

from engine.store.connection import answering, connected, durability_warnings, patiently
from engine.store.embedded import embedded_redis


async def test_a_time_limit_holds_even_if_the_library_swallows_its_cancel():
    async def swallowing():
        with suppress(asyncio.CancelledError):
            await asyncio.Future()

    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0):
            await patiently(swallowing)


@pytest.mark.parametrize("ending", [None, ConnectionError])
async def test_nor_does_any_single_call_swallow_one(tmp_path, monkeypatch, ending):
    async def swallowing(*_, **__):
        with suppress(asyncio.CancelledError):
            await asyncio.Future()
        if ending:
            raise ending

    async with embedded_redis(tmp_path) as url, connected(url) as redis:
        monkeypatch.setattr(Redis, "execute_command", swallowing)
        for call in (redis.exists("k"), answering(redis), durability_warnings(redis)):
            task = asyncio.create_task(call)
            await asyncio.sleep(0)
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await task
