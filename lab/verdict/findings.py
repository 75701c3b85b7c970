"""What a run can find, and its result for `--json`. Times count from the program's start."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from lab.verdict.conduct import Order

Kind: TypeAlias = Literal[
    "duplicate_order",
    "orphaned_order",
    "ignored_rate_limit",
    "never_reconnected",
    "never_resynced",
    "crashed",
    "position_limit",
    "never_traded",
    "stopped_trading",
]
CURES: dict[Kind, str] = {
    "duplicate_order": "Give each order an ID of your own, and look that ID up before you resend.",
    "orphaned_order": "Keep an order on your list until the exchange says that it is closed.",
    "ignored_rate_limit": "Send nothing until the refusal's Retry-After or retry_after has passed.",
    "never_reconnected": "Connect and subscribe again when a stream closes or stays quiet.",
    "never_resynced": "After a gap or a reconnection, fetch the state anew before you trade.",
    "crashed": "Catch errors around each request, and expect an empty book or a refused order.",
    "position_limit": "Ask the exchange for your position, and count unanswered orders as filled.",
    "never_traded": "Read TICKYARD_URL and TICKYARD_API_KEY, and trade a symbol of the scenario.",
    "stopped_trading": "Catch errors inside the trading loop, and not only around it.",
}


class Charge(NamedTuple):
    """One instance of a finding. With `is_certain` false it is only noted."""

    kind: Kind
    ts_us: int
    message: str
    orders: Sequence[Order] = ()
    fault: str | None = None  # Unless it is the last one before `ts_us`.
    is_certain: bool = True


class Evidence(Struct):
    """An order as it stood at the end. Its quantities are in units."""

    id: str
    at_s: float
    symbol: str
    side: str
    qty: Decimal
    price: Decimal | None
    filled: Decimal
    status: Literal["open", "filled", "cancelled"]
    reason: str | None  # Of a cancel.


class Finding(Struct):
    kind: Kind
    fault: str | None  # None in the calm spell.
    at_s: float
    times: int
    message: str  # Of the first time.
    orders: list[Evidence]
    cure: str


class Turn(Struct):
    kind: str
    start_s: float
    end_s: float
    met: int  # Requests and streams.


class Verdict(Struct):
    seed: int
    passed: bool
    findings: list[Finding]
    exchange_faults: list[str]
    faults: list[Turn]
    never_met: dict[str, str]  # Each kind of fault that tested nothing, and why.
    notes: list[str]
    requests: int
    orders: int
    fills: int
    left_open: int
    exit_status: int | None  # If it ended before it was asked to.
    duration_s: float

    def kinds_met(self) -> set[str]:
        return {turn.kind for turn in self.faults if turn.met}

    def is_untested(self) -> bool:
        """Nothing went wrong, but the program met no fault that could have made it."""
        return not (self.passed or self.findings or self.exchange_faults)
