import time

import httpx
import pytest

from tickyard import PrivateExchange, TickyardError


@pytest.mark.tickyard(mode="ama")
async def test_a_private_exchange_with_control_of_its_latency(tickyard_exchange):
    tickyard_exchange.set_latency("alice", order="20ms", report="10ms")
    async with tickyard_exchange.client() as alice:
        started = time.perf_counter()
        await alice.buy("ACME", 1, 9)
        assert time.perf_counter() - started >= 0.030
        assert alice.welcome.markets[0].mode == "ama"


@pytest.mark.tickyard(
    '[[market]]\nsymbol = "X"\n[[account]]\nname = "me"\n[[account]]\nname = "you"'
)
async def test_a_crash_keeps_orders_except_those_to_be_cancelled_on_disconnect(tickyard_exchange):
    me, you = (
        tickyard_exchange.client("me"),
        tickyard_exchange.client("you", cancel_on_disconnect=True),
    )
    async with me, you:
        for client in (me, you):
            await client.buy("X", 1, 9)
        tickyard_exchange.restart()
        await you.until(lambda: not you.holdings.orders)
        assert await me.cancel_all() == 1


async def test_after_a_crash_a_sessions_own_orders_go_and_the_accounts_others_stay(
    tickyard_exchange,
):
    bot = tickyard_exchange.client(cancel_on_disconnect="session")
    async with tickyard_exchange.client() as by_hand, bot:
        await by_hand.buy("ACME", 1, 9, id="by hand")
        await bot.buy("ACME", 1, 9, id="the bot's")
        tickyard_exchange.restart()
        await bot.until(lambda: "the bot's" not in bot.holdings.orders)
        assert (await by_hand.cancel("by hand")).reason == "requested"


def test_a_bad_scenario_says_why():
    with pytest.raises(TickyardError, match="missing key `symbol`"), PrivateExchange("[[market]]"):
        pass


@pytest.mark.parametrize("mode", ["cda", "fba"])
def test_it_is_handed_over_with_its_crowd_quoting(mode):
    def is_quoted(market):
        return bool(market["bid"] and market["ask"])

    with PrivateExchange("crypto", mode) as exchange:
        markets = httpx.get(f"{exchange.url}/v1/markets", trust_env=False).json()
        assert list(map(is_quoted, markets)) == [True, True]
