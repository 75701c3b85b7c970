"""A store as the commands name it: by a data folder, a Redis and a partition."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from redis.asyncio import Redis
from redis.asyncio.connection import parse_url

from engine.store.connection import shown
from engine.store.layout import Keys
from engine.store.reader import Reader
from engine.store.watermark import EMBEDDED, Watermark
from protocol.errors import Damaged, TickyardError
from protocol.terms import DEFAULT_PARTITION


def watermark_of(redis: Redis, folder: Path, redis_url: str | None, partition: str) -> Watermark:
    """`redis_url` is None for the embedded server."""
    place = EMBEDDED
    if redis_url:
        database = parse_url(redis_url).get("db", 0)
        place = f"{shown(redis_url).removesuffix('/').removesuffix(f'/{database}')} {database}"
    return Watermark(folder / "journal", Reader(redis, Keys(partition)), place)


@contextmanager
def advising_repair(
    folder: Path, redis_url: str | None, partition: str = DEFAULT_PARTITION
) -> Iterator[None]:
    """Adds the very command that gets a damaged store going again."""
    try:
        yield
    except Damaged as error:
        words = ["tickyard", "repair", "--data-dir", str(folder)]
        if redis_url:
            is_secret = "@" in redis_url or "password" in redis_url
            words += ["--redis-url", "URL" if is_secret else redis_url]
        words += ["--partition", partition] * (partition != DEFAULT_PARTITION)
        raise TickyardError(
            f"{error}.\nRestore a backup, or rebuild what can be rebuilt and accept the loss of "
            f"the rest:\n  {shlex.join(words)}"
        ) from None
