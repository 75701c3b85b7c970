"""The routes that tell of finished rounds: the results, and each player's debrief."""

import asyncio

from fastapi import APIRouter, Response

from gateway.service import Gateway
from protocol.api.room import Debrief
from protocol.errors import Refused
from protocol.live.http import Key, answer, described
from tickyard.server.debriefing import Debriefs, Job
from tickyard.server.results import FILE, results_csv
from tickyard.server.services import Setup


def result_routes(setup: Setup, gateway: Gateway) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["room"])
    url = setup.redis_url or setup.embedded_url
    debriefs = Debriefs(
        Job(str(setup.folder), url, setup.redis_url, setup.partition, gateway.kinds)
    )

    @router.get(f"/admin/{FILE}", response_class=Response)
    async def results(key: Key) -> Response:
        """Every account's profit in each round that has ended, as a CSV."""
        gateway.keys.check_operator(key)
        gateway.check_room()
        content = await asyncio.to_thread(results_csv, gateway.room.copy(), gateway.kinds)
        return Response(content, media_type="text/csv")

    @router.get("/rounds/{number}/debrief", **described(Debrief))
    async def debrief(key: Key, number: str, account: str | None = None) -> Response:
        """Why the key's account won or lost a round. The operator names the `account`."""
        if account is not None:
            gateway.keys.check_operator(key)
        name = gateway.keys.account(key) if account is None else account
        gateway.check_room()
        if number not in (str(ended.number) for ended in gateway.room.ended):
            raise Refused("no_round", f"no round {number[:20]} has ended")
        if (found := await debriefs.of(int(number), name)) is None:
            raise Refused("unknown_account", f"{name[:64]} was no player in round {number}")
        return answer(found)

    return router
