"""The operator's routes for the faults that an account's clients meet."""

from fastapi import APIRouter, Request, Response

from gateway.admin.access import operator_router
from gateway.service import Gateway
from protocol.api.operating import FaultState
from protocol.errors import Refused
from protocol.journal.notices import FaultSet
from protocol.live.http import answer, body_bytes, described, parse
from protocol.settings.faults import MAX_FAULTS, FaultSettings


def check_fault(gateway: Gateway, fault: FaultSettings) -> None:
    try:
        gateway.scenario.check_fault(fault)
    except ValueError as error:
        raise Refused("bad_request", str(error)) from None


def fault_routes(gateway: Gateway) -> APIRouter:
    router, faults = operator_router(gateway, "/v1/admin/accounts", "operator"), gateway.faults

    def state(name: str) -> Response:
        return answer(FaultState(faults.waiting(name), dict(faults.met[name])))

    @router.get("/{name}/faults", **described(FaultState))
    async def look(name: str) -> Response:
        """The faults that wait for the account, and how often each kind has been met here."""
        return state(gateway.trader(name).name)

    @router.post("/{name}/faults", **described(FaultState, FaultSettings))
    async def inject(name: str, request: Request) -> Response:
        """Adds a fault. Unless it says when, it strikes now, or else the next order."""
        account, fault = gateway.trader(name).name, parse(await body_bytes(request), FaultSettings)
        check_fault(gateway, fault)
        if len(faults.waiting(account)) >= MAX_FAULTS:
            raise Refused("bad_request", f"{MAX_FAULTS} faults wait for this account already")
        await gateway.announce(FaultSet(account, fault))
        return state(account)

    @router.delete("/{name}/faults", **described(FaultState))
    async def clear(name: str) -> Response:
        """Ends the account's faults, and those of its scenario too. A halt runs its course."""
        await gateway.announce(FaultSet(gateway.trader(name).name, None))
        return state(name)

    return router
