"""What the maker and the traders tell each other, as JSON on four topics of their market.

    seats             each trader, once a second: that it is there, and of which type
    calls             the maker, each turn: whose turn it is, its quotes, and the last batch's tally
    passes            a trader that lets its turn go by, which no feed would show
    actions/ACCOUNT   each trader, while someone learns from neighbours: what it would do this turn

The maker waits for each answer, and a tally counts only what has arrived. So slow links slow the
turns, and a slow trader is never taken for one that passed.
"""

from functools import lru_cache
from typing import Annotated, Generic, Literal, TypeAlias, TypeVar, get_args

import msgspec

Role: TypeAlias = Literal["informed", "uninformed", "random"]
Action: TypeAlias = Literal["buy", "sell", "pass"]
ROLES: tuple[Role, ...] = get_args(Role)
ACTIONS: tuple[Action, ...] = get_args(Action)
INFORMED, UNINFORMED, RANDOM = range(3)
BUY, SELL, PASS = range(3)
SEATS, CALLS, PASSES, ACTIONS_OF = "seats", "calls", "passes", "actions/"
GREET_EVERY_US, GONE_AFTER_US = 1_000_000, 5_000_000

LARGEST_BATCH = 100
_Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0, le=LARGEST_BATCH)]
_Price: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=10**9)]
T = TypeVar("T")


class Seat(msgspec.Struct, frozen=True, omit_defaults=True):
    role: Role | None  # None as it leaves.
    watching: bool = False  # Whether it wants its neighbours' actions now.


class Call(msgspec.Struct, frozen=True, gc=False):
    turn: int
    opened: int  # The first turn of this batch.
    trader: str | None
    bid: _Price
    ask: _Price
    tally: tuple[_Count, _Count, _Count]  # The buys, sales and passes of the batch before.
    show: bool  # Whether everyone should say what it would do.
    ring: int  # Seeds the order in which the traders sit.


class Choice(msgspec.Struct, frozen=True, gc=False):
    turn: int
    action: Action = "pass"


class Wording(Generic[T]):
    """Anyone can write to a topic, so a message that makes no sense is passed over."""

    def __init__(self, model: type[T]) -> None:
        self._decode = msgspec.json.Decoder(model).decode
        self.read = lru_cache(maxsize=4)(self._read)  # Many bots in a process get the same text.

    def _read(self, text: str) -> T | None:
        try:
            return self._decode(text)
        except (msgspec.DecodeError, RecursionError):
            return None

    def write(self, message: T) -> str:
        return msgspec.json.encode(message).decode()


SEAT, CALL, CHOICE = Wording(Seat), Wording(Call), Wording(Choice)
