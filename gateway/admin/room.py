"""The operator's routes for a room: its join code and its rounds."""

from collections.abc import Callable

from fastapi import APIRouter, Depends, Request, Response
from msgspec import structs

from gateway.admin.access import operator_router
from gateway.room import next_round, rounds_of
from gateway.service import Gateway
from protocol.api.room import Entry, EntryChange, Round, RoundChange
from protocol.errors import Refused, TickyardError
from protocol.journal.commands import EndRound, SetJoinCode, StartRound
from protocol.live.http import answer, body_bytes, described, parse
from protocol.network.keyring import new_join_code
from protocol.reading.durations import duration_us
from protocol.settings.markets import MarketSettings
from protocol.settings.room import RoomSettings, plain_code


def round_routes(
    gateway: Gateway, check_rules: Callable[[MarketSettings], None], address: str | None
) -> APIRouter:
    router = operator_router(gateway, "/v1/admin", "room")

    async def has_room() -> None:
        gateway.check_room()

    router.dependencies.append(Depends(has_room))

    def entry() -> Entry:
        now = gateway.room.entry
        code, seats = (None, RoomSettings().seats) if now is None else (now.code, now.seats)
        return Entry(code or None, seats, len(gateway.room.names), address)

    @router.get("/room", **described(Entry))
    async def show_entry() -> Response:
        """The join code, and how many seats are taken."""
        return answer(entry())

    @router.put("/room", **described(Entry, EntryChange))
    async def change_entry(request: Request) -> Response:
        """Sets the seats, or switches joining off, or on with a new code. Players stay."""
        change, before = parse(await body_bytes(request) or b"{}", EntryChange), gateway.room.entry
        if change.seats and change.join is None and change.code is None:
            code = entry().code or ""
        else:
            code = "" if change.join is False else plain_code(change.code or new_join_code())
        declared = "" if before is None else before.declared
        await gateway.operate(SetJoinCode(code, change.seats or entry().seats, declared))
        return answer(entry())

    @router.post("/rounds/start", **described(Round, RoundChange))
    async def start(request: Request) -> Response:
        """Cancels every order, puts every account level, and starts the next round."""
        change = parse(await body_bytes(request) or b"{}", RoundChange)
        plan = next_round(gateway.scenario, gateway.room)
        for listing in gateway.reporter.directory.matching("", "") if change.mode else ():
            try:
                check_rules(structs.replace(listing.rules.settings, mode=change.mode))
            except TickyardError as error:
                raise Refused("bad_request", str(error)) from None
        name, mode = plan.name if change.name is None else change.name, change.mode or plan.mode
        lasts_us = plan.duration_us if change.duration is None else duration_us(change.duration)
        await gateway.operate(StartRound(plan.number, name, mode or "", lasts_us))
        return answer(rounds_of(gateway.room)[plan.number - 1])

    @router.post("/rounds/end", **described(Round))
    async def end() -> Response:
        """Ends the round before its time, and settles it."""
        await gateway.operate(EndRound(number := len(gateway.room.started)))
        return answer(rounds_of(gateway.room)[number - 1])

    return router
