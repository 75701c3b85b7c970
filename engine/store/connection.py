"""Connects to Redis, and says what an outside server's settings can lose."""

import re

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError, ResponseError

from protocol.errors import TickyardError


def shown(url: str) -> str:
    """The URL without its password."""
    return re.sub(r"(?<=://).*@|\?.*", "", url)


async def connect(url: str) -> Redis:
    try:
        # The library's own retries are off: the journal repeats a commit itself, and says so.
        redis: Redis = Redis.from_url(
            url,
            retry=Retry(NoBackoff(), 0),
            socket_connect_timeout=3,
            socket_timeout=10,
            protocol=2,
        )
    except ValueError as error:
        raise TickyardError(f"{shown(url)!r} is no Redis URL: {error}") from None
    try:
        version = str((await redis.info("server"))["redis_version"])
    except (RedisError, OSError) as error:
        await redis.aclose()
        raise TickyardError(f"cannot reach Redis at {shown(url)}: {error}") from None
    if int(version.partition(".")[0]) < 7:
        await redis.aclose()
        raise TickyardError(f"Redis at {shown(url)} is {version}; Tickyard needs 7.0 or newer")
    return redis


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
