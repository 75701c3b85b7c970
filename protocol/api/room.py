"""The bodies and answers of a room's routes."""

import unicodedata
from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct

from protocol.reading.durations import positive_us
from protocol.settings.room import RoundName, Seats, check_code
from protocol.terms import Settings

MAX_NAME = 24
OTHER_PLAYERS = "other players"
_JOINERS = "\u200c\u200d"  # Emoji and some scripts need them.
_UNPRINTED = ("Cc", "Cf", "Cs", "Co")


def name_key(name: str) -> str:
    """Two names with the same key would be taken for each other."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(each for each in folded if unicodedata.category(each)[0] in "LMNS") or folded


class Application(Settings):
    code: Annotated[str, Meta(max_length=100)]
    name: Annotated[str, Meta(max_length=200)]

    def __post_init__(self) -> None:
        self.name = " ".join(unicodedata.normalize("NFC", self.name).split())
        kinds = [unicodedata.category(each) for each in self.name if each not in _JOINERS]
        if not 1 <= len(self.name) <= MAX_NAME or not any(kind[0] in "LNS" for kind in kinds):
            raise ValueError(f"a name is 1 to {MAX_NAME} characters, with a letter or a digit")
        if any(kind in _UNPRINTED for kind in kinds):
            raise ValueError("a name cannot hold control characters")


class Admitted(Struct):
    name: str
    account: str
    api_key: str
    api_secret: str


class EntryChange(Settings, kw_only=True):
    """Switching joining on makes a new code, unless one is given. `seats` alone keeps the code."""

    join: bool | None = None
    code: str | None = None
    seats: Seats | None = None

    def __post_init__(self) -> None:
        if self.code is not None:
            check_code(self.code)
            if self.join is False:
                raise ValueError("a code needs join to be true")


class Entry(Struct):
    code: str | None  # None while nobody may join.
    seats: int
    joined: int
    address: str | None  # At which other machines reach the exchange, if that is known.


class RoundChange(Settings, kw_only=True):
    """Where a round is to differ from the scenario's."""

    name: RoundName | None = None
    duration: str | None = None
    mode: str | None = None

    def __post_init__(self) -> None:
        if self.duration is not None:
            positive_us(self.duration, "duration")


class Round(Struct):
    number: int
    name: str
    mode: str | None  # None where the markets differ, or the next round leaves each its own.
    duration_us: int
    started_us: int | None = None
    ended_us: int | None = None
    prices: dict[str, Decimal] = {}  # At which positions were settled.


class Score(Struct):
    """`profits` has one for each of the scoreboard's rounds, or None if it came later."""

    name: str
    account: str | None  # None for a type of bot, whose bots are added up.
    profit: Decimal
    total: Decimal
    profits: list[Decimal | None]
    practice: Decimal | None = None  # What it has made since the last round, until the next begins.


class Scoreboard(Struct):
    joining: bool
    rounds: list[Round]  # The latest few that have begun.
    next: Round
    players: list[Score]  # The best first.
    bots: list[Score]


class Debrief(Struct):
    name: str
    blocks: list[str | list[list[str]]]  # Paragraphs, and tables whose first row is the heading.
    profit: list[tuple[int, float]]  # Over time.
    # The time, symbol, side, units and price, the value just after, and with whom.
    fills: list[tuple[int, str, str, float, float, float, str]]
