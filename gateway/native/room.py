"""A room's public routes: joining it, and its scoreboard."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, Request, Response, WebSocket

from engine.port import AskScores
from gateway.profits import PLAYERS
from gateway.room import Tries, scoreboard
from gateway.service import Gateway
from protocol.api.codec import JSON
from protocol.api.room import OTHER_PLAYERS, Admitted, Application, Scoreboard, name_key
from protocol.errors import Refused
from protocol.journal.commands import Join
from protocol.journal.events import Joined
from protocol.live.audience import Audience
from protocol.live.futures import cross
from protocol.live.http import answer, body_bytes, described, parse
from protocol.live.peer import Frames, Peer
from protocol.network.keyring import digest, mask, new_key, new_secret
from protocol.network.links import EVERY_VENUE
from protocol.network.scheduling import Line
from protocol.scenario import opening_of
from protocol.settings.room import RoomSettings

_EVERY_US, _LOOK_EVERY_S = 1_000_000, 0.1
_MAX_BACKLOG_BYTES = 1 << 20


class _Board:
    """It is worked out at most once a second, unless a round begins or ends or somebody joins.

    It is as late as the public feed, since profits move with prices.
    """

    def __init__(self, gateway: Gateway) -> None:
        self.audience = Audience(gateway.clock, _EVERY_US)
        self.encoded = b""
        self._gateway = gateway
        self._line = Line(gateway.clock, gateway.network.open("public_feed"))
        self._making: asyncio.Future[bytes] | None = None
        self._made_for: object = None
        self._until_us = 0
        self._pushing: asyncio.Task[None] | None = None

    async def fresh(self) -> bytes:
        room, now_us = self._gateway.room, self._gateway.clock.now_us()
        stage = (room.entry, len(room.names), len(room.started), len(room.ended))
        if self._making is None or now_us >= self._until_us or stage != self._made_for:
            self._made_for, self._until_us = stage, now_us + _EVERY_US
            self._making = asyncio.ensure_future(self._make())
        return await asyncio.shield(self._making)

    def keep_pushing(self) -> None:
        if self._pushing is None or self._pushing.done():
            self._pushing = asyncio.create_task(self._push())

    async def _push(self) -> None:
        while self.audience.pages:
            with suppress(Refused):  # The engine may be away for a while.
                if (encoded := await self.fresh()) != self.encoded:
                    self.encoded = encoded
                    self.audience.show_all()
            await asyncio.sleep(_LOOK_EVERY_S)
        self.encoded = b""

    async def _make(self) -> bytes:
        gateway = self._gateway
        current = await gateway.ask(AskScores())
        board = scoreboard(gateway.scenario, gateway.kinds, gateway.room, current, gateway.killed)
        await cross(self._line, len(encoded := JSON.encode(board)), EVERY_VENUE)
        return encoded


def room_routes(gateway: Gateway) -> APIRouter:
    router = APIRouter(tags=["room"])
    scenario, tries = gateway.scenario, Tries(gateway.clock)
    board = _Board(gateway) if scenario.has_room() else None
    terms = (scenario.room or RoomSettings()).account

    @router.post("/v1/join", **described(Admitted, Application))
    async def join(request: Request) -> Response:
        """Opens an account for whoever knows the join code. Its key is shown only now."""
        gateway.check_room()
        asked, entry = parse(await body_bytes(request), Application), gateway.room.entry
        if entry is None or not entry.code:
            raise Refused("forbidden", "joining is switched off")
        tries.check(request.client.host if request.client else "::", asked.code, entry.code)
        others = {*gateway.kinds.values(), *gateway.network.accounts, OTHER_PLAYERS, PLAYERS}
        if name_key(asked.name) in map(name_key, others - {*gateway.room.names}):
            raise Refused("duplicate_account", "the scenario uses that name; choose another")
        key, secret = new_key(), new_secret()
        opening = opening_of(terms.named("player"), scenario.lots_nanos(), digest(key))
        opening.masked_secret = mask(secret.encode(), key)
        happened = await gateway.operate(Join(entry.code, asked.name, opening))
        await gateway.announce()  # So that its links are in place before its first order.
        account = next(event.account for event in happened if type(event) is Joined)
        return answer(Admitted(asked.name, account, key, secret))

    @router.get("/v1/scoreboard", **described(Scoreboard))
    async def scores() -> Response:
        """The rounds, and everyone's profit in them. No key is needed."""
        gateway.check_room()
        assert board is not None
        return answer(await board.fresh())

    @router.websocket("/dashboard/scoreboard")
    async def stream(socket: WebSocket) -> None:
        if board is None:
            await socket.close()
            return
        peer, shown = Peer(socket, _MAX_BACKLOG_BYTES, native=False), b""

        def show() -> None:
            nonlocal shown
            if board.encoded != shown:
                shown = board.encoded
                peer.send_one(shown)

        async def hang_up(_: Frames) -> None:
            peer.close(None)

        with board.audience.seating(show, peer.caller):
            board.keep_pushing()
            show()
            await peer.serve(hang_up)

    return router
