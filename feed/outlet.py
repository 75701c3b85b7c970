"""A subscriber's socket, behind its link."""

from collections.abc import Callable
from functools import partial

from protocol.live.peer import Peer
from protocol.network.links import Link
from protocol.network.scheduling import Line, Scheduler

MAX_BACKLOG_BYTES = 8 << 20


class Outlet:
    def __init__(
        self, peer: Peer, clock: Scheduler, link: Link, on_cut: Callable[[], None] | None = None
    ) -> None:
        self.line = Line(clock, link, on_cut or peer.cut)
        self._peer = peer
        self._in_transit_bytes = 0

    def send(self, data: bytes, venue: str, on_arrival: Callable[[], None] | None = None) -> None:
        if self._peer.closed:
            return
        if self.line.full or self._in_transit_bytes > 4 * MAX_BACKLOG_BYTES:
            self._peer.drop_as_slow()
            return
        self._in_transit_bytes += len(data)
        self.line.send(partial(self._arrive, data, on_arrival), len(data), venue)

    def _arrive(self, data: bytes, on_arrival: Callable[[], None] | None) -> None:
        self._in_transit_bytes -= len(data)
        self._peer.send_one(data)
        if on_arrival is not None:
            on_arrival()
