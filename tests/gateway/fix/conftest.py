import pytest

from tests.fix import Fix
from tests.live import ONE_MARKET


@pytest.fixture
def fix_at(start):
    """Starts an exchange, and gives it with a session of alice's."""

    async def fix_at(scenario=ONE_MARKET, logs_on=True, **options):
        live = await start(scenario, fix_port=0, **options)
        fix = Fix(live.stack, (await live.get("/v1/fix"))["port"])
        if logs_on:
            await fix.log_on()
        return live, fix

    return fix_at
