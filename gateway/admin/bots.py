"""The operator's routes for a scenario's bots. The process that runs them asks, and obeys."""

from collections.abc import Callable

from fastapi import APIRouter, Response

from gateway.admin.access import operator_router
from gateway.service import Gateway
from protocol.api.operating import BotState
from protocol.errors import Refused, unknown
from protocol.journal.notices import BotSet
from protocol.live.http import answer, described
from protocol.scenario import Seat


def bot_routes(gateway: Gateway, find_strategy: Callable[[str], type]) -> APIRouter:
    router = operator_router(gateway, "/v1/admin/bots", "operator")
    seats = gateway.scenario.seats()
    limits = {seat.account: seat.limit(find_strategy(seat.bot.strategy)) for seat in seats}

    def state(seat: Seat) -> BotState:
        name, market = seat.account, seat.market
        switch = gateway.switches.get(name) or BotSet(0, name, True)
        about = (name, seat.bot.kind, market.symbol, market.venue, limits[name])
        return BotState(*about, switch.on, switch.ts_us, bool(gateway.trader(name).sessions))

    async def switch(name: str, on: bool) -> Response:
        chosen = [seat for seat in seats if name in (seat.account, seat.bot.kind)]
        if not chosen:
            raise Refused("unknown_account", unknown("bot", name, [s.bot.kind for s in seats]))
        now_us = gateway.clock.now_us()
        await gateway.announce(*(BotSet(now_us, seat.account, on) for seat in chosen))
        return answer(list(map(state, chosen)))

    @router.get("", **described(list[BotState]))
    async def bots() -> Response:
        """The scenario's bots."""
        return answer(list(map(state, seats)))

    @router.post("/{name}/start", **described(list[BotState]))
    async def start(name: str) -> Response:
        """Starts the bots of this name, or the one with this account, within a second."""
        return await switch(name, True)

    @router.post("/{name}/stop", **described(list[BotState]))
    async def stop(name: str) -> Response:
        """Stops them, which cancels their orders. They keep their positions."""
        return await switch(name, False)

    return router
