"""The operator's routes for watching: profit and positions over time, and races."""

from fastapi import APIRouter, Response

from engine.port import AskRaces
from gateway.admin.access import operator_router
from gateway.service import Gateway
from protocol.api.watching import Inventories, Profits, Race
from protocol.live.http import answer, described
from protocol.live.paging import time_us


def watching_routes(gateway: Gateway) -> APIRouter:
    router = operator_router(gateway, "/v1/admin", "operator")

    @router.get("/profits", **described(Profits))
    async def profits(since_us: str | None = None) -> Response:
        """Profit at each second of the last half hour, by symbol and type of trader."""
        return answer(gateway.profits.since(time_us("since_us", since_us)))

    @router.get("/inventories/{symbol}", **described(Inventories))
    async def inventories(symbol: str, since_us: str | None = None) -> Response:
        """Positions at each second of the last half hour, for a few traders of each type."""
        since = time_us("since_us", since_us)
        return answer(gateway.profits.inventories(symbol, since, gateway.clock.now_us()))

    @router.get("/races/{symbol}", **described(list[Race]))
    async def races(symbol: str, venue: str | None = None, since_us: str | None = None) -> Response:
        """The market's latest races to stale quotes, the oldest first."""
        asked = AskRaces(gateway.market(symbol, venue), time_us("since_us", since_us))
        return answer(await gateway.ask(asked))

    return router
