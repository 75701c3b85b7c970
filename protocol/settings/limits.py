"""The limits that a scenario can set on its clients."""

from typing import Annotated

from msgspec import Meta

from protocol.reading.durations import positive_us
from protocol.terms import Settings

USUAL_RATE = 500_000


class Limits(Settings, kw_only=True):
    message_rate: Annotated[int, Meta(ge=1, le=10**9)] = USUAL_RATE
    # Of Binance's API: in a minute, and in ten seconds. Left out, they follow the message rate.
    request_weight: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    order_count: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    connections: Annotated[int, Meta(ge=1, le=10**6)] = 4_096
    connections_per_account: Annotated[int, Meta(ge=1, le=10**6)] = 64
    login_within: str = "10s"

    def __post_init__(self) -> None:
        positive_us(self.login_within, "login_within")
