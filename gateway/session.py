"""One connection to `/v1/trade`."""

import asyncio

from fastapi import WebSocket

from gateway.desk import Desk
from gateway.service import Gateway
from protocol.codec import JSON, MSGPACK, Reader, Unreadable
from protocol.commands import CancelAll, Command
from protocol.errors import Refused
from protocol.live.peer import Peer
from protocol.trading import TradeRequest
from protocol.wire import Error, Login

LOGIN_WITHIN_S = 10
_MAX_BACKLOG_BYTES = 64 << 20
_READERS = {codec: Reader[TradeRequest](codec, TradeRequest) for codec in (JSON, MSGPACK)}


class Session:
    def __init__(self, gateway: Gateway, socket: WebSocket) -> None:
        self._gateway = gateway
        self._peer = Peer(socket, _MAX_BACKLOG_BYTES)
        self._reader = _READERS[self._peer.codec]
        self._desk: Desk | None = None
        self._cancel_on_disconnect = False

    async def run(self) -> None:
        deadline = asyncio.get_running_loop().call_later(LOGIN_WITHIN_S, self._check_logged_in)
        try:
            await self._peer.serve(self._on_frame)
        finally:
            deadline.cancel()
            if self._desk is not None:
                self._desk.detach(self._peer)
                if self._cancel_on_disconnect:
                    self._desk.submit([CancelAll(self._desk.name, reason="disconnect")])

    def _check_logged_in(self) -> None:
        if self._desk is None:
            self._peer.close(Error("not_logged_in", f"no login within {LOGIN_WITHIN_S} seconds"))

    async def _on_frame(self, frame: bytes | str) -> None:
        requests = self._reader.read(frame)
        commands: list[Command] = []
        for request in requests:
            desk = self._desk
            if desk is None:
                self._before_login(request)
                continue
            if isinstance(request, Login):
                outcome: Command | Error = Error("logged_in", "this connection has logged in")
            else:
                outcome = desk.command(request)
            if isinstance(outcome, Error):
                if commands:
                    desk.submit(commands, len(frame) * len(commands) // len(requests))
                    commands = []
                desk.complain(self._peer, outcome)
            else:
                commands.append(outcome)
        if self._desk is not None:
            if commands:
                self._desk.submit(commands, len(frame) * len(commands) // len(requests))
            await self._desk.wait_for_room()

    def _before_login(self, request: TradeRequest | Unreadable) -> None:
        if isinstance(request, Unreadable):
            self._peer.tell(Error(request.code, request.message))
        elif not isinstance(request, Login):
            self._peer.tell(Error("not_logged_in", 'log in first: {"type":"login","api_key":…}'))
        elif not self._peer.closed:
            try:
                self._desk = self._gateway.desk_for(request.api_key)
            except Refused as refusal:
                self._peer.close(Error(refusal.code, refusal.message))
            else:
                self._cancel_on_disconnect = request.cancel_on_disconnect
                self._desk.attach(self._peer, request.since)
