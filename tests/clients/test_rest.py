import uvicorn

from tickyard import Operator


async def test_a_connection_is_given_up_well_before_the_exchange_closes_it():
    async with Operator() as operator:
        reused_for_s = operator._http._transport._pool._keepalive_expiry
    assert reused_for_s + 1 < uvicorn.Config(None).timeout_keep_alive
