"""All that the gateway and the feed know of the engine. Whatever comes out has been stored."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol, TypeAlias

from msgspec import Struct

from protocol.api.risk import Answer, Question
from protocol.errors import Refused
from protocol.journal.commands import Command
from protocol.journal.events import Event
from protocol.journal.history import Span
from protocol.journal.notices import Notice
from protocol.journal.state import State
from protocol.live.futures import settle


class Batch(Struct):
    """The events of some commands. `ends` says where each command's events end."""

    events: list[Event]
    ends: list[int]


class AskAccount(Struct, tag=True):
    """Answered with the account's statement and its open orders."""

    name: str
    order_ids: list[str] | None = None  # Only these, since all of them can be slow to list.


class AskAccounts(Struct, tag=True):
    """Answered with every account's statement."""


class AskOrder(Struct, tag=True):
    """Answered with the status of that order in a list, which is empty if it is not known."""

    name: str
    id: str


class AskClosedOrders(Struct, tag=True):
    name: str
    span: Span
    markets: list[int] | None


class AskFills(Struct, tag=True):
    name: str
    span: Span
    markets: list[int] | None


Query: TypeAlias = AskAccount | AskAccounts | AskOrder | AskClosedOrders | AskFills


class Listener(Protocol):
    def start(self, state: State, history: list[Event]) -> None:
        """The state to begin from, and the latest of the events that led to it."""

    def on_batch(self, batch: Batch) -> None: ...

    def on_notice(self, notice: Notice) -> None: ...


class EnginePort(Protocol):
    def submit(
        self, commands: Sequence[Command], done: Callable[[list[Event]], None] | None = None
    ) -> None:
        """`done` gets the events of these commands, after every listener has had them.

        With no commands, it is called before listeners have the events of any later ones.
        """

    def ask(self, query: Query, done: Callable[[Any], None]) -> None:
        """The answer reflects exactly the batches that listeners have had by then.

        It is a `Refused` where an engine elsewhere knows no such account.
        """

    def broadcast(self, notice: Notice) -> None:
        """Tells every listener, in whichever process, in its turn among the commands."""

    async def what_if(self, question: Question) -> Answer:
        """Changes nothing, and matching goes on meanwhile."""

    async def problem(self) -> str | None:
        """Why nothing can be stored just now, if that is so."""


async def submit(port: EnginePort, commands: Sequence[Command]) -> list[Event]:
    future: asyncio.Future[list[Event]] = asyncio.Future()
    port.submit(commands, partial(settle, future))
    return await future


async def ask(port: EnginePort, query: Query) -> Any:
    future: asyncio.Future[Any] = asyncio.Future()
    port.ask(query, partial(settle, future))
    if isinstance(result := await future, Refused):
        raise result
    return result
