"""What injected faults look like to a REST call."""

import asyncio

from engine.port import Query
from gateway.calls import call_of
from gateway.trader import Trader
from protocol.api import trading
from protocol.api.codec import JSON
from protocol.api.wire import Error
from protocol.errors import Refused
from protocol.journal.commands import Command
from protocol.live.faults import Faults, status_unknown
from protocol.settings.faults import FaultSettings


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
