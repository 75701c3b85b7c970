"""Connects to Redis, and says what an outside server's settings can lose."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import aclosing, asynccontextmanager, contextmanager, suppress
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    AuthenticationError,
    MovedError,
    NoPermissionError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from protocol.errors import TickyardError

FAULTS = (RedisError, RedisClusterException, OSError)
ANSWER_WITHIN_S = 10
_RETRY_S = 0.05
_log = logging.getLogger("tickyard")

# Each command with arguments of the right shape. `k` stands for one of our keys.
READS = ["GET k", "EXISTS k", "HGET k f", "HGETALL k", "HVALS k", "XRANGE k - +"]
READS += ["XREAD STREAMS k 0"]
SENDS = [*READS, "SET k v", "XADD k * f v"]
COMMITS = [*SENDS, "DEL k", "TYPE k", "HMGET k f", "HSET k f v", "HSETNX k f v", "HINCRBY k f 1"]
COMMITS += ["SADD k m", "XTRIM k MINID 0"]
_FORBIDDEN = """#!lua flags=no-writes
local forbidden = {}
for _, line in ipairs(ARGV) do
  local words = {}
  for word in string.gmatch(line, '%S+') do words[#words + 1] = word == 'k' and KEYS[1] or word end
  local known, allowed = pcall(redis.acl_check_cmd, unpack(words))
  if redis.acl_check_cmd and not (known and allowed) then forbidden[#forbidden + 1] = words[1] end
end
return table.concat(forbidden, ', ')
"""


@contextmanager
def _cancellable() -> Iterator[None]:
    """Under Python 3.11 the client library can swallow a cancel, and with it a time limit."""
    task = asyncio.current_task()
    assert task is not None
    cancels = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > cancels:
            raise asyncio.CancelledError


class _Cluster(RedisCluster):
    async def execute_command(self, *args: Any, **options: Any) -> Any:
        with _cancellable():
            return await super().execute_command(*args, **options)


class _Client(Redis):
    async def execute_command(self, *args: Any, **options: Any) -> Any:
        with _cancellable():
            return await super().execute_command(*args, **options)  # type: ignore[no-untyped-call]

    async def parse_response(self, connection: Any, command_name: Any, **options: Any) -> Any:
        try:
            return await super().parse_response(connection, command_name, **options)
        except ReadOnlyError:
            await reconnect(self)
            raise


async def reconnect(redis: Redis) -> None:
    """After a failover, the address leads to the new primary and old connections do not."""
    if (pool := getattr(redis, "connection_pool", None)) is not None:  # A cluster finds its own.
        with _cancellable():
            await pool.update_active_connections_for_reconnect()
            await pool.disconnect(inuse_connections=False)


def shown(url: str) -> str:
    """The URL without its password."""
    return re.sub(r"(?<=://).*@|\?.*", "", url)


@asynccontextmanager
async def connected(url: str, *, warn: bool = False, wait_s: float = 0) -> AsyncIterator[Redis]:
    """A client of one server, or of the cluster that it belongs to."""
    # The library's own retries are off: `patiently` repeats only what is safe to repeat.
    options: dict[str, Any] = {"retry": Retry(NoBackoff(), 0), "protocol": 2}
    options |= {"socket_connect_timeout": 3, "socket_timeout": ANSWER_WITHIN_S}
    try:
        redis: Redis = _Client.from_url(url, **options)
    except ValueError as error:
        raise TickyardError(f"{shown(url)!r} is no Redis URL: {error}") from None
    async with aclosing(redis):
        is_cluster = await _meet(redis, shown(url), wait_s)
        for warning in await durability_warnings(redis) if warn else ():
            _log.warning(warning)
        if not is_cluster:
            yield redis
            return
    cluster: Any = _Cluster.from_url(url, **options)
    async with aclosing(cluster):
        try:
            with _cancellable():
                await cluster.initialize()
        except FAULTS as error:
            raise TickyardError(f"cannot use the Redis Cluster at {shown(url)}: {error}") from None
        yield cluster


async def _meet(redis: Redis, where: str, wait_s: float) -> bool:
    """Waits for the server, and returns whether it is part of a cluster."""
    give_up = time.monotonic() + wait_s
    while True:
        try:
            info = await _server_info(redis)
            break
        except AuthenticationError as error:
            raise TickyardError(f"Redis at {where} refused the login: {error}") from None
        except ResponseError as error:
            raise TickyardError(f"Redis at {where} refused the connection: {error}") from None
        except FAULTS as error:
            if time.monotonic() >= give_up:
                raise TickyardError(f"cannot reach Redis at {where}: {error}") from None
            await asyncio.sleep(_RETRY_S)
    version = str(info.get("redis_version", ""))
    if re.match(r"[1-6]\.", version):
        raise TickyardError(f"Redis at {where} is {version}; Tickyard needs 7.0 or newer")
    return "cluster" in (info.get("redis_mode"), info.get("server_mode"))


async def _server_info(redis: Redis) -> dict[str, Any]:
    """A managed server may keep INFO from us, and we can do without it."""
    pool: Any = redis.connection_pool
    with _cancellable():
        await pool.release(await pool.get_connection())
    with suppress(ResponseError):
        return dict(await redis.info("server"))
    with suppress(ResponseError):
        await redis.execute_command("CLUSTER SLOTS")  # type: ignore[no-untyped-call]
        return {"redis_mode": "cluster"}
    return {}


async def check_allowed(redis: Redis, key: str, commands: Sequence[str]) -> None:
    """Lua does not roll back, so a command that is refused in mid-commit must be found out now."""
    try:
        forbidden = await redis.register_script(_FORBIDDEN)([key], commands)
    except MovedError:
        raise TickyardError("Redis is a cluster, so its user needs CLUSTER SLOTS") from None
    except NoPermissionError as error:
        raise TickyardError(f"Redis does not allow what Tickyard needs: {error}") from None
    except FAULTS as error:
        if re.search("unknown (sub)?command|compiling script", str(error), re.IGNORECASE):
            raise TickyardError(f"Tickyard needs the Lua scripts of Redis 7.0: {error}") from None
        return  # It is busy or away, and whatever comes next waits for it.
    if forbidden:
        raise TickyardError(f"Redis does not allow what Tickyard needs: {forbidden.decode()}")


async def patiently(
    call: Callable[[], Any], on_fault: Callable[[Exception], None] = lambda _: None
) -> Any:
    """Repeats a call, which must be harmless to repeat, until Redis has carried it out."""
    while True:
        try:
            with _cancellable():
                return await call()
        except NoPermissionError as error:
            raise TickyardError(f"Redis does not allow what Tickyard needs: {error}") from None
        except FAULTS as error:
            on_fault(error)
            await asyncio.sleep(_RETRY_S)


async def answering(redis: Redis) -> str | None:
    """Why Redis does not answer, or None if it does."""
    try:
        with suppress(NoPermissionError):
            async with asyncio.timeout(1):
                await redis.ping()
    except FAULTS as error:
        return f"Redis is not answering: {str(error) or 'no reply to a ping'}"
    return None


async def durability_warnings(redis: Redis) -> list[str]:
    names, config = ("appendonly", "appendfsync", "maxmemory-policy"), {}
    with suppress(*FAULTS):
        config = await redis.config_get(*names)
    warnings = []
    if untold := ", ".join(name for name in names if name not in config):
        warnings.append(f"Redis does not tell its {untold}, so what it can lose is unknown")
    if config.get("appendonly", "yes") != "yes":
        warnings.append(
            "Redis has appendonly off: if it stops, every order since its last save is lost"
        )
    elif config.get("appendfsync", "always") != "always":
        span = "second or two" if config["appendfsync"] == "everysec" else "half minute or so"
        warnings.append(
            f"Redis has appendfsync {config['appendfsync']}: "
            f"a power cut can lose the last {span} of acknowledged orders"
        )
    if str(config.get("maxmemory-policy")).startswith("allkeys"):
        warnings.append(
            f"Redis has maxmemory-policy {config['maxmemory-policy']}: "
            "when it is full it can delete the journal"
        )
    return warnings
