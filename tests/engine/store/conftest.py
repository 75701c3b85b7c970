"""Every test of the store runs on the embedded server and on Debian's."""

from contextlib import nullcontext
from functools import partial

import pytest

from engine.store.connection import connected
from engine.store.embedded import embedded_redis
from tests.live import start_exchange as start_anywhere
from tests.servers import redis_server


@pytest.fixture(params=["embedded", "debian"])
async def redis_url(request, tmp_path):
    """None stands for the embedded server, which then stops and starts with the exchange."""
    if request.param == "embedded":
        yield None
    else:
        async with redis_server(tmp_path / "debian") as url:
            yield url


@pytest.fixture
def start_exchange(redis_url):
    return partial(start_anywhere, redis_url=redis_url)


@pytest.fixture
def start(start, redis_url):
    return partial(start, redis_url=redis_url)


@pytest.fixture
async def redis(redis_url, tmp_path):
    server = nullcontext(redis_url) if redis_url else embedded_redis(tmp_path / "redis")
    async with server as url, connected(url) as redis:
        yield redis
