import gc
import os
from contextlib import AsyncExitStack
from math import inf

import pytest
from hypothesis import HealthCheck, settings

from lab.sweep import GC_THRESHOLDS
from tests.live import ONE_MARKET, start_exchange

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Sets the collector as `tickyard` does. Left alone, it stalls an exchange for seconds."""
    gc.set_threshold(*GC_THRESHOLDS)
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TICKYARD_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """Converted recordings stay out of the user's cache."""
    os.environ["TICKYARD_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def whole_searches(monkeypatch):
    """A what-if search neither stops early nor gives way to the tests that run beside it."""
    monkeypatch.setattr("engine.whatif.threshold.SEARCH_WITHIN_S", inf)
    monkeypatch.setattr("protocol.live.fork._NICENESS", 0)


@pytest.fixture
async def start(tmp_path):
    """Starts exchanges on real sockets and a real Redis, and stops them after the test."""
    async with AsyncExitStack() as stack:

        async def start(scenario=ONE_MARKET, **options):
            return await stack.enter_async_context(start_exchange(tmp_path, scenario, **options))

        yield start


@pytest.fixture
async def live(start):
    return await start()
