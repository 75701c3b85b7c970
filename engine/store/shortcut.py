"""Calls one script over a connection of its own.

This spares a commit, which is on the path of every order, the client's pool, hooks and timers.
Anything unusual falls back to the client, so a call must be safe to repeat.
"""

import asyncio
from typing import Any

import hiredis
from redis.asyncio import Redis
from redis.exceptions import ConnectionError, NoScriptError, ReadOnlyError

from engine.store.connection import ANSWER_WITHIN_S


class Shortcut:
    def __init__(self, redis: Redis, text: str) -> None:
        self._script = redis.register_script(text)
        self._pool = getattr(redis, "connection_pool", None)  # A cluster has one for each node.
        self._connection: Any = None

    async def __call__(self, keys: list[str], args: list[Any]) -> Any:
        if self._pool is None:
            return await self._script(keys, args)
        if self._connection is None:
            # It is never given back, and closes with the pool.
            self._connection = await self._pool.get_connection()
            self._connection.socket_timeout = None
        if self._connection.should_reconnect():
            await self._connection.disconnect(nowait=True)
        command: Any = ("EVALSHA", self._script.sha, len(keys), *keys, *args)
        packed = hiredis.pack_command(command)
        try:
            async with asyncio.timeout(ANSWER_WITHIN_S):
                await self._connection.send_packed_command(packed, check_health=False)
                return await self._connection.read_response()
        except (ConnectionError, NoScriptError):
            return await self._script(keys, args)
        except ReadOnlyError:
            await self._connection.disconnect(nowait=True)
            return await self._script(keys, args)
        except TimeoutError:
            await self._connection.disconnect(nowait=True)
            raise TimeoutError(f"no answer within {ANSWER_WITHIN_S} s") from None
