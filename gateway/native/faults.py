"""What injected faults look like in this protocol."""

import asyncio

from engine.port import Query
from gateway.calls import call_of
from gateway.trader import Trader
from protocol.api import trading
from protocol.api.codec import JSON
from protocol.api.wire import Error
from protocol.errors import Refused
from protocol.journal import commands
from protocol.journal.commands import Command
from protocol.live.faults import Faults, status_unknown
from protocol.settings.faults import FaultSettings

_REQUESTS = {
    commands.Place: "new",
    commands.Amend: "amend",
    commands.Cancel: "cancel",
    commands.CancelAll: "cancel_all",
}


async def meet(faults: Faults, trader: Trader, request: Command | Query) -> FaultSettings | None:
    """For a REST call. Its refusal has crossed both links."""
    try:
        return faults.meet(trader.name, call_of(request))
    except Refused as refusal:
        await trader.refuse(Error(refusal.code, refusal.message), JSON)
        raise


async def by_rest(
    faults: Faults, trader: Trader, command: Command, size: int
) -> list[trading.Report]:
    fault = await meet(faults, trader, command)
    if fault is None:
        return await trader.request(command, size, JSON)
    unknown, reports = status_unknown(call_of(command).id), []
    if fault.kind == "lost_request":
        await trader.refuse(Error(unknown.code, unknown.message), JSON)
    else:
        reports = await trader.request(command, size, JSON)
    await asyncio.sleep(fault.us("delay") / 1e6)
    if fault.kind != "late_answer":
        raise unknown
    return reports


def by_socket(faults: Faults, account: str, run: list[Command]) -> tuple[list[Command], str]:
    """What is passed on, and the fault that then ends the connection, or "".

    Reports have no gaps, so an answer can be lost only with its connection.
    """
    passed: list[Command] = []
    for command in run:
        try:
            fault = faults.meet(account, call_of(command), in_sequence=True)
        except Refused as refusal:
            passed.append(_rejection(account, command, refusal))
            continue
        if fault is not None:
            return passed + [command] * (fault.kind == "lost_answer"), fault.kind
        passed.append(command)
    return passed, ""


def _rejection(account: str, command: Command, refusal: Refused) -> Command:
    if not isinstance(
        command, commands.Place | commands.Amend | commands.Cancel | commands.CancelAll
    ):
        return command
    request, retry_s = _REQUESTS[type(command)], refusal.retry_after or 0
    return commands.Reject(account, command.id, request, refusal.code, refusal.message, retry_s)
