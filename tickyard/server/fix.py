"""Serves FIX on a port of its own. A session carries market data too, so it needs a feed here."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import cast

from engine.port import Listener
from engine.sequencer import Sequencer
from feed.fix.market_data import MarketData
from feed.service import Feed
from gateway.fix.connection import Connection
from gateway.fix.service import Service
from gateway.service import Gateway
from protocol.live.callers import Callers
from protocol.reading.durations import duration_us
from tickyard.server.endpoint import Endpoint
from tickyard.server.tls import accept_tls

_LOGOUT_S = 0.5
_log = logging.getLogger("tickyard")


class FixServer:
    """Where the endpoint has no port for FIX, it does nothing."""

    def __init__(
        self, gateway: Gateway, feed: Feed | None, endpoint: Endpoint, callers: Callers
    ) -> None:
        self._service = Service(gateway)
        self.listeners: list[Listener] = [] if endpoint.fix is None else [self._service]
        self._gateway = gateway
        self._feed = feed
        self._endpoint = endpoint
        self._callers = callers
        self._tasks: set[asyncio.Task[None]] = set()

    def read_from(self, sequencer: Sequencer) -> None:
        """In place of its `listeners`."""
        if self._endpoint.fix is not None:
            self._service.mailboxes = sequencer.read_mail(self._service.on_mail)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        if self._endpoint.fix is None:
            yield
            return
        for account in self._gateway.scenario.accounts:
            if self._endpoint.is_open and account.fix is not None and not account.fix.password:
                _log.warning(
                    "%s may log on by FIX without a password only on loopback", account.name
                )
        accepting = asyncio.create_task(self._accept(self._endpoint.fix.dup()))
        try:
            yield
        finally:
            accepting.cancel()
            self._service.log_out_all("the exchange is stopping")
            await asyncio.wait([accepting, *self._tasks], timeout=_LOGOUT_S)
            for task in self._tasks:
                task.cancel()
            await asyncio.wait([accepting, *self._tasks])

    async def _accept(self, listener: socket.socket) -> None:
        def protocol() -> asyncio.Protocol:
            return asyncio.StreamReaderProtocol(asyncio.StreamReader(), self._connected)

        if (tls := self._endpoint.tls) is not None:
            within_s = duration_us(self._gateway.scenario.limits.login_within) / 1e6
            with listener:
                await accept_tls(listener, tls, protocol, within_s)
        server = await asyncio.get_running_loop().create_server(protocol, sock=listener)
        try:
            await asyncio.Future()
        finally:
            server.close()

    def _connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        assert self._feed is not None
        caller = self._callers.connected(cast(asyncio.Transport, writer.transport))
        market_data = partial(MarketData, self._feed, self._gateway.faults)
        task = asyncio.create_task(Connection(self._service, caller, reader, market_data).run())
        self._tasks.add(task)
        task.add_done_callback(partial(self._ended, writer))

    def _ended(self, writer: asyncio.StreamWriter, task: asyncio.Task[None]) -> None:
        """It holds the writer until now, since one that is let go closes its socket."""
        self._tasks.remove(task)
        writer.close()
        if not task.cancelled() and (error := task.exception()) is not None:
            _log.error("a FIX connection failed", exc_info=error)
