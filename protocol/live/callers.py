"""Who holds this process's connections, and who gives way when there are too many.

A connection is keyless until it shows a key. Keyless ones have the room that the others leave, and
the oldest makes way for a newcomer, so they can lock nobody out.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from ipaddress import ip_address
from typing import Any

from protocol.errors import Refused
from protocol.live.turns import Turns

KEYLESS, OPERATOR = "", " operator"  # No account can have these names.
STATE_KEY = "caller"
_ROOM_TO_LOG_IN = 32
_LAST_WORDS_S = 5


class Caller:
    """One socket."""

    def __init__(self, callers: "Callers", transport: asyncio.Transport) -> None:
        self.owner = KEYLESS
        self.transport = transport
        self.call: asyncio.Task[Any] | None = None
        self.callers = callers
        # A WebSocket under the fault `silence` sends nothing, and not even a pong.
        self.is_silent = self.pinged = False
        self.withheld = 0

    def echo(self, done: Callable[[], None]) -> None:
        """For a WebSocket: calls `done` when it has answered a ping."""
        protocol: Any = self.transport.get_protocol()
        if not (self.transport.is_closing() or self.is_silent):
            protocol.echo(done)

    @property
    def turns(self) -> Turns:
        """Each account has its own, and all who are keyless share one."""
        return self.callers.turns[self.owner]

    def drop(self) -> None:
        self.transport.abort()
        if self.call is not None:
            self.call.cancel()


def is_loopback(address: str) -> bool:
    return ip_address(address.partition("%")[0]).is_loopback


def caller_of(scope: Mapping[str, Any]) -> Caller:
    caller: Caller = scope["state"][STATE_KEY]
    return caller


class Callers:
    def __init__(self, most_calls: int, most_sockets: int) -> None:
        """A call is a WebSocket, or a request under way. Other sockets are idle."""
        self.turns: defaultdict[str, Turns] = defaultdict(Turns)
        self._most_calls = most_calls
        self._most_sockets = most_sockets
        self._least_keyless = min(_ROOM_TO_LOG_IN, max(1, most_calls // 4))
        # Dictionaries as ordered sets: by owner, and by whether a key has been shown.
        self._calls: defaultdict[str, dict[Caller, None]] = defaultdict(dict)
        self._idle: tuple[dict[Caller, None], dict[Caller, None]] = ({}, {})
        self._keyed = 0

    def connected(self, transport: asyncio.Transport) -> Caller:
        busy = self._keyed + len(self._calls[KEYLESS])
        if any(self._idle) and busy + sum(map(len, self._idle)) >= self._most_sockets:
            self._evict(next(iter(self._idle[False] or self._idle[True])))
        caller = Caller(self, transport)
        self._idle[False][caller] = None
        return caller

    def lost(self, caller: Caller) -> None:
        for idle in self._idle:
            idle.pop(caller, None)

    @contextmanager
    def call(self, caller: Caller, owner: str) -> Iterator[None]:
        """Raises `Refused` if there is no room."""
        self._enter(caller, owner)
        task = caller.call = asyncio.current_task()
        try:
            yield
        finally:
            if caller.call is task:  # Or the socket's next request has begun already.
                self._leave(caller)
                caller.call = None
                if not caller.transport.is_closing():
                    self._idle[bool(caller.owner)][caller] = None
                elif caller.transport.get_write_buffer_size():  # It may never read them.
                    asyncio.get_running_loop().call_later(_LAST_WORDS_S, caller.transport.abort)

    def log_in(self, caller: Caller, account: str) -> None:
        """For a WebSocket. Raises `Refused` if there is no room."""
        self._enter(caller, account)

    def check_room(self, owner: str) -> Caller | None:
        """Returns the call that must make way, if an account that holds most of them has to."""
        if self._keyed < self._most_calls or owner == OPERATOR:
            return None
        for name, calls in self._calls.items():
            if name not in (KEYLESS, OPERATOR, owner) and len(calls) > max(2, self._keyed // 2):
                return next(reversed(calls))
        raise Refused("too_many_connections", f"the limit is {self._most_calls} connections")

    def _enter(self, caller: Caller, owner: str) -> None:
        if owner and (surplus := self.check_room(owner)) is not None:
            self._evict(surplus)
        self._leave(caller)
        caller.owner = owner
        self._calls[owner][caller] = None
        self._keyed += bool(owner)
        keyless = self._calls[KEYLESS]
        while len(keyless) > max(self._most_calls - self._keyed, self._least_keyless):
            self._evict(next(iter(keyless)))

    def _leave(self, caller: Caller) -> None:
        self.lost(caller)
        if caller in self._calls[caller.owner]:
            del self._calls[caller.owner][caller]
            self._keyed -= bool(caller.owner)

    def _evict(self, caller: Caller) -> None:
        self._leave(caller)
        caller.drop()
