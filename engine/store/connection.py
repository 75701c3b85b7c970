"""Connects to Redis, and says what an outside server's settings can lose."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    AuthenticationError,
    NoPermissionError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from protocol.errors import TickyardError

FAULTS = (RedisError, RedisClusterException, OSError)
ANSWER_WITHIN_S = 10
_RETRY_S = 0.05
_log = logging.getLogger("tickyard")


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
        redis: Redis = Redis.from_url(url, **options)
    except ValueError as error:
        raise TickyardError(f"{shown(url)!r} is no Redis URL: {error}") from None
    async with aclosing(redis):
        info = await _server_info(redis, shown(url), wait_s)
        for warning in await durability_warnings(redis) if warn else ():
            _log.warning(warning)
        if "cluster" not in (info.get("redis_mode"), info.get("server_mode")):
            yield redis
            return
    cluster: Any = RedisCluster.from_url(url, **options)
    async with aclosing(cluster):
        yield cluster


async def _server_info(redis: Redis, where: str, wait_s: float) -> dict[str, Any]:
    give_up = time.monotonic() + wait_s
    while True:
        try:
            info: dict[str, Any] = await redis.info("server")
            break
        except FAULTS as error:
            if time.monotonic() >= give_up or isinstance(error, AuthenticationError):
                raise TickyardError(f"cannot reach Redis at {where}: {error}") from None
            await asyncio.sleep(_RETRY_S)
    version = str(info["redis_version"])
    if int(version.partition(".")[0]) < 7:
        raise TickyardError(f"Redis at {where} is {version}; Tickyard needs 7.0 or newer")
    return info


async def patiently(
    call: Callable[[], Any], on_fault: Callable[[Exception], None] = lambda _: None
) -> Any:
    """Repeats a call, which must be harmless to repeat, until Redis has carried it out."""
    while True:
        try:
            return await call()
        except NoPermissionError as error:
            raise TickyardError(f"Redis does not allow what Tickyard needs: {error}") from None
        except FAULTS as error:
            on_fault(error)
            await asyncio.sleep(_RETRY_S)


async def answering(redis: Redis) -> str | None:
    """Why Redis does not answer, or None if it does."""
    try:
        await asyncio.wait_for(redis.ping(), 1)
    except FAULTS as error:
        return f"Redis is not answering: {str(error) or 'no reply to a ping'}"
    return None


async def durability_warnings(redis: Redis) -> list[str]:
    try:
        config = await redis.config_get("appendonly", "appendfsync", "maxmemory-policy")
    except ResponseError:
        return ["Redis does not allow CONFIG GET, so what it can lose in a crash is unknown"]
    warnings = []
    if config["appendonly"] != "yes":
        warnings.append(
            "Redis has appendonly off: if it stops, every order since its last save is lost"
        )
    elif config["appendfsync"] != "always":
        span = "second or two" if config["appendfsync"] == "everysec" else "half minute or so"
        warnings.append(
            f"Redis has appendfsync {config['appendfsync']}: "
            f"a power cut can lose the last {span} of acknowledged orders"
        )
    if str(config["maxmemory-policy"]).startswith("allkeys"):
        warnings.append(
            f"Redis has maxmemory-policy {config['maxmemory-policy']}: "
            "when it is full it can delete the journal"
        )
    return warnings
