"""`/v1/fix`"""

from fastapi import APIRouter, Response
from msgspec import Struct

from gateway.service import Gateway
from protocol.errors import Refused
from protocol.live.http import Key, answer, described


class FixAccess(Struct):
    port: int
    tls: bool
    sender_comp_id: str
    target_comp_id: str
    password: bool
    reset_on_logon: bool


def fix_routes(gateway: Gateway, port: int | None, has_tls: bool) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["trading"])

    @router.get("/fix", **described(FixAccess))
    async def access(key: Key) -> Response:
        """How the account logs on by FIX."""
        account, scenario = gateway.keys.account(key), gateway.scenario
        if port is None:
            raise Refused("no_route", "this exchange takes no FIX; start it with --fix-port 9878")
        own = scenario.fix_session(account)
        ids = (own.comp_id or account, scenario.fix.comp_id)
        return answer(FixAccess(port, has_tls, *ids, own.password, own.reset_on_logon))

    return router
