"""One connection to `/v1/trade`."""

import asyncio
import secrets
from collections.abc import Iterable
from functools import partial
from typing import TypeAlias
from zlib import crc32

from fastapi import WebSocket

from gateway.service import Gateway
from gateway.socket_faults import by_socket
from gateway.trader import Trader
from protocol.api.codec import JSON, MSGPACK, Reader, Unreadable
from protocol.api.trading import Ping, Publish, TradeRequest
from protocol.api.wire import Error, Login
from protocol.errors import Refused
from protocol.journal.commands import CancelAll, Place, Tether
from protocol.live.peer import Frames, Peer
from protocol.live.trace import REPORTS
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
        self._faults = gateway.faults
        self._stream = gateway.faults.stream(self._peer)
        self._reader = _READERS[self._peer.codec]
        self._trader: Trader | None = None
        self._name = ""
        self._cancel_on_disconnect: bool | str = False
        self._tag = 0  # What its orders carry, so that they can be told from the account's others.

    async def run(self) -> None:
        within_s = duration_us(self._limits.login_within) / 1e6
        deadline = asyncio.get_running_loop().call_later(within_s, self._check_logged_in)
        try:
            with self._faults.holding(self._stream):
                await self._peer.serve(self._on_frames)
        finally:
            deadline.cancel()
            self._leave()

    def _leave(self) -> None:
        trader, self._trader = self._trader, None
        if trader is not None:
            trader.detach(self._peer)
            del trader.sessions[self._name]
            self._tether(trader, False)

    def _give_way(self) -> None:
        """Requests that hung in the network must not follow the client's second try of them."""
        self._peer.close(Error("replaced", "another connection has logged in to this session"))
        self._leave()

    def _tether(self, trader: Trader, on: bool) -> None:
        if self._cancel_on_disconnect:
            session = self._tag if self._cancel_on_disconnect == "session" else 0
            trader.submit([Tether(trader.name, self._gateway.name, on, session)])

    def _check_logged_in(self) -> None:
        if self._trader is None:
            self._peer.close(Error("not_logged_in", f"no login within {self._limits.login_within}"))

    async def _on_frames(self, frames: Frames) -> None:
        """Frames that came together go on as one, unless the link could tell them apart."""
        read, at = self._reader.read_lazily, 0
        while at < len(frames) and not self._peer.closed:
            frame, at = frames[at], at + 1
            if self._trader is None:
                await self._peer.take_turn()
            requests = read(frame)
            if not isinstance(requests, list):
                requests = await self._in_turns(requests)
            bytes_each = len(frame) / max(1, len(requests))
            if self._trader is None:
                requests = await self._after_login(requests)
            if (trader := self._trader) is not None:
                most = _GATHERED if trader.steady else 0
                while at < len(frames) and len(requests) < most:
                    if not isinstance(more := read(frames[at]), list):
                        break
                    requests += more
                    at += 1
                trader.throttle.send(
                    self._peer, requests, partial(self._pass_on, trader, bytes_each)
                )
                await trader.wait_for_room()

    async def _in_turns(self, slow: Iterable[TradeRequest | Unreadable]) -> Requests:
        requests: Requests = []
        for request in slow:
            requests.append(request)
            await self._peer.take_turn()
        return requests

    async def _after_login(self, requests: Requests) -> Requests:
        for count, request in enumerate(requests, 1):
            self._before_login(request)
            if self._trader is not None:
                return requests[count:]
            await self._peer.take_turn()
        return []

    def _pass_on(self, trader: Trader, bytes_each: float, requests: Requests) -> None:
        for run in trader.runs(requests):
            if isinstance(run, list):
                fault = ""
                if self._faults.concern(trader.name):
                    run, fault = by_socket(self._faults, trader.name, run)
                for command in run:
                    if type(command) is Place or type(command) is CancelAll:
                        command.tether = self._tag
                trader.submit(run, round(bytes_each * len(run)))
                if fault:
                    self._stream.cut(fault)
                    self._leave()
                    return
            elif isinstance(run, Publish):
                self._publish(trader, run)
            else:
                self._answer(trader, run)

    def _publish(self, trader: Trader, request: Publish) -> None:
        try:
            trader.publish(request, len(self._peer.codec.encode(request)))
        except Refused as refusal:
            trader.complain(self._peer, Error(refusal.code, refusal.message))

    def _answer(self, trader: Trader, outcome: Error | Ping) -> None:
        if isinstance(outcome, Error):
            trader.complain(self._peer, outcome)
            return
        try:
            after = outcome.cancel_after
            trader.ping(self._peer, None if after is None else duration_us(after))
        except ValueError as error:
            trader.complain(self._peer, Error("bad_request", f"cancel_after: {error}"))

    def _before_login(self, request: TradeRequest | Unreadable) -> None:
        if isinstance(request, Unreadable):
            self._peer.tell(Error(request.code, request.message))
        elif not isinstance(request, Login):
            self._peer.tell(Error("not_logged_in", 'log in first: {"type":"login","api_key":…}'))
        elif not self._peer.closed:
            try:
                trader = self._gateway.trader_for(request.api_key)
                most = self._limits.connections_per_account
                self._name = request.session or secrets.token_hex(8)
                if end_earlier := trader.sessions.get(self._name):
                    end_earlier()
                if len(trader.sessions) >= most or trader.congested:
                    message = f"the limit is {most} connections and logins under way for an account"
                    raise Refused("too_many_connections", message)
                self._peer.caller.callers.log_in(self._peer.caller, trader.name)
            except Refused as refusal:
                self._peer.close(Error(refusal.code, refusal.message))
            else:
                if not self._faults.admits(self._stream):
                    return
                self._stream.join(REPORTS)
                self._trader = trader
                self._tag = 1 + crc32(self._name.encode())
                trader.sessions[self._name] = self._give_way
                attach = partial(self._attach, trader, request)
                if request.since is None:
                    trader.soon(self._peer, attach)
                else:  # Its welcome must come behind all that its last connection sent.
                    trader.throttle.send(self._peer, [request], lambda _: attach())

    def _attach(self, trader: Trader, login: Login) -> None:
        self._cancel_on_disconnect = login.cancel_on_disconnect
        self._tether(trader, True)
        trader.attach(self._peer, login.since, self._name)
