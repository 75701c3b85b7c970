"""All that the gateway and the feed know of the engine. Whatever comes out has been stored."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol, TypeAlias

from msgspec import Struct

from protocol.api.risk import Answer, Question
from protocol.api.trading import Balance
from protocol.errors import Refused
from protocol.journal.commands import Command, Place, Reject
from protocol.journal.events import Event
from protocol.journal.history import FillRow, OrderRow, Span
from protocol.journal.letters import REQUEST_NAMES, Left, Request, Said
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


class AskScores(Struct, tag=True):
    """Answered with each account's profit in the round so far."""


class AskRaces(Struct, tag=True):
    market: int
    since_us: int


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


class Naming(Struct):
    """An order of one market, by its serial or else by the ID that its sender gave it."""

    market: int
    serial: int | None = None
    client_id: str | None = None


class AskOrderRows(Struct, tag=True):
    """Answered with the named order, or a page of all orders, or else the open ones, by serial."""

    name: str
    market: int | None = None
    naming: Naming | None = None
    span: Span | None = None


class AskFillRows(Struct, tag=True):
    """The span counts in trade IDs."""

    name: str
    market: int
    span: Span
    serial: int | None = None


class AskWallet(Struct, tag=True):
    name: str


class Wallet(Struct):
    balances: list[Balance]
    rates: list[tuple[int, int]]  # By market, the shares that it pays as maker and taker, in nanos.
    killed: bool


class Instruction(Struct, tag=True):
    """A cancel, a new order or one after the other, with nothing in between. It gets an `Outcome`.

    It is for protocols that name orders by a number, and let a closed order's ID be used again.
    """

    name: str
    cancel: Naming | None = None  # With only a market, all of the open orders there.
    part_filled: bool | None = None  # The cancel holds only if the order is, or is not.
    place: Place | None = None
    only_in_place: bool = False  # Whether the new order depends on the cancel's success.
    sent_us: int = -1  # This and the next go into the commands of the cancel.
    age_us: int = 0


class Outcome(Struct):
    """Each refusal is a code and a message."""

    cancelled: list[OrderRow] = []
    not_cancelled: tuple[str, str] | None = None
    placed: OrderRow | None = None
    fills: list[FillRow] = []
    not_placed: tuple[str, str] | None = None


class OpenSession(Struct, tag=True):
    """Takes the account's FIX session from whoever holds it, unless the Logon's number is too low.

    It gets an `Opening`.
    """

    name: str
    holder: str
    number: int | None  # None where the numbers start again.


class Opening(Struct):
    """If the session was not given, `next_out` has been set aside for saying so."""

    is_held: bool
    next_in: int
    next_out: int
    written: int = 0
    has_lost: bool = False  # Some of the letters after that one.
    bare_until: int = 0  # As in `MailboxState`.


class Errand(Struct, array_like=True, tag=1, gc=False):
    """A FIX request. Its cancel or amend is aimed anew, at the order that its chain has led to."""

    request: Request
    command: Command | None  # None for a question.
    is_resent: bool = False  # If so, and it has been seen, it is dropped.
    venue: str = ""
    terms: dict[str, int | str] = {}  # What must be true of that order, by FIX's names.

    def refusal(self, account: str, code: str, why: str) -> Reject:
        asked = self.request
        id = (asked.former_id or asked.client_id)[:64]
        return Reject(account, id, REQUEST_NAMES[asked.kind], code, why)


class Delivery(Struct, tag=True):
    """What a FIX connection has read and would say. It counts only if that holds the session."""

    name: str
    holder: str
    next_in: int
    written: int
    items: list[Errand | Said | Left]


Query: TypeAlias = (
    AskAccount
    | AskAccounts
    | AskScores
    | AskRaces
    | AskOrder
    | AskClosedOrders
    | AskFills
    | AskOrderRows
    | AskFillRows
    | AskWallet
    | Instruction
    | OpenSession
    | Delivery
)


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

        It is a `Refused` where an engine elsewhere knows no such account. An `Instruction`, an
        `OpenSession` and a `Delivery` change things, and each is carried out once.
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
