"""What both WebSocket routes have in common."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

Label: TypeAlias = Annotated[str, Meta(min_length=1, max_length=64)]
MAX_TOPIC_NAME = 128
TopicName: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_TOPIC_NAME)]

MAX_FRAME_BYTES = 1 << 20
MAX_BATCH = 10_000
MAX_PAGE = 1_000  # Rows of history in one answer.
MAX_TEXT = 1_024  # Characters in a published message.
MAX_PUBLISHED = 1_000  # By one account in a second.
MAX_TOPICS = 1_024  # That one connection listens to.


class Request(Struct, tag_field="type", forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """From a client."""


class Message(Struct, tag_field="type", gc=False):
    """From the exchange. Readers ignore fields that they do not know."""


class Login(Request, tag="login"):
    api_key: Annotated[str, Meta(max_length=256)]
    since: Annotated[int, Meta(ge=0, le=2**62)] | None = None
    cancel_on_disconnect: bool | Literal["session"] = False  # All of the account's, or its own.
    session: Label | None = None  # Ends the account's earlier connection of this name.


class Error(Message, tag="error"):
    code: str
    message: str


class Unanswered(Error, tag="error"):
    """A REST call that the engine has not answered. `id` is that of the order, if it names one."""

    may_stand: bool
    id: str | None = None
