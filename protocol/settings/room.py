"""The settings of a room: who may join it, and its rounds."""

from typing import Annotated, TypeAlias

from msgspec import Meta, field

from protocol.reading.durations import positive_us
from protocol.settings.accounts import AccountTerms
from protocol.settings.delays import Latency
from protocol.terms import Settings

MAX_ROUNDS = 200
Seats: TypeAlias = Annotated[int, Meta(ge=1, le=1_000)]
RoundName: TypeAlias = Annotated[str, Meta(max_length=60)]


def plain_code(typed: str) -> str:
    """People type a code in either case, and with spaces or hyphens."""
    return "".join(typed.replace("-", " ").split()).upper()


def check_code(code: str) -> None:
    if not (4 <= len(plain_code(code)) <= 32 and code.isascii() and plain_code(code).isalnum()):
        raise ValueError("a join code is 4 to 32 letters and digits")


class RoomSettings(Settings, kw_only=True):
    join: bool = True
    code: str | None = None
    seats: Seats = 100
    hide_value: bool = False
    account: AccountTerms = field(default_factory=AccountTerms)

    def __post_init__(self) -> None:
        if self.code is not None:
            check_code(self.code)
        if self.account.faults:
            raise ValueError("an account that people join with cannot have faults")


class RoundSettings(Settings, kw_only=True):
    name: RoundName = ""
    duration: str = "3m"
    mode: str | None = None
    latency: Latency | None = None  # Of every player.
    bot_latency: dict[str, Latency] = {}
    without: list[str] = []  # The bots that sit it out.

    def __post_init__(self) -> None:
        positive_us(self.duration, "duration")
