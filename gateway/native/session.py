"""One connection to `/v1/trade`."""

import asyncio
from collections.abc import Iterable
from functools import partial
from typing import TypeAlias

from fastapi import WebSocket

from gateway.service import Gateway
from gateway.trader import Desk
from protocol.api.codec import JSON, MSGPACK, Reader, Unreadable
from protocol.api.trading import Ping, TradeRequest
from protocol.api.wire import Error, Login
from protocol.errors import Refused
from protocol.journal.commands import Tether
from protocol.live.peer import Frames, Peer
from protocol.reading.durations import duration_us

_MAX_BACKLOG_BYTES = 64 << 20
Requests: TypeAlias = list[TradeRequest | Unreadable]
_GATHERED = 1_000
_READERS = {codec: Reader[TradeRequest](codec, TradeRequest) for codec in (JSON, MSGPACK)}


class Session:
    def __init__(self, gateway: Gateway, socket: WebSocket) -> None:
        self._gateway = gateway
        self._limits = gateway.scenario.limits
        self._peer = Peer(socket, _MAX_BACKLOG_BYTES)
        self._reader = _READERS[self._peer.codec]
        self._desk: Desk | None = None
        self._cancel_on_disconnect = False

    async def run(self) -> None:
        within_s = duration_us(self._limits.login_within) / 1e6
        deadline = asyncio.get_running_loop().call_later(within_s, self._check_logged_in)
        try:
            await self._peer.serve(self._on_frames)
        finally:
            deadline.cancel()
            if self._desk is not None:
                self._desk.detach(self._peer)
                self._desk.connections -= 1
                self._tether(self._desk, False)

    def _tether(self, desk: Desk, on: bool) -> None:
        if self._cancel_on_disconnect:
            desk.submit([Tether(desk.name, self._gateway.name, on)])

    def _check_logged_in(self) -> None:
        if self._desk is None:
            self._peer.close(Error("not_logged_in", f"no login within {self._limits.login_within}"))

    async def _on_frames(self, frames: Frames) -> None:
        """Frames that came together go on as one, unless the link could tell them apart."""
        read, at = self._reader.read_lazily, 0
        while at < len(frames) and not self._peer.closed:
            frame, at = frames[at], at + 1
            if self._desk is None:
                await self._peer.take_turn()
            requests = read(frame)
            if not isinstance(requests, list):
                requests = await self._in_turns(requests)
            bytes_each = len(frame) / max(1, len(requests))
            if self._desk is None:
                requests = await self._after_login(requests)
            if (desk := self._desk) is not None:
                most = _GATHERED if desk.steady else 0
                while at < len(frames) and len(requests) < most:
                    if not isinstance(more := read(frames[at]), list):
                        break
                    requests += more
                    at += 1
                desk.throttle.send(self._peer, requests, partial(self._pass_on, desk, bytes_each))
                await desk.wait_for_room()

    async def _in_turns(self, slow: Iterable[TradeRequest | Unreadable]) -> Requests:
        requests: Requests = []
        for request in slow:
            requests.append(request)
            await self._peer.take_turn()
        return requests

    async def _after_login(self, requests: Requests) -> Requests:
        for count, request in enumerate(requests, 1):
            self._before_login(request)
            if self._desk is not None:
                return requests[count:]
            await self._peer.take_turn()
        return []

    def _pass_on(self, desk: Desk, bytes_each: float, requests: Requests) -> None:
        for run in desk.runs(requests):
            if isinstance(run, list):
                desk.submit(run, round(bytes_each * len(run)))
            else:
                self._answer(desk, run)

    def _answer(self, desk: Desk, outcome: Error | Ping) -> None:
        if isinstance(outcome, Error):
            desk.complain(self._peer, outcome)
            return
        try:
            after = outcome.cancel_after
            desk.ping(self._peer, None if after is None else duration_us(after))
        except ValueError as error:
            desk.complain(self._peer, Error("bad_request", f"cancel_after: {error}"))

    def _before_login(self, request: TradeRequest | Unreadable) -> None:
        if isinstance(request, Unreadable):
            self._peer.tell(Error(request.code, request.message))
        elif not isinstance(request, Login):
            self._peer.tell(Error("not_logged_in", 'log in first: {"type":"login","api_key":…}'))
        elif not self._peer.closed:
            try:
                desk, most = (
                    self._gateway.desk_for(request.api_key),
                    self._limits.connections_per_account,
                )
                if desk.connections >= most or desk.congested:
                    message = f"the limit is {most} connections and logins under way for an account"
                    raise Refused("too_many_connections", message)
                self._peer.caller.callers.log_in(self._peer.caller, desk.name)
            except Refused as refusal:
                self._peer.close(Error(refusal.code, refusal.message))
            else:
                self._desk = desk
                desk.connections += 1
                desk.throttle.send(self._peer, [request], lambda _: self._attach(desk, request))

    def _attach(self, desk: Desk, login: Login) -> None:
        self._cancel_on_disconnect = login.cancel_on_disconnect
        self._tether(desk, True)
        desk.attach(self._peer, login.since)
