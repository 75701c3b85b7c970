"""The bodies and answers of the operator's routes."""

from decimal import Decimal

from msgspec import Struct

from protocol.money import price_nanos, to_nanos
from protocol.reading.durations import positive_us
from protocol.settings.delays import LinkSettings
from protocol.settings.faults import FaultSettings
from protocol.terms import Settings


class NewAccount(Struct):
    name: str
    api_key: str
    api_secret: str = ""


class Cash(Settings):
    amount: Decimal

    def __post_init__(self) -> None:
        if not to_nanos(self.amount, "amount"):
            raise ValueError("amount cannot be zero")


class NewValue(Settings):
    value: Decimal
    fake: bool = False

    def __post_init__(self) -> None:
        price_nanos(self.value, "value")


class HaltFor(Settings):
    duration: str | None = None

    def __post_init__(self) -> None:
        self.duration_us()

    def duration_us(self) -> int:
        return 0 if self.duration is None else positive_us(self.duration, "duration")


class Cleared(Struct):
    price: Decimal | None
    volume: int


class Halted(Struct):
    until_us: int | None


class LinkReading(Struct):
    account: str | None
    link: str
    setting: LinkSettings | None
    measured_us: int | None


class FaultState(Struct):
    waiting: list[FaultSettings]
    met: dict[str, int]  # By kind: how many requests, streams or markets it has struck.


class Lag(Struct):
    """What the machine adds to the latency that is set. Nine probes in ten took no more."""

    extra_us: int | None
    shortest_set_us: int  # Of a connected account's order and report links together.
    warning: str | None


class BotState(Struct):
    account: str
    name: str
    symbol: str
    venue: str
    limit: int | None  # Of its position, where its strategy or its account has one.
    on: bool
    since_us: int  # When the operator last started or stopped it, or 0.
    connected: bool


class Closure(Struct):
    ts_us: int
    account: str
    symbol: str
    qty: int
    trigger_price: Decimal
    deficit: Decimal | None  # None until the position is closed.
