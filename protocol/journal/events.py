"""What the core says happened. Applying these in order rebuilds its state without matching.

`market` is a market's index, and `number` an order's number in it, which is negative for a stop
that waits. Prices are ticks, and 0 is no price. These are stored as arrays: never change a tag or
move a field, and add fields last, with defaults.
"""

from decimal import Decimal
from typing import TypeAlias

from msgspec import Struct

from protocol.journal.commands import Conditions, SetAccount
from protocol.money import NO_FEE
from protocol.settings.markets import MarketSettings


class _Stored(Struct, array_like=True, gc=False):
    ts_us: int


class Accepted(_Stored, tag=1):
    account: str
    seq: int
    id: str
    market: int
    number: int
    buy: bool
    price: int
    qty: int
    tif: str
    post_only: bool
    expires_us: int
    self_trade: str
    closure: bool
    conditions: Conditions | None = None
    tether: int = 0


class Amended(_Stored, tag=2):
    account: str
    seq: int
    id: str
    market: int
    number: int
    price: int
    qty: int
    left: int
    place: int
    stop_nanos: int = 0  # Of a stop that still waits.
    reason: str = ""  # If the owner did not ask for it.


class Cancelled(_Stored, tag=3):
    account: str
    seq: int
    id: str
    market: int
    number: int
    qty: int
    reason: str


class Traded(_Stored, tag=4):
    market: int
    trade_id: int
    price: int
    qty: int
    taker: str  # "buy", "sell", or "" in an auction.
    buyer: str
    buy_seq: int
    buy_id: str
    buy_number: int
    buy_left: int
    seller: str
    sell_seq: int
    sell_id: str
    sell_number: int
    sell_left: int
    buy_closure: bool
    sell_closure: bool
    buy_fee: Decimal = NO_FEE
    sell_fee: Decimal = NO_FEE


class Rejected(_Stored, tag=5, omit_defaults=True):
    account: str
    seq: int
    id: str
    request: str
    code: str
    message: str
    retry_s: int = 0


class AllCancelled(_Stored, tag=6):
    account: str
    seq: int
    id: str
    count: int


class MarketSet(_Stored, tag=7):
    market: int
    settings: MarketSettings
    seed: int
    sealed: bool
    transparency: str
    declared: MarketSettings  # What the scenario last said, which the operator may have changed.
    currency: str = ""

    def hides_orders(self) -> bool:
        """Whether the public must not learn when orders arrive, or how many."""
        return self.sealed or self.transparency == "price"


class AccountSet(_Stored, tag=8):
    terms: SetAccount


class TimerSet(_Stored, tag=9):
    market: int
    due_us: int | None


class Remembered(_Stored, tag=10):
    market: int
    key: str
    value: int


class BatchStarted(_Stored, tag=11):
    """Later orders queue behind earlier ones, and a sealed market shows its book."""

    market: int
    first_number: int  # An order that has just arrived and belongs to the new batch, or 0.


class CallChanged(_Stored, tag=12):
    market: int
    open: bool
    price: int
    volume: int
    imbalance: int


class AuctionHeld(_Stored, tag=13):
    market: int
    price: int
    volume: int


class MarginCalled(_Stored, tag=14):
    """A position is due, and stays due until it has been closed."""

    account: str
    seq: int
    symbol: str
    qty: int  # Negative for a short position.
    rule: str
    trigger_nanos: int  # Both prices are of one lot.
    last_nanos: int


class PositionClosed(_Stored, tag=15):
    account: str
    seq: int
    symbol: str
    deficit: Decimal


class HaltChanged(_Stored, tag=16):
    market: int
    halted: bool
    reason: str
    until_us: int


class Deposited(_Stored, tag=17):
    account: str
    amount: Decimal


class KillSet(_Stored, tag=18):
    account: str
    on: bool


class Declined(_Stored, tag=19):
    """An operator's command was turned down, and changed nothing."""

    code: str
    message: str


class DeadManSet(_Stored, tag=20):
    account: str
    due_us: int


class TetherSet(_Stored, tag=21):
    account: str
    gateway: str
    connections: int
    given_up: bool = False  # The engine took the gateway for dead.
    session: int = 0


class Triggered(_Stored, tag=22):
    """A stop has fired, and joins the market as if it had just arrived."""

    account: str
    seq: int
    id: str
    market: int
    number: int
    stop_number: int  # What it was numbered while it waited.
    buy: bool
    price: int
    qty: int


class JoinCodeSet(_Stored, tag=23):
    code: str
    seats: int
    declared: str


class Joined(_Stored, tag=24):
    """The account opens with the next event."""

    account: str
    name: str


class RoundStarted(_Stored, tag=25):
    """It follows the events that put every account level."""

    number: int
    name: str
    mode: str  # "" where the markets differ.
    ends_us: int


class RoundEnded(_Stored, tag=26):
    """It comes before the events of the settlement."""

    number: int
    prices: dict[str, Decimal]  # For a unit of each symbol.
    profits: dict[str, Decimal]


class Noted(_Stored, tag=27):
    account: str
    note: bytes


class FeesReserved(_Stored, tag=28):
    """The account's open orders now set their fees aside by the rules in force."""

    account: str


# Those that take a number in an account's sequence of reports.
Reportable: TypeAlias = (
    Accepted
    | Amended
    | Cancelled
    | Rejected
    | AllCancelled
    | MarginCalled
    | PositionClosed
    | Traded
    | Triggered
)
Event: TypeAlias = (
    Accepted
    | Amended
    | Cancelled
    | Traded
    | Rejected
    | AllCancelled
    | MarketSet
    | AccountSet
    | TimerSet
    | Remembered
    | BatchStarted
    | CallChanged
    | AuctionHeld
    | MarginCalled
    | PositionClosed
    | HaltChanged
    | Deposited
    | KillSet
    | Declined
    | DeadManSet
    | TetherSet
    | Triggered
    | JoinCodeSet
    | Joined
    | RoundStarted
    | RoundEnded
    | Noted
    | FeesReserved
)
