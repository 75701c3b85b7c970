"""The limits that a scenario can set on its clients."""

from typing import Annotated

from msgspec import Meta

from protocol.durations import positive_us
from protocol.terms import Settings


class Limits(Settings, kw_only=True):
    message_rate: Annotated[int, Meta(ge=1, le=10**9)] = 500_000
    connections: Annotated[int, Meta(ge=1, le=10**6)] = 4_096
    connections_per_account: Annotated[int, Meta(ge=1, le=10**6)] = 64
    login_within: str = "10s"

    def __post_init__(self) -> None:
        positive_us(self.login_within, "login_within")


class Allowance:
    """A token bucket that holds one second's worth."""

    def __init__(self, per_second: int, now_us: int) -> None:
        self.per_second = per_second
        self._left = float(per_second)
        self._at_us = now_us

    def take(self, wanted: int, now_us: int) -> int:
        """How many of `wanted` are within the rate."""
        earned = (now_us - self._at_us) * self.per_second / 1e6
        self._left, self._at_us = min(self.per_second, self._left + earned), now_us
        granted = min(wanted, int(self._left))
        self._left -= granted
        return granted
