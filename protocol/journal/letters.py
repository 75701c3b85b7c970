"""What is stored of an account's FIX session: the notes in the journal, and what they add up to.

These are stored as arrays: never change a tag or move a field, and add fields last, with defaults.
"""

from typing import TypeAlias

from msgspec import Struct

from protocol.journal import events
from protocol.journal.history import LogState, OrderRow, Row

KEPT_LETTERS = 50_000
NEW, CANCEL, REPLACE, STATUS, MASS_CANCEL = "D", "F", "G", "H", "q"
REQUEST_NAMES = {NEW: "new", CANCEL: "cancel", REPLACE: "amend", MASS_CANCEL: "cancel_all"}


class Request(Struct, array_like=True, gc=False):
    """What the answer to a request must repeat. `echo` and `more` are fields, as written."""

    kind: str
    client_id: str
    former_id: str = ""
    echo: str = ""  # For every report of the order.
    more: str = ""  # For a refusal, or for a status.
    order_id: str = ""  # Of the order that it turned out to mean.
    lot: str = ""  # Its market's, unless that is 1.


class Held(Struct, array_like=True, tag=1):
    """A connection takes the session. The first brings the orders that are open by then."""

    holder: str
    orders: list[OrderRow] = []
    bare_until: int | None = None  # For the mailbox, if it has none yet.


class Heard(Struct, array_like=True, tag=2):
    """The command of each request follows, and gives just one event that answers it."""

    next_in: int  # This and the next are 0 where there is no news.
    written: int
    requests: list[Request] = []


class Said(Struct, array_like=True, tag=3):
    """A message that tells of no order takes a number. Without a `kind`, it is not kept."""

    kind: str = ""
    body: str = ""
    resets: bool = False


class Left(Struct, array_like=True, tag=4):
    is_sure: bool  # That nothing after `written` has reached the client.


class Skipped(Struct, array_like=True, tag=5):
    """A number has gone to a connection that was turned away."""


Note: TypeAlias = Held | Heard | Said | Left | Skipped


class Ticket(Struct, array_like=True, gc=False):
    """An order, and what its session calls it by now."""

    order: OrderRow
    client_id: str
    echo: str = ""


class Letter(Row):
    """A message to the client. `key` is its MsgSeqNum, and `seq` that of the account's report."""

    seq: int = 0
    event: events.Reportable | None = None
    ticket: Ticket | None = None  # As the event left it.
    request: Request | None = None
    former_id: str = ""
    said: Said | None = None
    may_be_known: bool = False  # It may have been sent before, under another number.


class MailboxState(Struct, array_like=True):
    holder: str
    next_in: int
    next_out: int
    written: int
    is_in_doubt: bool
    letters: LogState
    open: dict[str, Ticket]
    closed: tuple[dict[str, Ticket], dict[str, Ticket]]
    names: tuple[dict[str, str], dict[str, str]]
    # A store can hold reports whose IDs were sent as the account's bare `seq`, and a resend must
    # repeat them. This is the last such `seq`, and None until a Logon has settled that.
    bare_until: int | None = None


def order_type(order: OrderRow) -> str:
    """Its OrdType. A take-profit with a price has none of its own, and counts as a stop limit."""
    if order.conditions is None or not order.conditions.stop_nanos:
        return "2" if order.price else "1"
    return "4" if order.price else "J" if order.conditions.take_profit else "3"
